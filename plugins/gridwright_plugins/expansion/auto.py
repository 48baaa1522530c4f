"""The default algorithm: a quick plan, then local search beside a proof."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.expansion import Instance, Plan, State
from gridwright.problems.expansion.instance import additions, two_buses
from gridwright.problems.expansion.limits import Limits, limits_of, with_forced_circuits
from gridwright.sdk import ALL_FEATURES, NoParameters, Run, algorithm
from gridwright_plugins.expansion._auto.cost_sharing import CostSharing
from gridwright_plugins.expansion._auto.fencing import FenceFinder
from gridwright_plugins.expansion._auto.hybrid_milp import HybridMilp
from gridwright_plugins.expansion._auto.improving import Improver, new_route_share
from gridwright_plugins.expansion._auto.incumbent import Incumbent
from gridwright_plugins.expansion._auto.lazy_milp import solve_lazily
from gridwright_plugins.expansion._auto.master import Master
from gridwright_plugins.expansion._auto.operating import min_operating_cost
from gridwright_plugins.expansion._auto.proof import TreeProof, can_prove_by_tree
from gridwright_plugins.expansion._auto.schedule import Schedule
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
_FENCED_BUSES = 4
_MAX_NEW_ROUTE_SHARE = 0.1
_MAX_BUSES_FOR_MILP = 1000
_MAX_TYPES_FOR_PROOF = 300
"""A wider choice of new routes is seldom proven, so the hybrid MILP bounds it first."""
_MAX_GAP_FOR_TREE = 0.15
"""In such a network, the branch and bound gets no trial if the fences leave a larger gap."""
_MAX_PRICED_COPIES, _MAX_PRICED_TYPES = 3000, 20_000
"""Over all scenarios that have a cost: the most for the disjunctive and for the hybrid MILP."""
_ROUNDS_FOR_ROOT = 25
"""The root of the hybrid MILP takes about as long as this many first rounds of cost sharing."""
_MAX_QUICK_CHECK = 2_000_000
"""In states times buses."""
_IDLE_STEPS_PER_TYPE, _MAX_IDLE_STEPS = 5, 1000


def _warm() -> None:
    instance = two_buses()
    tree = Tree(instance, limits_of(instance), regions(instance, 1), Workspace(instance))
    while not tree.is_finished:
        tree.advance(1, np.zeros(1, dtype=np.uint8))
    FenceFinder(instance, limits_of(instance), 0).broken(0, np.zeros(1))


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
        self._schedule = Schedule.in_seconds(run.time_limit)
        self._is_refuted = False
        self._ended = threading.Event()

    def finish(self) -> None:
        instance = self._instance
        run = self._run
        if not instance.operating_weights:
            run.bound(min_investment(instance, self._limits))
        if not self._start():
            return
        self._incumbent.offer()
        if not self._is_over:
            run.bound(min_investment(instance, self._limits) + self._operating_bound)
        if not self._is_over and run.best_objective is not None:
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
        improver.rebuilding.propose_as_it_is(self._limits.low)
        if self._incumbent.is_proven:
            return True
        # Where a good plan takes seconds, a run that is cut short gets one that builds everything.
        is_doubtful = False
        if run.best_plan is None and self._is_slow_to_check:
            is_doubtful = not improver.rebuilding.propose_as_it_is(self._limits.high)
        if is_doubtful and run.best_plan is None and refute(instance, run):
            return False
        if not improver.start() and run.best_plan is None:
            if not (is_doubtful or self._incumbent.is_late()) and refute(instance, run):
                return False
            improver.retry()
        return True

    @cached_property
    def _operating_bound(self) -> float:
        """It takes an LP for each scenario, so it waits for the first plan."""
        return min_operating_cost(self._instance, self._limits)

    @cached_property
    def _hybrid(self) -> HybridMilp:
        return HybridMilp(self._instance, self._limits, self._operating_bound, self._run)

    @property
    def _gap(self) -> float:
        run = self._run
        return run.optimality.gap(run.best_objective, run.best_bound) or 0.0

    @cached_property
    def _is_slow_to_check(self) -> bool:
        states = self._instance.states(additions(self._limits.high))
        return len(states) * self._instance.num_buses > _MAX_QUICK_CHECK

    @property
    def _is_over(self) -> bool:
        is_decided = self._incumbent.is_proven or self._is_refuted
        return is_decided or self._incumbent.is_late() or self._ended.is_set()

    @property
    def _can_solve(self) -> bool:
        return not self._is_over and self._solver_seconds > 0

    @property
    def _solver_seconds(self) -> float:
        return min(self._incumbent.time_left, self._run.time_left - self._schedule.margin)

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
        """Give each proof that suits the instance its turn."""
        instance = self._instance
        limits = self._limits
        schedule = self._schedule
        copies = int((limits.high - limits.low).sum()) / len(instance.stages)
        is_exact = copies * len(instance.operating_weights) <= _MAX_PRICED_COPIES
        root_seconds = 0.0 if is_exact or self._is_over else self._share_costs()
        is_wide = limits.is_free.sum() > _MAX_TYPES_FOR_PROOF and not self._suits_master()
        if is_wide and not self._is_over and root_seconds <= schedule.only_milp:
            self._hybrid.tighten(min(schedule.fences, self._solver_seconds))
        states = [State(0)]
        milp_seconds = schedule.only_milp
        if is_wide and not instance.operating_weights and self._gap > _MAX_GAP_FOR_TREE:
            milp_seconds = schedule.hybrid_milp
        elif not self._is_over and can_prove_by_tree(instance, limits):
            states = self._branch()
            milp_seconds = schedule.last_milp
        investment = self._decompose() if not self._is_over and self._suits_master() else None
        if root_seconds > milp_seconds:
            return
        if not self._helpers:
            self._improve_before_milp(milp_seconds)
        if self._can_solve and not is_wide and instance.num_buses <= _MAX_BUSES_FOR_MILP:
            self._hybrid.tighten(min(schedule.fences, self._solver_seconds))
        if self._can_solve and (is_wide or not is_exact):
            self._incumbent.offer()
            self._hybrid.pay_for_operation()
            self._hybrid.solve(self._solver_seconds, self._complete)
        if self._can_solve and is_exact:
            self._incumbent.offer()
            self._is_refuted = solve_lazily(
                investment or Investment(instance, limits),
                states,
                self._hybrid.fences,
                self._run,
                self._solver_seconds,
                self._complete,
            )

    def _share_costs(self) -> float:
        """Raise the bound in turn with the search. Returns the time that a MILP's root needs."""
        run = self._run
        sharing = CostSharing(self._instance, self._limits)
        searched = self._improver.seconds
        rounds: list[float] = []
        while not (self._is_over or sharing.is_settled):
            started = run.elapsed
            sharing.iterate(lambda: self._is_over)
            run.bound(sharing.bound)
            rounds.append(run.elapsed - started)
            if sum(rounds) + rounds[-1] > self._schedule.cost_sharing:
                break
            if not self._helpers:
                self._improve_until(searched + sum(rounds))
        types = int(self._limits.is_free.sum()) * len(self._instance.operating_weights)
        return _ROUNDS_FOR_ROOT * rounds[0] if rounds and types <= _MAX_PRICED_TYPES else math.inf

    def _branch(self) -> list[State]:
        """Branch while that promises a proof. Returns the states that it needed."""
        fenced = regions(self._instance, _FENCED_BUSES)
        proof = TreeProof(self._instance, self._limits, fenced, self._incumbent, self._run)
        trial_seconds = self._schedule.tree_trial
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
        instance = self._instance
        if all(map(instance.is_priced, range(len(instance.scenarios)))):
            return False
        is_large = instance.num_buses > _MAX_BUSES_FOR_MILP
        return is_large or new_route_share(instance, self._limits) <= _MAX_NEW_ROUTE_SHARE

    def _decompose(self) -> Investment:
        """Iterate the master while it makes progress. Returns its model, with the cuts."""
        run = self._run
        started = self._run.elapsed
        master = Master(
            self._instance, self._limits, self._operating_bound, run, lambda: self._is_over
        )
        searched = self._improver.seconds
        turn_seconds = self._schedule.benders_round
        while self._can_solve and not master.is_stuck:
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

    def _improve_before_milp(self, milp_seconds: float) -> None:
        """A cheaper plan is worth more to the planner than a tighter bound, so the MILP goes last.

        Where it is the only hope of a proof, it starts as soon as the plan has settled.
        """
        types = int(self._limits.is_free.sum())
        patience = min(_IDLE_STEPS_PER_TYPE * types, _MAX_IDLE_STEPS)
        if milp_seconds < self._schedule.only_milp and patience > _MAX_IDLE_STEPS / 5:
            patience = 10 * _MAX_IDLE_STEPS
        while (
            self._incumbent.built is not None
            and not self._is_over
            and self._improver.idle_steps < patience
            and self._solver_seconds > milp_seconds
        ):
            self._improver.step()
