"""The mutations and recombinations of the thesis's section 7.1.5, in its order."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from gridwright.problems.automation.devices import BREAKER, GUARD, SMART
from gridwright_plugins.automation._shared.mixes import EMPTY, Mix, Mixes

T = TypeVar("T")


class _NotApplicable(Exception):
    pass


class Operators:
    def __init__(self, mixes: Mixes, rng: np.random.Generator) -> None:
        self.rng = rng
        self._mixes = mixes
        self._network = mixes.instance.network
        self._all = frozenset(range(len(mixes.candidates)))
        self._alone = [mixes.gain(EMPTY, frozenset([number])) for number in sorted(self._all)]
        self._sections = [
            set(self._network.span(node, lower)) if kind == GUARD else {lower}
            for kind, node, lower in mixes.candidates
        ]

    def pick(self, items: Sequence[T]) -> T:
        if not items:
            raise _NotApplicable
        return items[int(self.rng.integers(len(items)))]

    def random_mix(self) -> Mix:
        """About three devices a route."""
        chance = min(0.5, 3 * len(self._mixes.heads) / max(len(self._all), 1))
        return frozenset(np.flatnonzero(self.rng.random(len(self._all)) < chance).tolist())

    def best_on_a_route(self, mixes: Sequence[Mix]) -> Mix:
        route = self._any_route()
        return min(mixes, key=lambda mix: self._mixes.loss(mix, route, cml_only=True))

    def mutate(self, mix: Mix) -> Mix:
        mutations: list[Callable[[Mix], Mix]] = [
            self._smart_to_breakers,
            self._breakers_to_smart,
            self._move_breaker,
            lambda mix: mix - self._some(mix, 3),
            self._guard_instead,
            self._breakers_on_trail,
            lambda mix: self._add_best(mix, self._over(self._worst_section(mix))),
            lambda mix: self._add_best(mix, self._over(self._any_section())),
            lambda mix: self._add_best(mix, self._mixes.touching[self._any_route()]),
            self._drop_overlap,
        ]
        for index in map(int, self.rng.permutation(len(mutations))):
            try:
                return mutations[index](mix)
            except _NotApplicable:
                continue
        return mix

    def recombine(self, strong: Mix, weak: Mix) -> Mix:
        mixes = self._mixes
        match int(self.rng.integers(6)):
            case 0:
                return self._best_by_route(strong, weak, self._all)
            case 1:
                return strong | self._some(weak - strong, 5)
            case 2:
                covered = set[int]().union(*(self._sections[number] for number in strong))
                return strong | {n for n in weak if not self._sections[n] & covered}
            case choice:
                kind = (GUARD, SMART, BREAKER)[choice - 3]
                return self._best_by_route(strong, weak, mixes.of_kind(kind, self._all))

    def _best_by_route(self, strong: Mix, weak: Mix, movable: Mix) -> Mix:
        mixes = self._mixes
        child = strong
        for route, numbers in enumerate(mixes.on_route):
            totals = [mixes.loss(mix, route) + mixes.cost(mix & numbers) for mix in (strong, weak)]
            if totals[1] < totals[0]:
                child = child - (numbers & movable) | (weak & numbers & movable)
        return child

    def _smart_to_breakers(self, mix: Mix) -> Mix:
        smart = self._one(SMART, mix)
        breakers = self._at(BREAKER, self._mixes.candidates[smart].node)
        if len(breakers) < 2:
            raise _NotApplicable
        return mix - {smart} | breakers

    def _breakers_to_smart(self, mix: Mix) -> Mix:
        node = self._mixes.candidates[self._one(BREAKER, mix)].node
        return mix - self._at(BREAKER, node) | {self._one(SMART, self._at(SMART, node))}

    def _move_breaker(self, mix: Mix) -> Mix:
        breaker = self._one(BREAKER, mix)
        _, node, section = self._mixes.candidates[breaker]
        adjacent = self._at(BREAKER, section) | self._on({node})
        return mix - {breaker} | {self._one(BREAKER, adjacent)}

    def _guard_instead(self, mix: Mix) -> Mix:
        guard = self._one(GUARD, self._all - mix)
        along = self._on(self._sections[guard])
        return mix - (along - self._mixes.of_kind(GUARD, along)) | {guard}

    def _breakers_on_trail(self, mix: Mix) -> Mix:
        network = self._network
        leaf = self.pick(np.flatnonzero(network.is_leaf).tolist())
        source = int(network.top[network.heads[network.route[leaf]]])
        along = self._on(set(network.span(source, leaf)))
        breakers = self._some(self._mixes.of_kind(BREAKER, along), 2)
        return mix - self._mixes.of_kind(SMART, along) | breakers

    def _add_best(self, mix: Mix, numbers: Iterable[int]) -> Mix:
        return mix | {self.pick(sorted(set(numbers) - mix, key=lambda n: -self._alone[n])[:1])}

    def _drop_overlap(self, mix: Mix) -> Mix:
        mixes = self._mixes
        crowded = [n for n in sorted(mix) if len(mix & mixes.on_route[mixes.touched[n][0]]) > 1]
        return mix - {self.pick(crowded)}

    def _worst_section(self, mix: Mix) -> int:
        mixes = self._mixes
        return int(mixes.instance.outages(mixes.plan(mix)).cml_per_year.argmax())

    def _any_section(self) -> int:
        return int(self.rng.integers(self._network.num_sections))

    def _any_route(self) -> int:
        return int(self.rng.integers(len(self._mixes.heads)))

    def _over(self, section: int) -> Mix:
        return self._on({section})

    def _on(self, sections: set[int]) -> Mix:
        numbers = self._mixes.touching[self._network.route[min(sections)]]
        return frozenset(number for number in numbers if self._sections[number] & sections)

    def _at(self, kind: int, node: int) -> Mix:
        numbers = self._mixes.of_kind(kind, self._mixes.touching[self._network.route[node]])
        return frozenset(n for n in numbers if self._mixes.candidates[n].node == node)

    def _one(self, kind: int, numbers: Iterable[int]) -> int:
        return self.pick(sorted(self._mixes.of_kind(kind, numbers)))

    def _some(self, numbers: Mix, max_count: int) -> Mix:
        count = self.rng.integers(1, max_count + 1)
        return frozenset(self.rng.permutation(sorted(numbers))[:count].tolist())
