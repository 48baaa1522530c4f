"""The default algorithm: a quick plan, then neighbourhood search beside a proof."""

import dataclasses
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gridwright.problems.expansion import Instance, Plan, State
from gridwright.problems.expansion.instance import two_buses
from gridwright.problems.expansion.reinforcement import reinforce_quickly
from gridwright.sdk import ALL_FEATURES, NoParameters, Run, algorithm
from gridwright_plugins.expansion._auto.neighbourhood import NeighbourhoodSearch
from gridwright_plugins.expansion._auto.proof import Proof
from gridwright_plugins.expansion._auto.tree import Memory, Tree, state_to_model
from gridwright_plugins.expansion._shared.constructive import without_spares
from gridwright_plugins.expansion._shared.fences import regions
from gridwright_plugins.expansion._shared.infeasibility import refute

_CONSTRUCTIONS, _COST_NOISE = 6, 0.4
_MAX_THREADS = 4
"""Between kernels the searches hold the GIL, so more would only queue."""
# Shares of the time limit: the trial of the branch and bound, and HiGHS's turn on one thread.
_TRIAL_SHARE, _SOLVER_SHARE = 0.06, 0.2
_MARGIN_SHARE = 0.05
"""HiGHS overruns its limit at times, and a bound that comes after the run's end is lost."""


def _warm() -> None:
    instance = two_buses()
    tree = Tree(instance, State(0), regions(instance, 1), Memory(instance))
    tree.advance(1, np.zeros(1, dtype=np.uint8))


@algorithm(
    problem="expansion",
    name="auto",
    version="1.0.0",
    kind="exact",
    summary="Neighbourhood search beside a branch and bound made for networks; reports its gap.",
    warm=_warm,
    features=ALL_FEATURES,
)
def auto(instance: Instance, parameters: NoParameters, run: Run[Plan]) -> None:
    if (instance.min_new > instance.max_new).any():
        run.infeasible("the pins cannot be met", [pin.conflict() for pin in instance.pins])
        return
    circuits = dataclasses.replace(instance.circuits, max_new=instance.max_new)
    instance = dataclasses.replace(instance, circuits=circuits)
    state = state_to_model(instance, instance.min_new)
    if state is None:
        run.offer(Plan(instance.min_new))
        run.bound(instance.cost(instance.min_new))
    elif _start(instance, run) and not run.should_stop:
        _Search(instance, state, run).finish()
    if run.should_stop and run.best_plan is None:
        # Stopped before a first plan. Building everything is lavish, but it often serves.
        run.offer(Plan(instance.circuits.max_new))


def _start(instance: Instance, run: Run[Plan]) -> bool:
    """Try to construct a plan. False if there can be none, or the run must stop."""
    rng, circuits, guide = np.random.default_rng(abs(run.seed)), instance.circuits, instance
    for attempt in range(_CONSTRUCTIONS):
        new = instance.min_new.copy()
        if attempt == 0 and run.start is not None:
            new = np.clip(run.start.new, new, circuits.max_new)
        if reinforce_quickly(guide, new, lambda: run.should_stop):
            run.offer(Plan(new))
            run.offer(Plan(without_spares(instance, new, run)))
            break
        if run.should_stop or (attempt == 0 and run.best_plan is None and refute(instance, run)):
            return False
        # At a dead end the voltage law overloads a circuit that cannot be doubled again.
        cost = circuits.cost * rng.lognormal(0.0, _COST_NOISE, len(circuits))
        guide = dataclasses.replace(instance, circuits=dataclasses.replace(circuits, cost=cost))
    return True


class _Search:
    """Shares the threads and the time between the proof and the neighbourhood searches."""

    def __init__(self, instance: Instance, state: State, run: Run[Plan]) -> None:
        self._run = run
        self._proof = Proof(instance, state, regions(instance, 4), run)
        fenced = regions(instance, 1)
        self._searches = [
            NeighbourhoodSearch(instance, fenced, run, stream)
            for stream in range(min(run.threads, _MAX_THREADS))
        ]
        self._ended = threading.Event()

    def finish(self) -> None:
        with ThreadPoolExecutor(len(self._searches)) as pool:
            beside = [pool.submit(self._improve, search) for search in self._searches[1:]]
            try:
                self._prove()
                self._improve(self._searches[0])
            finally:
                self._ended.set()
        for future in beside:
            future.result()

    @property
    def _is_over(self) -> bool:
        run = self._run
        return run.should_stop or run.is_proven or self._proof.is_refuted or self._ended.is_set()

    def _improve(self, search: NeighbourhoodSearch) -> None:
        while not self._is_over:
            if self._run.best_plan is None:
                self._ended.wait(0.02)
            else:
                search.step()

    def _prove(self) -> None:
        run, proof, is_alone = self._run, self._proof, len(self._searches) == 1
        trial_seconds = _TRIAL_SHARE * run.time_limit
        searched_seconds = 0.0
        while proof.can_branch and not self._is_over:
            if proof.seconds > trial_seconds and not proof.is_promising():
                break
            # A good plan prunes the tree, so the search gets as much time as the trial.
            share = min(proof.seconds, trial_seconds + proof.seconds / 4)
            if is_alone and run.best_plan is not None and searched_seconds < share:
                started = run.elapsed
                self._searches[0].step()
                searched_seconds += run.elapsed - started
            else:
                proof.branch()
        proof.report()
        if self._is_over:
            return
        margin_seconds = _MARGIN_SHARE * run.time_limit
        if run.best_plan is None or not is_alone:
            proof.hand_to_solver(run.time_left - margin_seconds)
            return
        # The solver goes last, and only if the plan has settled: a cheaper plan is worth more to
        # the planner than a tighter bound.
        search, solver_seconds = self._searches[0], _SOLVER_SHARE * run.time_limit
        while not self._is_over and run.time_left > solver_seconds + margin_seconds:
            search.step()
        if not self._is_over and search.is_settled:
            proof.hand_to_solver(run.time_left - margin_seconds)
