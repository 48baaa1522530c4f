"""Improves the best plan by small MILPs, each of which frees a few columns and fixes the rest."""

import contextlib

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.sdk import milp
from gridwright_plugins.portfolio._auto.incumbent import Incumbent
from gridwright_plugins.portfolio._auto.parts import Parts

_MIN_SECONDS, _MAX_SECONDS = 0.05, 0.6
_NODES = 300
_FINE_COLUMNS = 250
_MAX_DOUBT = 1e12
"""Keeps a column that the prices cannot move before those that nothing can."""
_QUICK: dict[str, bool | int | float | str] = {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 0,
}
_RELATIVE_GAP = 1e-6
"""A neighbourhood changes little of the whole, so it is solved far closer than the whole is."""


class Neighbourhoods:
    def __init__(self, best: Incumbent, reduced_costs: Floats, seed: int) -> None:
        self._best = best
        self._instance = best.builder.instance
        self._rng = np.random.default_rng([best.run.seed, seed, best.run.evaluations])
        self._parts = Parts(best)
        self._action, self._year = np.divmod(np.arange(len(best.weight)), self._instance.num_years)
        worth = np.abs(best.builder.formulation.profit) + best.builder.min_gain
        self._doubt = np.minimum(np.abs(reduced_costs) / worth, _MAX_DOUBT) + 0.002
        """How little the LP cares about a column: the smaller, the likelier it is to change."""
        self._sizes = np.full(4, 50.0)
        self._min_seconds = _MIN_SECONDS if best.is_lumpy.all() else _MAX_SECONDS
        self._failures = 0

    def search(self, patience: float) -> None:
        """Until the time is up, or this many in a row have gained nothing."""
        best = self._best
        run = self._best.run
        failures = 0
        while failures < patience and run.time_left > 0.02 and not best.is_done:
            kind = int(self._rng.integers(4 if self._instance.dependencies else 3))
            # Brief solves gain most while gains are easy, so they lengthen only as those dry up.
            allowed = min(self._min_seconds * (1 + self._failures / 10), _MAX_SECONDS)
            failures += 1
            self._failures += 1
            began = run.elapsed
            with contextlib.suppress(milp.SolverError):
                solution, values = self._solve(self._choose(kind), allowed)
                is_quick = solution.status == "optimal" and run.elapsed - began < allowed / 2
                self._sizes[kind] *= 1.1 if is_quick else 0.9
                self._sizes[kind] = np.clip(self._sizes[kind], 10, len(best.weight) + 10)
                if values is not None and best.consider(values):
                    failures = self._failures = 0
            run.count()

    def _choose(self, kind: int) -> Ints:
        """By noisy reduced cost; within a few years; by action; or around a prerequisite."""
        best = self._best
        rng = self._rng
        instance = self._instance
        score = self._doubt * rng.lognormal(0, 1, len(self._doubt))
        score[best.relaxed > 0] *= 0.3
        if kind == 1:
            first = rng.integers(max(1, instance.num_years - 1))
            score[(self._year < first) | (self._year >= first + rng.integers(2, 5))] += 1e3
        elif kind == 2:
            by_action = score.reshape(len(instance.actions), -1).min(axis=1)
            score = by_action[self._action] * rng.lognormal(0, 1, len(by_action))[self._action]
        elif kind == 3:
            requires = instance.dependencies[int(rng.integers(len(instance.dependencies)))].requires
            family = [need.action for need in instance.dependencies if need.requires == requires]
            score[np.isin(self._action, family)] *= 0.02
            score[self._action == requires] = 0.0
        is_open = best.model.upper[: len(score)] > best.model.lower[: len(score)]
        order = np.argsort(np.where(is_open, score, np.inf))[: is_open.sum()]
        lumpy = order[best.is_lumpy[order]]
        fine = order[~best.is_lumpy[order]]
        return np.sort(np.append(lumpy[: int(self._sizes[kind])], fine[:_FINE_COLUMNS]))

    def _solve(self, free: Ints, seconds: float) -> tuple[milp.Solution, Floats | None]:
        best = self._best
        values = best.relaxed.copy()
        model = self._parts.model(values, free)
        hinted = np.flatnonzero(model.integer)
        options = milp.Options(
            time_limit=seconds,
            relative_gap=_RELATIVE_GAP,
            node_limit=_NODES,
            seed=int(self._rng.integers(2**20)),
            hint=(hinted, values[free][hinted]),
            native=_QUICK,
        )
        solution = milp.solve(model, best.run, options)
        if solution.values is None:
            return solution, None
        values[free] = solution.values[: len(free)]
        return solution, values
