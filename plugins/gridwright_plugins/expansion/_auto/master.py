"""Benders decomposition with valid cuts: the bound for networks that have many states or buses."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion import INTACT, Instance, Plan
from gridwright.problems.expansion.limits import Limits
from gridwright.problems.numerics.tolerances import TINY
from gridwright.sdk import Run, milp
from gridwright_plugins.expansion._auto.congestion import Congestion, CongestionFinder
from gridwright_plugins.expansion._auto.cuts import Cut, CutMaker
from gridwright_plugins.expansion._shared.investment import Investment

_CUTS_IF_INTACT, _CUTS_IF_OUTAGE = 60, 2
_VIOLATED = 1e-4
"""A cut that is missed by less is met, within the solver's tolerances."""
_GAP_SHARE = 0.1
"""A master is solved to this share of the run's gap."""
_MAX_ROUNDS = 6
_MAX_EXCLUSIONS = 10
_MIN_GAP = 1e-7
"""The closest gap that the solver is asked for; its own tolerances allow no closer one."""
_MIN_COEFFICIENT = 1e-9
"""A smaller step in a cut is rounding, and gets no entry in the matrix."""
_CUT_MARGIN = 1e-6
"""Each cut asks this much less than 1, so that rounding cuts off no feasible plan."""


class Master:
    """The investment alone, under cuts from the states that its plans fail.

    Cuts wait in a pool. A greedy repair of the last plan picks those that enter the model, and the
    repaired plan is searched for further cuts, since that costs less than solving the model again.
    `operating_bound` is a lower bound on the operating cost.
    """

    def __init__(
        self,
        instance: Instance,
        limits: Limits,
        operating_bound: float,
        run: Run[Plan],
        stop: Callable[[], bool],
    ) -> None:
        self.investment = Investment(instance, limits)
        self._own_offset = self.investment.model.offset
        self.investment.model.offset += operating_bound / self.investment.cost_unit
        self.built = limits.low
        self.is_refuted = self.is_stuck = False
        self._instance = instance
        self._limits = limits
        self._run = run
        self._stop = stop
        self._finder = CongestionFinder(instance, stop)
        self._maker = CutMaker(instance, limits)
        self._states = self._finder.states()
        self._pool = sparse.csr_array((0, len(self.investment.built)))
        self._at_least = np.empty(0)
        self._is_modelled = np.empty(0, dtype=np.bool_)
        self._solver_seconds = 0.0
        self._exclusions = 0

    def iterate(self, seconds: float) -> None:
        """Cut off the last plan, and solve for the next, within about `seconds`."""
        run = self._run
        started = self._run.elapsed
        rows = self.investment.model.num_rows
        built = self.built
        for _ in range(_MAX_ROUNDS):
            self._separate(built, lambda: run.elapsed > started + seconds / 2)
            before = built
            built = self._repair(built)
            if (built == before).all() or run.elapsed - started > self._solver_seconds:
                break
        gap = 1.0
        if run.best_objective is not None and run.best_bound is not None:
            gap = min(run.optimality.gap(run.best_objective, run.best_bound) or 0.0, 1.0)
        if self.investment.model.num_rows == rows and not self._stop():
            self._exclusions += 1
            self.is_stuck = self._exclusions > _MAX_EXCLUSIONS or bool(
                self._instance.operating_weights
            )
            self.investment.offer_or_exclude(self.built, run)
            gap = 0.0
        solved_at = run.elapsed
        time_limit = max(started + seconds - solved_at, seconds / 3)
        options = milp.Options(
            time_limit=time_limit, relative_gap=max(_MIN_GAP, min(_GAP_SHARE * gap, 0.02))
        )
        solution = self.investment.solve(run, options)
        self._solver_seconds = run.elapsed - solved_at
        self.is_refuted = solution.status == "infeasible"
        if solution.values is None:
            self.is_stuck = True
        else:
            self.built = self.investment.schedule(solution.values)

    def without_operating_bound(self) -> Investment:
        """Hand over the model and its cuts, for networks with their operating cost to be added."""
        self.investment.model.offset = self._own_offset
        return self.investment

    def _separate(self, built: Ints, is_overdue: Callable[[], bool]) -> None:
        """Pool cuts from every state that fails, setting aside congested circuits in turn."""
        counts = self._instance.counts_with(built)
        cuts = []
        set_aside: dict[int, list[int]] = {}
        for first in self._finder.each(counts, self._states):
            congestion: Congestion | None = first
            state = first.state
            unrated = [*set_aside.get(state.scenario, [])]
            if state.outage == INTACT:
                set_aside[state.scenario] = unrated
            for _ in range(_CUTS_IF_INTACT if state.outage == INTACT else _CUTS_IF_OUTAGE):
                if congestion is None or congestion.prices is None:
                    break
                if cut := self._maker.cut(state, built, counts, congestion.prices):
                    cuts.append(cut)
                if not congestion.prices.limit.any():
                    break
                unrated.append(self._most_congested(congestion))
                congestion, _ = self._finder.first(counts, np.array([state]), unrated)
            if is_overdue():
                break
        self._add_to_pool(cuts)

    def _most_congested(self, congestion: Congestion) -> int:
        assert congestion.prices is not None
        rent = np.abs(congestion.prices.limit) * self._instance.ratings_mw(congestion.state)
        return int(rent.argmax())

    def _add_to_pool(self, cuts: list[Cut]) -> None:
        copies = [np.empty(0, dtype=np.int64)]
        weights = [np.empty(0)]
        for cut in cuts:
            steps = np.diff(cut.gain, axis=1)
            place, rank = np.nonzero(np.abs(steps) > _MIN_COEFFICIENT)
            copies.append(self.investment.first[cut.stage, cut.types[place]] + rank)
            weights.append(steps[place, rank])
        ends = np.cumsum([len(each) for each in copies])
        entries = np.concatenate(weights), np.concatenate(copies), ends
        rows = sparse.csr_array(entries, shape=(len(cuts), self._pool.shape[1]))
        self._pool = sparse.vstack([self._pool, rows], format="csr")
        self._at_least = np.append(
            self._at_least, [1 - _CUT_MARGIN - cut.gain[:, 0].sum() for cut in cuts]
        )
        self._is_modelled = np.append(self._is_modelled, np.zeros(len(cuts), dtype=np.bool_))

    def _repair(self, built: Ints) -> Ints:
        """Add circuits until the pool holds, and model the worst cut at each step."""
        investment = self.investment
        built = built.copy()
        cost = self._instance.discounted_cost.reshape(built.shape)[
            investment.stage, investment.circuit
        ]
        is_open = np.ones(len(self._at_least), dtype=np.bool_)
        while not self._stop():
            standing = built[investment.stage, investment.circuit]
            short: Floats = (self._at_least - self._pool @ (investment.rank < standing)) * is_open
            violated = np.flatnonzero(short > _VIOLATED)
            if not len(violated):
                break
            worst = int(short.argmax())
            row, rows = self._pool[[worst]], self._pool[violated]
            if not self._is_modelled[worst]:
                self._is_modelled[worst] = True
                investment.model.add_row(
                    investment.built[row.indices], row.data, self._at_least[worst]
                )
            closed = np.minimum(rows.data, np.repeat(short[violated], np.diff(rows.indptr)))
            merit = np.bincount(rows.indices, closed, len(cost)) / np.maximum(cost, TINY)
            helping = row.indices[(row.data > 0) & (investment.rank == standing)[row.indices]]
            if len(helping):
                copy = helping[merit[helping].argmax()]
                built[investment.stage[copy], investment.circuit[copy]] += 1
                built = self._limits.raised(built)
            else:
                is_open[worst] = False
        return built
