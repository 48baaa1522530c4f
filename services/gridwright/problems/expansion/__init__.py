"""Transmission expansion: which circuits to build."""

from gridwright.problems.expansion.instance import INTACT, Circuits, Instance, Plan, Scenario, State

__all__ = ["INTACT", "Circuits", "Instance", "Plan", "Scenario", "State"]
