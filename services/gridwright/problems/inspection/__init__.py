"""Whom to inspect for electricity theft, and the crews' routes."""
