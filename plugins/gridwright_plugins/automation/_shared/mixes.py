"""What the thesis's algorithms share: mixes of candidates, their profit, and simulations."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from gridwright import problems
from gridwright.problems.automation.devices import BREAKER
from gridwright.problems.automation.features import FUSES, SWITCH_CANDIDATES, SWITCH_ZONES
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.changes.pins import PINS
from gridwright.problems.loading import load
from gridwright.sdk import Algorithm, Run, algorithm
from gridwright_plugins.automation._shared.pinning import apply_pins
from gridwright_plugins.automation._shared.route_loss import (
    loss_with,
    new_items,
    new_scorer,
    touched_routes,
)

Mix = frozenset[int]
"""Candidates by number."""
EMPTY: Mix = frozenset()
P = TypeVar("P")
_MIN_GAIN = 1e-10
"""As a share of a typical price; a smaller gain is rounding."""
_MAX_REMEMBERED = 300_000
_OFFER_SECONDS = 0.25


class OutOfTime(Exception):
    pass


class Mixes:
    """Every evaluation counts the sections of the routes that it touches, cached or not (8.1.1)."""

    def __init__(self, instance: Instance, run: Run[Plan], forced: Plan = ()) -> None:
        network = instance.network
        self.instance = instance
        self.run = run
        self._forced = forced
        self.min_gain_eur = _MIN_GAIN * instance.typical_price_eur
        self.candidates = list(instance.candidates)
        self.heads: list[int] = network.heads.tolist()
        self.sizes: list[int] = (network.end[network.heads] - network.heads).tolist()
        self.touched = touched_routes(instance)
        self.touching: list[list[int]] = [[] for _ in self.heads]
        for number, routes in enumerate(self.touched):
            for route in routes:
                self.touching[route].append(number)
        self.on_route = [frozenset(numbers) for numbers in self.touching]
        self.simulations = 0
        self.best, self._best_profit = EMPTY, 0.0
        self._items = new_items(instance)
        self._costs = list(instance.candidates.values())
        self._scorers = {cml_only: new_scorer(instance) for cml_only in (False, True)}
        self._scorers[True].state["indicator_value_eur"] = 0.0
        self._losses: dict[tuple[int, Mix, bool], float] = {}

    def plan(self, mix: Mix) -> Plan:
        return tuple(self.candidates[number] for number in sorted(mix))

    def routes_of(self, mix: Iterable[int]) -> set[int]:
        return {route for number in mix for route in self.touched[number]}

    def cost(self, mix: Iterable[int]) -> float:
        return sum(self._costs[number] for number in mix)

    def of_kind(self, kind: int, numbers: Iterable[int]) -> Mix:
        return frozenset(number for number in numbers if self.candidates[number].kind == kind)

    def loss(self, mix: Mix, route: int, *, cml_only: bool = False) -> float:
        key = route, mix & self.on_route[route], cml_only
        if key not in self._losses:
            if len(self._losses) > _MAX_REMEMBERED:
                self._losses.clear()
            chosen = np.fromiter(key[1], np.int64, len(key[1]))
            self._losses[key] = loss_with(self._scorers[cml_only], route, self._items, chosen)
        return self._losses[key]

    def gain(self, old: Mix, new: Mix) -> float:
        """Evaluate a change; one that breaks the breaker rule gains minus infinity."""
        if not self.keeps_rule(new, new - old):
            return -math.inf
        routes = self.routes_of(old ^ new)
        self.count(routes)
        saved = sum(self.loss(old, route) - self.loss(new, route) for route in routes)
        return saved - self.cost(new - old) + self.cost(old - new)

    def count(self, routes: Iterable[int]) -> None:
        if self.run.should_stop:
            raise OutOfTime
        sections = sum(self.sizes[route] for route in routes)
        self.simulations += sections
        self.run.count(sections)

    def keeps_rule(self, mix: Mix, added: Iterable[int]) -> bool:
        end = self.instance.network.end
        room = self.instance.breaker_room
        for route in self.routes_of(self.of_kind(BREAKER, added)):
            numbers = self.of_kind(BREAKER, mix & self.on_route[route])
            breakers = [self.candidates[number].lower for number in numbers]
            if any(sum(a <= b < end[a] for a in breakers) > room[b] for b in breakers):
                return False
        return True

    def mended(self, mix: Mix, rng: np.random.Generator) -> Mix:
        """The mix without random breakers of each route that breaks the rule, until it holds."""
        for numbers in self.on_route:
            breakers = rng.permutation(sorted(self.of_kind(BREAKER, mix & numbers))).tolist()
            while not self.keeps_rule(mix, breakers):
                mix -= {breakers.pop()}
        return mix

    def combinations(self, kind: int, size: int) -> list[Mix]:
        """Single devices of a kind and, at size 2, the pairs of them that touch a common route."""
        singles = [(number,) for number in sorted(self.of_kind(kind, range(len(self.candidates))))]
        pairs = {
            pair
            for numbers in (self.touching if size == 2 else ())
            for pair in itertools.combinations(sorted(self.of_kind(kind, numbers)), 2)
        }
        return [frozenset(numbers) for numbers in (*singles, *sorted(pairs))]

    def keep(self, mix: Mix) -> None:
        """Remember a mix if it is the best so far, and offer it now and then."""
        routes = self.routes_of(mix)
        profit = sum(self.loss(EMPTY, r) - self.loss(mix, r) for r in routes) - self.cost(mix)
        if profit > self._best_profit:
            self.best, self._best_profit = mix, profit
            if self.run.is_offer_due(max_share=1.0, min_pause_seconds=_OFFER_SECONDS):
                self.offer()

    def offer(self) -> None:
        with self.run.offering():
            self.run.offer(self._forced + self.plan(self.best))


Method = Callable[[Mixes, P], None]


def mix_algorithm(
    name: str, summary: str, parameters: type[P], *, buys_switches: bool = False
) -> Callable[[Method[P]], Algorithm]:
    """Declare a method of the thesis. However it ends, its best mix is offered, with the pins."""

    def declare(method: Method[P]) -> Algorithm:
        def search(instance: Instance, chosen: P, run: Run[Plan]) -> None:
            if not (pinned := apply_pins(instance, run)):
                return
            mixes = Mixes(pinned.free, run, pinned.forced)
            mixes.simulations = sum(mixes.sizes)  # The empty mix.
            mixes.offer()
            with contextlib.suppress(OutOfTime):
                method(mixes, chosen)
            mixes.offer()
            run.detail(simulations=mixes.simulations)

        return algorithm(
            problem="automation",
            name=name,
            version="1.0.0",
            kind="heuristic",
            summary=summary,
            parameters=parameters,
            warm=warm,
            sdk_version=2,
            features=[PINS, SWITCH_ZONES, FUSES, *[SWITCH_CANDIDATES] * buys_switches],
        )(search)

    return declare


def remove_pass(mixes: Mixes, mix: Mix) -> Mix:
    """Algorithm 12: drop the device whose removal gains most, until none gains."""
    gains = {number: mixes.gain(mix, mix - {number}) for number in sorted(mix)}
    while gains and gains[worst := max(gains, key=gains.__getitem__)] > mixes.min_gain_eur:
        mix -= {worst}
        del gains[worst]
        mixes.keep(mix)
        for number in gains:
            if set(mixes.touched[number]) & set(mixes.touched[worst]):
                gains[number] = mixes.gain(mix, mix - {number})
    return mix


def warm() -> None:
    case = load(problems.get("automation"), "example:worked-example")
    Mixes(case.instance, Run(case)).loss(EMPTY, 0)
