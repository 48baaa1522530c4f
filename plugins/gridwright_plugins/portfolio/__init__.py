"""Algorithms for the loss-reduction portfolio."""
