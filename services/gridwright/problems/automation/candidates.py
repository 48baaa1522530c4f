"""What may be bought, where no table says so."""

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.automation.devices import BREAKER, GUARD, SMART, Device, Equipment
from gridwright.problems.automation.network import Network

_TOLERANCE_KM = 1e-6


def derive_candidates(
    network: Network, installed: Equipment, room: Ints, guard_max_km: float
) -> list[Device]:
    """Smart substations, then cable guards, then breakers, each in the network's order."""
    is_open = (network.is_upgradable & ~installed.is_smart)[: network.num_sections]
    takes_breaker = ~network.is_tie & ~installed.has_breaker & (room > 0)
    return [
        *(Device(SMART, node, node) for node in np.flatnonzero(is_open).tolist()),
        *(
            Device(GUARD, upper, lower)
            for lower, upper in _maximal_spans(network, guard_max_km).items()
            if not installed.is_guarded[network.span(upper, lower)].all()
        ),
        *(Device(BREAKER, int(network.top[s]), s) for s in np.flatnonzero(takes_breaker).tolist()),
    ]


def breaker_room(network: Network, installed: Equipment, max_per_trail: int) -> Ints:
    """For each section, how many new breakers it and the sections upstream may hold together."""
    on_trail = network.total_on_trail(installed.has_breaker)
    room = np.clip(max_per_trail - on_trail, 0, network.num_sections).astype(np.int64).tolist()
    for section, top in reversed(list(enumerate(network.top.tolist()))):
        if not network.is_source(top):
            room[top] = min(room[top], room[section])
    return np.array(room, dtype=np.int64)


def _maximal_spans(network: Network, guard_max_km: float) -> dict[int, int]:
    """The upstream end of each span that no other contains, by its downstream end."""
    top, length_km = network.top.tolist(), network.length_km.tolist()
    is_guardable = network.is_guardable.tolist()
    longest = {}
    for lower in np.flatnonzero(network.is_guardable & ~network.is_leaf).tolist():
        upper, left_km = lower, guard_max_km + _TOLERANCE_KM
        while upper < len(top) and is_guardable[upper] and length_km[upper] <= left_km:
            upper, left_km = top[upper], left_km - length_km[upper]
        if upper != lower:
            longest[lower] = upper
    extended = {top[lower] for lower, upper in longest.items() if longest.get(top[lower]) == upper}
    return {lower: upper for lower, upper in longest.items() if lower not in extended}
