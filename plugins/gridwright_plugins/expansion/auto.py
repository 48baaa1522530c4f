"""The default algorithm: a quick plan, then local search beside a proof."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

from gridwright.problems.arrays import Flags, Ints
from gridwright.problems.expansion import Instance, Plan, State
from gridwright.problems.expansion.instance import additions, two_buses
from gridwright.problems.expansion.limits import Limits, limits_of, with_forced_circuits
from gridwright.sdk import ALL_FEATURES, NoParameters, Run, algorithm
from gridwright_plugins.expansion._auto.improving import Improver, new_route_share
from gridwright_plugins.expansion._auto.incumbent import Incumbent
from gridwright_plugins.expansion._auto.lazy_milp import solve_lazily
from gridwright_plugins.expansion._auto.master import Master
from gridwright_plugins.expansion._auto.operating import min_operating_cost
from gridwright_plugins.expansion._auto.proof import TreeProof, can_prove_by_tree
from gridwright_plugins.expansion._auto.tree import Tree, Workspace
from gridwright_plugins.expansion._shared.fences import regions
from gridwright_plugins.expansion._shared.infeasibility import (
    allowed_limits,
    declare_infeasible,
    refute,
)
from gridwright_plugins.expansion._shared.investment import Investment, affordable, min_investment

_MAX_THREADS = 4
"""Between kernels the searches hold the GIL, so more would only queue."""
# Shares of the time limit: the trial of the branch and bound, one turn of the master, and the
# least that the MILP gets on one thread.
_TRIAL_SHARE, _MASTER_SHARE, _MILP_SHARE = 0.06, 0.3, 0.2
_MARGIN_SHARE = 0.05
"""HiGHS overruns its limit at times, and a bound that comes after the run's end is lost."""
_MAX_NEW_ROUTE_SHARE = 0.1
_MAX_BUSES_FOR_MILP = 1000
_MAX_QUICK_CHECK = 2_000_000
"""In states times buses."""
_IDLE_STEPS_PER_TYPE, _MAX_IDLE_STEPS = 5, 1000


def _warm() -> None:
    instance = two_buses()
    tree = Tree(instance, limits_of(instance), regions(instance, 1), Workspace(instance))
    while not tree.is_finished:
        tree.advance(1, np.zeros(1, dtype=np.uint8))


@algorithm(
    problem="expansion",
    name="auto",
    version="1.0.0",
    kind="exact",
    summary="Local search beside a branch and bound or a decomposition; reports its gap.",
    warm=_warm,
    sdk_version=2,
    features=ALL_FEATURES,
)
def auto(instance: Instance, parameters: NoParameters, run: Run[Plan]) -> None:
    instance = instance.normalised
    if (limits := allowed_limits(instance, run)) is None:
        return
    limits = with_forced_circuits(instance, limits)
    if limits.conflicts.any():
        declare_infeasible(instance, run)
    elif not run.should_stop:
        _Search(instance, limits, run).finish()
    else:
        # Stopped before a first plan. Building everything is lavish, but it often serves.
        run.offer(Plan(additions(limits.high)))


class _Search:
    """Shares the threads and the time between the proofs and the local searches."""

    def __init__(self, instance: Instance, limits: Limits, run: Run[Plan]) -> None:
        self._instance = instance
        self._limits = limits
        self._run = run
        self._incumbent = Incumbent(instance, run)
        self._improver = Improver(instance, limits, self._incumbent, run, 0)
        self._helpers = min(run.threads, _MAX_THREADS) - 1
        self._operating_bound = min_operating_cost(instance, limits)
        self._is_refuted = False
        self._ended = threading.Event()

    def finish(self) -> None:
        instance = self._instance
        run = self._run
        run.bound(min_investment(instance, self._limits) + self._operating_bound)
        if not self._start():
            return
        if run.best_objective is not None:
            budget = run.best_objective - self._operating_bound
            self._limits = affordable(instance, self._limits, budget)
        with ThreadPoolExecutor(self._helpers + 1) as pool:
            beside = [pool.submit(self._help, stream + 1) for stream in range(self._helpers)]
            try:
                self._prove()
                self._improve_until(math.inf)
            finally:
                self._ended.set()
                self._incumbent.offer()
        for future in beside:
            future.result()
        self._incumbent.offer()
        if run.best_plan is None and self._is_refuted:
            declare_infeasible(instance, run)
        elif run.best_plan is None and not self._is_slow_to_check:
            run.offer(Plan(additions(self._limits.high)))

    def _start(self) -> bool:
        """Look for a first plan. False if single states prove that there is none."""
        instance = self._instance
        run = self._run
        improver = self._improver
        # Where a good plan takes seconds, a run that is cut short gets one that builds everything.
        is_doubtful = self._is_slow_to_check and not improver.rebuilding.propose_as_it_is(
            self._limits.high
        )
        if is_doubtful and run.best_plan is None and refute(instance, run):
            return False
        if not improver.start() and run.best_plan is None:
            if not (is_doubtful or self._incumbent.is_late()) and refute(instance, run):
                return False
            improver.retry()
        return True

    @cached_property
    def _is_slow_to_check(self) -> bool:
        states = self._instance.states(additions(self._limits.high))
        return len(states) * self._instance.num_buses > _MAX_QUICK_CHECK

    @property
    def _is_over(self) -> bool:
        is_decided = self._incumbent.is_proven or self._is_refuted
        return is_decided or self._incumbent.is_late() or self._ended.is_set()

    @property
    def _solver_seconds(self) -> float:
        return min(
            self._incumbent.time_left, self._run.time_left - _MARGIN_SHARE * self._run.time_limit
        )

    @cached_property
    def _fenced(self) -> Flags:
        return regions(self._instance, 4 if self._instance.num_buses <= _MAX_BUSES_FOR_MILP else 0)

    def _help(self, stream: int) -> None:
        if self._is_over or self._ended.wait(0.05):
            return
        improver = Improver(self._instance, self._limits, self._incumbent, self._run, stream)
        while not self._is_over:
            if self._incumbent.built is None:
                self._ended.wait(0.02)
            else:
                improver.step()

    def _improve_until(self, seconds: float) -> None:
        """Search on this thread until it has done so for this long in all."""
        while (
            self._improver.seconds < seconds
            and self._incumbent.built is not None
            and not self._is_over
        ):
            self._improver.step()

    def _prove(self) -> None:
        instance = self._instance
        limits = self._limits
        states = [State(0)]
        investment = None
        has_branched = False
        if not self._is_over and can_prove_by_tree(instance, limits):
            states = self._branch()
            has_branched = True
        if not self._is_over and self._suits_master():
            investment = self._decompose()
        if not self._helpers:
            self._improve_before_milp(has_branched=has_branched)
        if not self._is_over and self._solver_seconds > 0:
            self._incumbent.offer()
            self._is_refuted = solve_lazily(
                investment or Investment(instance, limits),
                states,
                self._fenced,
                self._run,
                self._solver_seconds,
                self._complete,
            )

    def _branch(self) -> list[State]:
        """Branch while that promises a proof. Returns the states that it needed."""
        proof = TreeProof(self._instance, self._limits, self._fenced, self._incumbent, self._run)
        trial_seconds = _TRIAL_SHARE * self._run.time_limit
        while proof.can_branch and not self._is_over:
            if proof.seconds > trial_seconds and not proof.is_promising():
                break
            # A good plan prunes the tree, so the search gets as much time as the trial.
            if not self._helpers:
                self._improve_until(min(proof.seconds, trial_seconds + proof.seconds / 4))
            proof.branch()
        proof.report()
        self._is_refuted = proof.is_refuted
        return proof.states

    def _suits_master(self) -> bool:
        """Its cuts are strong where candidates double what stands, and weak on new routes."""
        is_large = self._instance.num_buses > _MAX_BUSES_FOR_MILP
        return is_large or new_route_share(self._instance, self._limits) <= _MAX_NEW_ROUTE_SHARE

    def _decompose(self) -> Investment:
        """Iterate the master while it makes progress. Returns its model, with the cuts."""
        run = self._run
        started = self._run.elapsed
        master = Master(
            self._instance, self._limits, self._operating_bound, run, lambda: self._is_over
        )
        searched = self._improver.seconds
        turn_seconds = _MASTER_SHARE * run.time_limit
        while not (self._is_over or master.is_stuck) and self._solver_seconds > 0:
            master.iterate(min(turn_seconds, self._solver_seconds))
            self._is_refuted = master.is_refuted
            self._complete(master.built)
            if not self._helpers:
                self._improve_until(searched + (run.elapsed - started) / 4)
            # The cuts know nothing of operating cost, so they leave time for the MILP.
            if self._instance.operating_weights and run.elapsed - started > turn_seconds:
                break
        return master.without_operating_bound()

    def _complete(self, built: Ints) -> None:
        if not self._is_over:
            self._improver.rebuilding.complete(built)

    def _improve_before_milp(self, *, has_branched: bool) -> None:
        """A cheaper plan is worth more to the planner than a tighter bound, so the MILP goes last.

        Where it is the only hope of a proof, it gets twice the time, or starts as soon as the plan
        has settled.
        """
        types = int(self._limits.is_free.sum())
        patience = min(_IDLE_STEPS_PER_TYPE * types, _MAX_IDLE_STEPS)
        if has_branched and patience > _MAX_IDLE_STEPS / 5:
            patience = 10 * _MAX_IDLE_STEPS
        share = _MILP_SHARE * (1 if has_branched else 2)
        while (
            self._incumbent.built is not None
            and not self._is_over
            and self._improver.idle_steps < patience
            and self._solver_seconds > share * self._run.time_limit
        ):
            self._improver.step()
