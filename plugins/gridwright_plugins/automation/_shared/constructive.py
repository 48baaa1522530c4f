"""The ranking, filters and two ways of building a mix that greedy, BSIA and COPIA share."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from gridwright.problems.automation.devices import BREAKER, GUARD, SMART, SWITCH
from gridwright.sdk import parameter
from gridwright_plugins.automation._shared.mixes import EMPTY, Mix, Mixes, remove_pass

KINDS = {"smart": SMART, "guard": GUARD, "breaker": BREAKER, "switch": SWITCH}


def size_parameter(kind: str, default: int) -> int:
    return parameter(default, f"1 adds {kind} singly; 2 in pairs too.", min=1, max=2)


@dataclass(frozen=True)
class Parameters:
    smart_size: int = size_parameter("smart substations", 2)
    guard_size: int = size_parameter("cable guards", 2)
    breaker_size: int = size_parameter("breakers", 2)
    remove: bool = parameter(True, "End by dropping the devices that no longer pay.")
    cml_boundary: bool = parameter(True, "Skip what costs more than its routes' CML is worth.")
    profit_boundary: float = parameter(0.0, "A combination must earn more than this alone.")
    top_smart: int | None = parameter(None, "Most smart combinations kept a route.", min=0)
    top_guard: int | None = parameter(None, "Most guard combinations kept a route.", min=0)
    top_breaker: int | None = parameter(None, "Most breaker combinations kept a route.", min=0)


class Builder:
    def __init__(self, mixes: Mixes, parameters: Parameters) -> None:
        self._mixes = mixes
        self._parameters = parameters
        self.mix = EMPTY

    def rank(self, kinds: Iterable[str] = KINDS) -> list[Mix]:
        """The combinations that pass the filters of 7.2.1, by falling gain on the current mix."""
        mixes = self._mixes
        boundary = self._parameters.profit_boundary
        ranked: list[tuple[float, Mix]] = []
        for name in kinds:
            gains: dict[Mix, float] = {}
            # The thesis has no manual switches. They are added singly, and are not filtered.
            size = getattr(self._parameters, f"{name}_size", 1)
            for added in mixes.combinations(KINDS[name], size):
                # Two smart substations may pay together although neither does alone.
                needs_members = len(added) == 2 and name != "smart"
                if needs_members and not all(frozenset([n]) in gains for n in added):
                    continue
                if (gain := mixes.gain(self.mix, self.mix | added)) > boundary:
                    gains[added] = gain
                    if not self.mix and gain > 0:
                        mixes.keep(added)
            top = getattr(self._parameters, f"top_{name}", None)
            kept = Counter[int]()
            for added in sorted(gains, key=lambda added: -gains[added]):
                kept[route := self._route(added)] += 1
                if top is None or kept[route] <= top:
                    ranked.append((gains[added], added))
        return [added for _, added in sorted(ranked, key=lambda entry: -entry[0])]

    def add_greedily(self, ranked: list[Mix]) -> None:
        """Algorithm 2: try each combination once, best first."""
        for added in ranked:
            if self._gain(added) > self._mixes.min_gain_eur:
                self._take(added)

    def add_by_beam(
        self, ranked: list[Mix], width: int, force_types: bool = False, always: bool = False
    ) -> None:
        """Algorithm 9: try the top few on the best combination's route, and take the best one."""
        waiting: dict[int, dict[Mix, None]] = {}
        for added in ranked:
            waiting.setdefault(self._route(added), {})[added] = None
        for first in ranked:
            queue = waiting[self._route(first)]
            while first in queue:
                beam = [added for added, _ in zip(queue, range(width), strict=False)]
                kinds = set(map(self._kind, beam))
                if force_types and (len(kinds) == 1 or always):
                    for kind in set(KINDS.values()) - kinds:
                        beam += [added for added in queue if self._kind(added) == kind][:1]
                gains = {added: self._gain(added) for added in beam}
                best = max(gains, key=gains.__getitem__)
                if gains[best] > self._mixes.min_gain_eur:
                    self._take(best)
                for added, gain in gains.items():
                    if added == best or gain <= self._mixes.min_gain_eur:
                        del queue[added]

    def finish(self) -> None:
        if self._parameters.remove:
            remove_pass(self._mixes, self._mixes.best)

    def _gain(self, added: Mix) -> float:
        mixes = self._mixes
        new = added - self.mix
        if not new or (self._parameters.cml_boundary and self._cannot_pay(new)):
            return 0.0
        return mixes.gain(self.mix, self.mix | new)

    def _cannot_pay(self, new: Mix) -> bool:
        mixes = self._mixes
        at_stake = sum(mixes.loss(self.mix, r, cml_only=True) for r in mixes.routes_of(new))
        return at_stake <= mixes.cost(new)

    def _take(self, added: Mix) -> None:
        self.mix |= added
        self._mixes.keep(self.mix)

    def _route(self, added: Mix) -> int:
        first, last = (self._mixes.touched[number] for number in (min(added), max(added)))
        return next(route for route in first if route in last)

    def _kind(self, added: Mix) -> int:
        return self._mixes.candidates[min(added)].kind
