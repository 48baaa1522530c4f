"""The thesis's greedy algorithm (7.1.1, Algorithm 2)."""

from gridwright_plugins.automation._shared.constructive import Builder, Parameters
from gridwright_plugins.automation._shared.mixes import Mixes, mix_algorithm


@mix_algorithm(
    "greedy",
    "Adds single devices and pairs in the order of their profit alone.",
    Parameters,
    buys_switches=True,
)
def greedy(mixes: Mixes, parameters: Parameters) -> None:
    builder = Builder(mixes, parameters)
    builder.add_greedily(builder.rank())
    builder.finish()
