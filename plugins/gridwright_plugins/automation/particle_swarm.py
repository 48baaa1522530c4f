"""The thesis's binary particle swarm (7.1.6, Algorithm 8)."""

from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Flags
from gridwright.sdk import parameter
from gridwright_plugins.automation._shared.mixes import EMPTY, Mixes, mix_algorithm

_MEMORY = 3
"""Equations 7.21 and 7.22 look back this many iterations."""


@dataclass(frozen=True)
class Parameters:
    particles: int = parameter(30, "The size of the swarm.", min=1)
    w1: float = parameter(0.5, "The pull of a particle's own best.", min=0, max=1)
    w2: float = parameter(0.5, "The pull of the swarm's best.", min=0, max=1)
    w3: float = parameter(0.5, "The chance that a speed carries over.", min=0, max=1)
    iterations: int = parameter(200, "Moves of the swarm.", min=0)


def _evaluate(mixes: Mixes, position: Flags, rng: np.random.Generator) -> float:
    """Mend a position in place, and return its profit."""
    mix = mixes.mended(frozenset(np.flatnonzero(position).tolist()), rng)
    position[:] = False
    position[list(mix)] = True
    profit = mixes.gain(EMPTY, mix)
    mixes.keep(mix)
    return profit


@mix_algorithm(
    "particle-swarm",
    "A swarm of mixes, each pulled towards its own best and the swarm's.",
    Parameters,
    buys_switches=True,
)
def particle_swarm(mixes: Mixes, parameters: Parameters) -> None:
    rng = np.random.default_rng(mixes.run.seed)
    shape = parameters.particles, len(mixes.candidates)
    positions = rng.random(shape) < 0.5
    own_best, own_profit = positions.copy(), np.full(len(positions), -np.inf)
    pulls = speeds = [np.zeros(shape, np.bool_)] * _MEMORY
    for _ in range(parameters.iterations + 1):
        profits = np.array([_evaluate(mixes, position, rng) for position in positions])
        better = profits > own_profit
        own_best[better], own_profit[better] = positions[better], profits[better]
        pull = (
            (rng.random(shape) < parameters.w1) & (own_best ^ positions)
            | (rng.random(shape) < parameters.w2) & (own_best[own_profit.argmax()] ^ positions)
            | (rng.random(shape) < parameters.w3) & speeds[-1]
        )
        pulls = [*pulls[1:], pull]
        speeds = [*speeds[1:], np.any(pulls, axis=0) & ~np.any(speeds, axis=0)]
        positions ^= speeds[-1]
