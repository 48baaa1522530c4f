"""The least-effort heuristic: build where a circuit eases the flows most for its cost."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.expansion import Instance, Plan, State
from gridwright.problems.expansion.instance import MIN_DIVISOR_MW
from gridwright.problems.expansion.power_flow.impedance import impedance
from gridwright.problems.numerics.tolerances import MIN_DIVISOR
from gridwright.sdk import Run, algorithm, parameter
from gridwright_plugins.expansion._shared.constructive import DEVICES, construct


@dataclass(frozen=True)
class Parameters:
    fictitious_factor: float = parameter(
        1e-4,
        "The susceptance given to a type with no circuit, as a share of one circuit's.",
        min=1e-9,
        max=1,
    )
    removal: bool = parameter(True, "Afterwards drop the circuits that the plan can do without.")


@algorithm(
    problem="expansion",
    name="least-effort",
    version="1.0.0",
    kind="heuristic",
    summary="Adds the circuit with the largest angle across it for its reactance and cost.",
    parameters=Parameters,
    sdk_version=2,
    features=DEVICES,
)
def least_effort(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    """Romero (1993), section 2.3.2."""
    choose = partial(_most_easing, fictitious_factor=parameters.fictitious_factor)
    construct(instance, choose, run, removal=parameters.removal)


def _most_easing(
    instance: Instance, state: State, new: Ints, fictitious_factor: float
) -> int | None:
    circuits = instance.circuits
    scenario = instance.scenarios[state.scenario]
    is_open = new < circuits.max_new
    if not is_open.any():
        return None
    counts = np.maximum(instance.in_service(state, new), fictitious_factor * is_open)
    start, end = circuits.from_bus, circuits.to_bus
    matrix, _ = impedance(instance.num_buses, start, end, counts * circuits.susceptance)
    share = scenario.load_mw.sum() / max(scenario.max_generation_mw.sum(), MIN_DIVISOR_MW)
    angle = matrix @ (share * scenario.max_generation_mw - scenario.load_mw)
    effort = 0.5 * (angle[start] - angle[end]) ** 2 * np.abs(circuits.susceptance)
    return int(
        np.where(
            is_open,
            effort / np.maximum(circuits.cost, MIN_DIVISOR * (circuits.cost.max() or 1.0)),
            -1.0,
        ).argmax()
    )
