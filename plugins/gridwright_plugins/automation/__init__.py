"""Algorithms for the automation problem."""
