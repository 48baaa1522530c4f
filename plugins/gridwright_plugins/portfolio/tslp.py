"""The paper's tabu search from the LP (section 4.3, Algorithm 2)."""

from dataclasses import dataclass

import numpy as np

from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import Instance, Plan
from gridwright.sdk import Run, algorithm, parameter
from gridwright_plugins.portfolio._shared import start
from gridwright_plugins.portfolio._shared.small_limits import within_stated_limits
from gridwright_plugins.portfolio._shared.tabu import MAX_DRAWS, MAX_STEPS, take_moves
from gridwright_plugins.portfolio._shared.working_plan import PlanBuilder

_CANDIDATES_A_BATCH = 300_000


@dataclass(frozen=True)
class Parameters:
    iterations: int = parameter(10_000, "Moves to take.", min=0)
    tabu_size: int = parameter(1000, "Reversed moves that are forbidden.", min=1, max=10**7)
    neighbours: int = parameter(500, "Random moves tried beside the additions.", min=0)


def _warm() -> None:
    working = start.tiny_plan()
    keys = np.ones(1, np.int64)
    take_moves(
        working, working.units, np.zeros(3), keys, keys, 0, 0, np.zeros(1), keys, np.zeros(1)
    )


@algorithm(
    problem="portfolio",
    name="tslp",
    version="1.0.0",
    kind="heuristic",
    summary="Tabu search over additions and small random moves, from the rounded LP.",
    parameters=Parameters,
    warm=_warm,
)
@within_stated_limits
def tslp(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    builder = PlanBuilder(Formulation(instance))
    if (working := start.rounded_relaxation(builder, run)) is None:
        return
    rng = np.random.default_rng(run.seed)
    best = working.units.copy()
    standing = np.array([offered := run.offer(builder.plan(best)).objective, offered, 0.0])
    tabu = np.zeros(parameters.tabu_size, np.int64)
    keys = rng.integers(1, 2**60, len(best))
    batch = 1 + _CANDIDATES_A_BATCH // (len(best) + parameters.neighbours)
    draws = np.empty(0)
    moves = (np.zeros(2 * MAX_STEPS, np.int64), np.zeros(2 * MAX_STEPS))
    for done in range(0, parameters.iterations, batch):
        if run.should_stop or run.is_proven:
            break
        count = min(batch, parameters.iterations - done)
        missing = max(0, count * parameters.neighbours * MAX_DRAWS - len(draws))
        draws = np.append(draws, rng.random(missing))
        sizes = (count, parameters.neighbours)
        draws = draws[take_moves(working, best, standing, tabu, keys, *sizes, draws, *moves) :]
        run.count(count * (len(best) + parameters.neighbours))
        if standing[1] > offered:
            offered = standing[1]
            run.offer(builder.plan(best))
