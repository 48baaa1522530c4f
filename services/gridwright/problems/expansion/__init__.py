"""Transmission expansion: which circuits to build."""

from gridwright.problems.expansion.instance import INTACT, Instance, Plan, State
from gridwright.problems.expansion.parts import Circuits, Scenario

__all__ = ["INTACT", "Circuits", "Instance", "Plan", "Scenario", "State"]
