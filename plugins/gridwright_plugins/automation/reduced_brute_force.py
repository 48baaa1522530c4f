"""The utility's own model (thesis 4.1 and 4.3), route by route."""

import itertools
from dataclasses import dataclass

from gridwright.sdk import parameter
from gridwright_plugins.automation._shared.mixes import EMPTY, Mix, Mixes, mix_algorithm
from gridwright_plugins.automation._shared.reduced import Reduced


@dataclass(frozen=True)
class Parameters:
    max_per_route: int = parameter(3, "Most new devices of each type on a route.", min=0)
    top_smart_mixes: int = parameter(30, "Smart mixes of a route that go on.", min=0)


@mix_algorithm(
    "reduced-brute-force",
    "Tries every mix that the utility's rules of thumb leave, route by route.",
    Parameters,
)
def reduced_brute_force(mixes: Mixes, parameters: Parameters) -> None:
    for route in range(len(mixes.heads)):
        before = mixes.best
        reduced = Reduced(mixes, route, parameters.max_per_route)

        def gain(added: Mix, before: Mix = before) -> float:
            return mixes.gain(before, before | added)

        smart = reduced.top_smart_mixes(gain, parameters.top_smart_mixes)
        best = 0.0
        for parts in itertools.product(smart, reduced.breaker_mixes, reduced.guard_mixes):
            if (gained := gain(added := EMPTY.union(*parts))) > best:
                best = gained
                mixes.keep(before | added)
