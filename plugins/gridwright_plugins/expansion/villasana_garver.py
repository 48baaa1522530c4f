"""Villasana and Garver's constructive heuristic."""

from dataclasses import dataclass

from gridwright.problems.expansion import Instance, Plan
from gridwright.problems.expansion.reinforcement import most_overloaded
from gridwright.sdk import Run, algorithm, parameter
from gridwright_plugins.expansion._shared.constructive import DEVICES, construct


@dataclass(frozen=True)
class Parameters:
    removal: bool = parameter(True, "Afterwards drop the circuits that the plan can do without.")


@algorithm(
    problem="expansion",
    name="villasana-garver",
    version="1.0.0",
    kind="heuristic",
    summary="Adds a circuit wherever a hybrid LP overloads most, until the load is served.",
    parameters=Parameters,
    sdk_version=2,
    features=DEVICES,
)
def villasana_garver(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    """Romero (1993), section 2.3.3."""
    construct(instance, most_overloaded, run, removal=parameters.removal)
