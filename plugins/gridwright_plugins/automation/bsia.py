"""The thesis's beam search inspired algorithm (7.1.2 and 7.2.2, Algorithm 9)."""

from dataclasses import dataclass

from gridwright.sdk import parameter
from gridwright_plugins.automation._shared import constructive
from gridwright_plugins.automation._shared.mixes import Mixes, mix_algorithm


@dataclass(frozen=True)
class Parameters(constructive.Parameters):
    beam: int = parameter(5, "Combinations tried side by side.", min=1)
    force_other_types: bool = parameter(False, "Widen a beam of one type by the other types' best.")
    ignore_previous_combination: bool = parameter(False, "Widen it whenever any type is missing.")


@mix_algorithm(
    "bsia",
    "Greedy, but takes the best of the top few combinations of a route.",
    Parameters,
    buys_switches=True,
)
def bsia(mixes: Mixes, parameters: Parameters) -> None:
    builder = constructive.Builder(mixes, parameters)
    builder.add_by_beam(
        builder.rank(),
        parameters.beam,
        parameters.force_other_types,
        parameters.ignore_previous_combination,
    )
    builder.finish()
