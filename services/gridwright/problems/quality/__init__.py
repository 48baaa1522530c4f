"""Investing in continuity of supply under a regulator's rewards and penalties."""

from gridwright.problems.quality.instance import Instance, Plan

__all__ = ["Instance", "Plan"]
