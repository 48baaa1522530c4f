"""Algorithms for transmission expansion."""
