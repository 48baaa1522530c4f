"""Garver's constructive heuristic, which knows only the transport model."""

import dataclasses
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.expansion import Instance, Plan, State
from gridwright.problems.expansion.power_flow.operation import NetworkBlock, solve_lp
from gridwright.problems.expansion.reinforcement import largest
from gridwright.sdk import Run, algorithm, parameter
from gridwright.sdk.milp import LinearModel
from gridwright_plugins.expansion._shared.constructive import DEVICES, construct


@dataclass(frozen=True)
class Parameters:
    overload_factor: float = parameter(
        10.0,
        "What a MW of overload costs, in MW of normal flow on the same circuit.",
        min=1,
        max=1e6,
    )


@algorithm(
    problem="expansion",
    name="garver",
    version="1.0.0",
    kind="heuristic",
    summary="Adds a circuit wherever a transport LP overloads most. Ignores the voltage law.",
    parameters=Parameters,
    sdk_version=2,
    features=DEVICES,
)
def garver(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    """Romero (1993), section 2.3.1. Under `dc` the evaluator often rejects its plan."""
    transport = dataclasses.replace(instance, obeys_kvl=np.zeros_like(instance.obeys_kvl))
    choose = partial(_most_overloaded, factor=parameters.overload_factor)
    construct(transport, choose, run, removal=False)


def _most_overloaded(instance: Instance, state: State, new: Ints, factor: float) -> int | None:
    circuits = instance.circuits
    ratings = instance.ratings_mw(state)
    counts = instance.in_service(state, new)
    spare = instance.in_service(state, circuits.max_new) - counts
    rows = np.arange(len(circuits))
    length = 1.0 / np.abs(circuits.susceptance)
    model = LinearModel()
    # Shedding costs more than the dearest path can.
    block = NetworkBlock(model, instance, instance.scenario_in(state), 2 * factor * length.sum())
    block.add_priced_flows(rows, counts * ratings, length)
    overloads = block.add_priced_flows(rows, spare * ratings, factor * length)
    block.balance()
    values = solve_lp(model).values
    return None if values is None else largest(values[overloads].sum(axis=0))
