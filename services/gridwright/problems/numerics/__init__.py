"""Compiled kernels and linear models, for evaluators and algorithms alike."""
