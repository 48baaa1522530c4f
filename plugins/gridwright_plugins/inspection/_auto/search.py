"""The course of a search: one long annealing of the whole plan, then short ones of its parts."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from gridwright.problems.inspection.instance import Plan
from gridwright.problems.numerics.tolerances import MIN_SECONDS
from gridwright.sdk import Run
from gridwright_plugins.inspection._auto import regions
from gridwright_plugins.inspection._auto.annealing import take_steps
from gridwright_plugins.inspection._auto.network import Network, Tour
from gridwright_plugins.inspection._auto.regions import Region
from gridwright_plugins.inspection._auto.savings import Start
from gridwright_plugins.inspection._auto.workspace import open_workspace, read_tours

_COOLING_STEPS_PER_SITE = 600
_REWORK_STEPS_PER_SITE = 200
_ROUND_STEPS_PER_SITE, _MIN_ROUND_STEPS = 4, 10_000
_USUAL_STEPS_PER_SECOND = 150_000
# Temperatures are in units of what the usual leg between two stops costs.
_HOTTEST, _COLDEST, _COOLING_RATIO = 8.0, 0.03, 35.0
_REHEATING = (2.0, 10.0)
_TIE_SHARE, _PRIZE_SHARE = 0.3, 0.2
_MAX_OFFERING_SHARE = 0.04

Schedule = Callable[[float], float]
"""From the share of its steps that a region has taken to the temperature."""


class Annealed(NamedTuple):
    last: list[Tour]
    best: list[Tour]


class Search:
    """Holds the best tours so far, and offers them as they improve."""

    def __init__(self, network: Network, start: Start, run: Run[Plan], threads: Executor) -> None:
        self._network = network
        self._run = run
        self._threads = threads
        self._rng = np.random.default_rng(run.seed % 2**64)
        instance = network.instance
        shift_cost = instance.cost_per_route + start.shift_worth
        minute_worth = shift_cost / instance.shift_minutes
        terms = network.terms[0]
        self._tie_cost = _TIE_SHARE * minute_worth
        self._leg_cost = float(terms["minute_cost"] + minute_worth) * network.spacing
        if terms["has_clock"] and not terms["minute_cost"]:
            # With free travel and windows, a step trades one prize for another, and hardly minutes.
            usual_prize = float(np.median(instance.prize[network.customer]))
            self._leg_cost = max(self._leg_cost, _PRIZE_SHARE * usual_prize)
        self._min_gain = float(terms["min_gain"])
        self._best, self._best_value = start.tours, network.value(start.tours)
        self._offered_value = -math.inf
        self.offer()

    def cool(self) -> None:
        """Anneal the whole plan, in sectors if there are threads, by steps or by the clock."""
        network = self._network
        run = self._run
        began = run.elapsed
        seconds = max(self._time_left, MIN_SECONDS)
        hot = _first_temperature(len(network), seconds * run.threads)
        cold = max(hot / _COOLING_RATIO, _COLDEST)
        steps = max(_ROUND_STEPS_PER_SITE * len(network), _MIN_ROUND_STEPS)
        # The larger the plan, the less `rework` can cover, and the longer this deserves.
        steps_per_site = max(_COOLING_STEPS_PER_SITE, len(network) // 2)
        rounds = math.ceil(steps_per_site * len(network) / steps)
        tours = self._best
        for finished in range(rounds):
            if self._is_over:
                return

            def schedule(share: float, finished: int = finished) -> float:
                # In whole thousandths, so that the clock has no say while time is ample.
                by_clock = int(1000 * (run.elapsed - began) / seconds) / 1000
                progress = max((finished + share) / rounds, by_clock)
                return float(hot * (cold / hot) ** progress)

            parts = regions.sectors(network, tours, run.threads, self._rng)
            results = self._anneal_all([(part, steps // len(parts), schedule) for part in parts])
            tours = [tour for result in results for tour in result.last]
            self._keep([tour for result in results for tour in result.best])

    def rework(self, patience: int) -> None:
        """Perturb and anneal a few routes at a time, until `patience` tries a route fail."""
        network = self._network
        fruitless = 0
        while not self._is_over and fruitless < patience * max(len(self._best), 2):
            before, before_value = self._best, self._best_value
            parts = [
                regions.neighbourhood(network, before, self._rng) for _ in range(self._run.threads)
            ]
            results = self._anneal_all([self._reheating(part) for part in parts])
            gains = [
                (network.value(result.best) - network.value(part.tours), part, result)
                for part, result in zip(parts, results, strict=True)
            ]
            # An equal result is taken too, to wander over plateaus.
            for gain, part, result in sorted(gains, key=lambda entry: -entry[0]):
                if (
                    gain >= -self._min_gain
                    and (tours := regions.exchange(network, self._best, part.tours, result.best))
                    is not None
                ):
                    self._keep(tours)
            has_gained = self._best_value > before_value + 10 * self._min_gain
            fruitless = 0 if has_gained else fruitless + len(parts)

    def offer(self) -> None:
        if self._best_value > self._offered_value + self._min_gain:
            with self._run.offering():
                self._run.offer(self._network.plan(self._best))
            self._offered_value = self._best_value

    @property
    def _time_left(self) -> float:
        """Seconds for searching; the rest is for the last offer."""
        return self._run.time_left - 1.5 * self._run.offer_seconds - 0.01

    @property
    def _is_over(self) -> bool:
        return self._time_left <= 0 or self._run.is_proven

    def _keep(self, tours: list[Tour]) -> None:
        if (value := self._network.value(tours)) >= self._best_value - self._min_gain:
            self._best, self._best_value = tours, value
        if self._run.is_offer_due(max_share=_MAX_OFFERING_SHARE):
            self.offer()

    def _reheating(self, region: Region) -> tuple[Region, int, Schedule]:
        hot = math.exp(self._rng.uniform(*np.log(_REHEATING)))
        steps = _REWORK_STEPS_PER_SITE * len(region.territory)
        return (
            regions.perturb(self._network, region, self._rng),
            steps,
            lambda share: hot * _COOLING_RATIO**-share,
        )

    def _anneal_all(self, jobs: list[tuple[Region, int, Schedule]]) -> list[Annealed]:
        seeds = self._rng.integers(2**63, size=len(jobs)).tolist()
        return list(self._threads.map(self._anneal, *zip(*jobs, strict=True), seeds))

    def _anneal(self, region: Region, steps: int, schedule: Schedule, seed: int) -> Annealed:
        if not len(region.territory):
            return Annealed([], [])
        space = open_workspace(self._network, region.tours, region.territory, region.room, seed)
        # A step's cost grows with the length of the routes, and the clock is read between batches.
        batch = max(1, min(steps // 25, 100_000 // space.stops.shape[1]))
        seeds = region.territory.astype(np.uint32)
        for taken in range(0, steps, batch):
            if self._time_left <= 0:
                break
            temperature = self._leg_cost * schedule(taken / steps)
            take_steps(space, seeds, batch, temperature, self._network.spacing, self._tie_cost)
            self._run.count(batch)
        return Annealed(
            read_tours(space.routes, space.stops), read_tours(space.best_routes, space.best_stops)
        )


def _first_temperature(sites: int, thread_seconds: float) -> float:
    """Cooler for a short run, which has no time to mend what heat breaks, and for a large plan.

    Heat closes routes more easily than it opens them, and only in a small plan is there time for
    `rework` to find the right number again.
    """
    steps_per_site = thread_seconds * _USUAL_STEPS_PER_SECOND / sites
    for_time, for_size = max(steps_per_site / 50, 0.5), max(8000 / sites, 1.2)
    return min(for_time, for_size, _HOTTEST)
