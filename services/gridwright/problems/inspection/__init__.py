"""Whom to inspect for electricity theft, and the crews' routes."""

from gridwright.problems.inspection.instance import Instance, Plan

__all__ = ["Instance", "Plan"]
