"""Helpers of the other algorithms, some of which `auto` uses too."""
