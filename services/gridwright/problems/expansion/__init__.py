"""Transmission expansion: which circuits to build."""

from gridwright.problems.expansion.instance import INTACT, Instance, Plan, State
from gridwright.problems.expansion.parts import Circuits, Contingency, Scenario

__all__ = ["INTACT", "Circuits", "Contingency", "Instance", "Plan", "Scenario", "State"]
