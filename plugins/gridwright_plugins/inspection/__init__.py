"""Algorithms that choose inspections and route the crews."""
