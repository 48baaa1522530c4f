"""The thesis's beam search inspired algorithm (7.1.2 and 7.2.2, Algorithm 9)."""

from dataclasses import dataclass

from gridwright.problems.automation.instance import Instance, Plan
from gridwright.sdk import Run, algorithm, parameter
from gridwright_plugins.automation._shared import constructive
from gridwright_plugins.automation._shared.mixes import searching, warm


@dataclass(frozen=True)
class Parameters(constructive.Parameters):
    beam: int = parameter(5, "Combinations tried side by side.", min=1)
    force_other_types: bool = parameter(False, "Widen a beam of one type by the other types' best.")
    ignore_previous_combination: bool = parameter(False, "Widen it whenever any type is missing.")


@algorithm(
    problem="automation",
    name="bsia",
    version="1.0.0",
    kind="heuristic",
    summary="Greedy, but takes the best of the top few combinations of a route.",
    parameters=Parameters,
    warm=warm,
)
def bsia(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    with searching(instance, run) as mixes:
        builder = constructive.Builder(mixes, parameters)
        builder.add_by_beam(
            builder.rank(),
            parameters.beam,
            parameters.force_other_types,
            parameters.ignore_previous_combination,
        )
        builder.finish()
