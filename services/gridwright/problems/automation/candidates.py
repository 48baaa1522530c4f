"""What may be bought, where no table says so."""

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.automation.devices import BREAKER, GUARD, SMART, SWITCH, Device, Equipment
from gridwright.problems.automation.network import Network

_TOLERANCE_KM = 1e-6
"""Lengths that sum to just a guard's reach must not pass it through rounding."""


def derive_candidates(
    network: Network, installed: Equipment, room: Ints, guard_max_km: float
) -> list[Device]:
    """Smart substations, cable guards, breakers and switches, each in the network's order."""
    count = network.num_sections
    is_station = ~network.is_joint
    is_open = (network.is_upgradable & ~installed.is_smart)[:count]
    takes_breaker = ~network.is_in_tie & is_station[network.top] & (room > 0)
    takes_breaker &= ~installed.has_breaker & ~installed.has_fuse
    ends = np.column_stack([network.top, np.arange(count)])
    takes_switch = ~np.column_stack([installed.opens_at_top, installed.opens_at_bottom])
    takes_switch &= is_station[ends]
    return [
        *(Device(SMART, node, node) for node in np.flatnonzero(is_open).tolist()),
        *(
            Device(GUARD, upper, lower)
            for lower, upper in _maximal_spans(network, guard_max_km).items()
            if not installed.is_guarded[network.span(upper, lower)].all()
        ),
        *(Device(BREAKER, int(network.top[s]), s) for s in np.flatnonzero(takes_breaker).tolist()),
        *(Device(SWITCH, int(ends[s, side]), s) for s, side in np.argwhere(takes_switch).tolist()),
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
    top = network.top.tolist()
    length_km = network.length_km.tolist()
    is_guardable = network.is_guardable.tolist()
    is_joint = network.is_joint.tolist()
    can_end = network.is_guardable & ~network.is_leaf & ~network.is_joint[: len(top)]
    longest: dict[int, int] = {}
    station_above: dict[int, int] = {}
    for lower in np.flatnonzero(can_end).tolist():
        upper = lower
        left_km = guard_max_km + _TOLERANCE_KM
        while upper < len(top) and is_guardable[upper] and length_km[upper] <= left_km:
            left_km -= length_km[upper]
            upper = top[upper]
            if not is_joint[upper]:
                longest[lower] = upper
                station_above.setdefault(lower, upper)
    extended = {above for n, above in station_above.items() if longest.get(above) == longest[n]}
    return {lower: upper for lower, upper in longest.items() if lower not in extended}
