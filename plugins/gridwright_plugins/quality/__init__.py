"""Algorithms for the quality problem."""
