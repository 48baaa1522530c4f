"""Automation: breakers, cable guards and smart substations on a radial medium-voltage network."""

from gridwright.problems.automation.instance import Instance, Plan

__all__ = ["Instance", "Plan"]
