"""Portfolio: a multi-year mix of loss-reduction actions."""

from gridwright.problems.portfolio.instance import Instance, Plan

__all__ = ["Instance", "Plan"]
