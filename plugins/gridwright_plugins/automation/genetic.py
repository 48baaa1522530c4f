"""The thesis's genetic algorithm (7.1.5, Algorithm 6)."""

import itertools
from dataclasses import dataclass

import numpy as np

from gridwright.sdk import parameter
from gridwright_plugins.automation._shared.mixes import (
    EMPTY,
    Mix,
    Mixes,
    mix_algorithm,
    remove_pass,
)
from gridwright_plugins.automation._shared.operators import Operators


@dataclass(frozen=True)
class Parameters:
    population: int = parameter(30, "Mixes that survive a generation.", min=2)
    offspring: int = parameter(30, "New mixes in a generation.", min=1)
    generations: int = parameter(100, "How many there are.", min=0)
    local_search: str = parameter("remove", "Applied to each new mix.", choices=("remove", "none"))


def _offspring(ranked: list[Mix], count: int, operators: Operators) -> list[Mix]:
    """Mutants of the best and of random mixes; children of distant, strong and random pairs."""
    rng = operators.rng
    pick = operators.pick
    num_mutants = round(count * rng.uniform(0.5, 1.5) / 2)
    parents = [*ranked[:3], *(pick(ranked) for _ in range(num_mutants))][:num_mutants]
    distant, strong, others = rng.multinomial(count - num_mutants, [1 / 3] * 3)
    apart = sorted(itertools.combinations(ranked, 2), key=lambda pair: -len(pair[0] ^ pair[1]))
    pairs = apart[:distant]
    pairs += [(pick(ranked[: 2 * strong]), pick(ranked[: 2 * strong])) for _ in range(strong)]
    pairs += [(pick(ranked), pick(ranked)) for _ in range(others)]
    children = [operators.recombine(*sorted(pair, key=ranked.index)) for pair in pairs]
    return [*map(operators.mutate, parents), *children]


def _survivors(profits: dict[Mix, float], count: int, operators: Operators) -> list[Mix]:
    """Three quarters by profit, a quarter by profit a device, then the best on some route."""
    ranked = sorted(profits, key=lambda mix: -profits[mix])
    thrifty = sorted(ranked, key=lambda mix: -profits[mix] / max(len(mix), 1))
    kept = {*ranked[: count - count // 4], *thrifty[: count // 4]}
    while len(kept) < min(count, len(ranked)):
        kept.add(operators.best_on_a_route([mix for mix in ranked if mix not in kept]))
    return [mix for mix in ranked if mix in kept]


@mix_algorithm(
    "genetic", "Evolves mixes with the thesis's ten mutations and six recombinations.", Parameters
)
def genetic(mixes: Mixes, parameters: Parameters) -> None:
    operators = Operators(mixes, np.random.default_rng(mixes.run.seed))
    newcomers = [operators.random_mix() for _ in range(parameters.population)]
    profits: dict[Mix, float] = {}
    for _ in range(parameters.generations + 1):
        for newcomer in newcomers:
            mix = mixes.mended(newcomer, operators.rng)
            if parameters.local_search == "remove":
                mix = remove_pass(mixes, mix)
            profits[mix] = mixes.gain(EMPTY, mix)
            mixes.keep(mix)
        ranked = _survivors(profits, parameters.population, operators)
        profits = {mix: profits[mix] for mix in ranked}
        newcomers = _offspring(ranked, parameters.offspring, operators)
