"""A route laid out for its relaxation: its device positions, and each candidate's roles."""

from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.automation.devices import BREAKER, GUARD, SMART
from gridwright.problems.automation.faults.fault_data import Records, Simulator
from gridwright.problems.automation.instance import Instance
from gridwright.problems.numerics.tolerances import NOISE_SHARE
from gridwright_plugins.automation._auto.fault_bounds import (
    BOTTOM_SWITCH,
    GUARDED,
    POSITION,
    REPLACES_INDICATOR,
    ROLE,
    RULES,
    SMART_NODE,
    SMART_TIE,
    TOP_SWITCH,
)

MAX_CELLS = 8_000_000
_COPIED = (
    *("has_fuse", "indicator_at_top", "indicator_at_bottom"),
    *("failures_per_year", "repair_min", "customers", "tie_ends"),
)
_CUSTOMER_MARGIN = 1e-6
"""Added before a count of customers is rounded down, so that rounding cannot lose one."""


@dataclass(frozen=True, eq=False)
class Layout:
    """What no price or setting changes."""

    rules: Records
    positions: Records
    roles: Records
    providers: Ints
    """Rows of an item and a role that it plays, unless something installed does."""


def lay_out(instance: Instance, sim: Simulator, route: int, items: Records) -> Layout | None:
    """`sim` holds the installed devices only. None if the route is too long for the tables."""
    own = instance.network.sections_of(route)
    sections = sim.sections[own]
    size = own.stop - own.start + 1
    if size * size * SMART_TIE > MAX_CELLS:
        return None
    first, count = sim.routes[["first_tie_end", "num_tie_ends"]][route].tolist()
    tie_ends = sim.tie_ends[first : first + count]
    positions = np.zeros(size, POSITION)
    for name in _COPIED:
        positions[name][:-1] = sections[name]
    positions["parent"][:-1] = np.minimum(sections["top"] - own.start, size - 1)
    positions["end"][:-1], positions["room"][:-1] = (
        sections["end"] - own.start,
        instance.breaker_room[own],
    )
    depth = [-1] * size
    first_trip = [0] * size
    trips = sim.sites["has_breaker"][own].tolist()
    for position, (parent, has_breaker) in enumerate(
        zip(positions["parent"].tolist(), trips, strict=False)
    ):
        depth[position] = depth[parent] + 1
        first_trip[position] = depth[position] if has_breaker else first_trip[parent]
    positions["depth"], positions["first_trip"] = depth, first_trip
    positions["room"] = np.minimum(positions["room"], max(depth))
    if size * (max(depth) + 1) * (positions["room"].max() + 1) > MAX_CELLS:
        return None
    bits = 1 << np.arange(count)
    behind = positions["tie_ends"][:, None]
    is_usable = (behind & bits != 0) & (behind & tie_ends["twin"] == 0)
    is_usable &= instance.settings.max_ties > 0
    is_loop = tie_ends["twin"] != 0
    positions["usable_ends"], positions["loop_ends"] = (
        is_usable @ bits,
        (is_usable & is_loop) @ bits,
    )
    positions["cut_off_ends"] = (behind & tie_ends["twin"] != 0) @ bits
    for name, ends in ("feedable", is_usable), ("feedable_from_outside", is_usable & ~is_loop):
        positions[name][:-1] = _feedable(instance, sim, route, tie_ends, ends[:-1])
    breakers = np.flatnonzero(items["kind"] == BREAKER)
    positions["breaker"] = -1
    positions["breaker"][items["lower"][breakers] - own.start] = breakers

    roles = np.zeros(SMART_TIE * size + count, ROLE)
    sites = sim.sites[[*range(own.start, own.stop), sections["top"][0]]]
    flags = ["is_smart", "top_switch", "bottom_switch", "guards", "is_smart"]
    installed = [*(sites[flag] for flag in flags), sim.sites["is_smart"][tie_ends["open_at"]]]
    roles["is_installed"] = np.concatenate(installed)
    roles["scale"] = np.where(roles["is_installed"], 0.0, np.inf)
    providers = _providers(instance, own, positions, items, tie_ends["open_at"].tolist())
    rules = np.zeros(1, RULES)
    for name in RULES.names or ():
        rules[name] = getattr(instance.settings, name)
    return Layout(rules, positions, roles, providers[~roles["is_installed"][providers[:, 1]]])


def _providers(
    instance: Instance, own: slice, positions: Records, items: Records, open_points: list[int]
) -> Ints:
    size = len(positions)
    children: list[list[int]] = [[] for _ in positions]
    has_indicator = positions["indicator_at_bottom"].copy()
    has_indicator[positions["parent"][positions["indicator_at_top"]]] = True
    for child, parent in enumerate(positions["parent"][:-1].tolist()):
        children[parent].append(child)
    rows = []
    for item, (kind, node, lower) in enumerate(items[["kind", "node", "lower"]].tolist()):
        position = lower - own.start
        if kind == GUARD:
            played = [(GUARDED, s - own.start) for s in instance.network.span(node, lower)]
        elif kind != SMART:
            played = [(BOTTOM_SWITCH if node == lower else TOP_SWITCH, position)]
        else:
            played = [(SMART_TIE, bit) for bit, at in enumerate(open_points) if at == node]
            if own.start <= node < own.stop:
                played += [(SMART_NODE, position), (BOTTOM_SWITCH, position)]
                played += [(TOP_SWITCH, child) for child in children[position]]
                played += [(REPLACES_INDICATOR, position)] if has_indicator[position] else []
        rows += [(item, role * size + place) for role, place in played]
    return np.array(rows, dtype=np.int64).reshape(-1, 2)


def _feedable(
    instance: Instance, sim: Simulator, route: int, tie_ends: Records, is_usable: Flags
) -> Floats:
    """For each section, an upper bound on the customers behind it that ties can feed at once.

    It is the fractional knapsack of their loads. Each tie can take no more than its headroom, and
    the ties to one other route no more together than that route's first section has to spare.
    """
    network = instance.network
    own = instance.network.sections_of(route)
    far_routes = network.route[tie_ends["far_node"]]
    headroom_kva = np.where(is_usable, tie_ends["headroom_kva"], 0.0)
    spare_kva = np.zeros(len(is_usable))
    for far_route in set(far_routes.tolist()):
        head = sim.sections[network.heads[far_route]]
        is_other = far_route not in (-1, route)
        shared_kva = head["limit_kva"] - head["load_kva"] if is_other else np.inf
        spare_kva += np.minimum(headroom_kva[:, far_routes == far_route].sum(axis=1), shared_kva)

    customers = network.customers[own]
    load_kva = network.load_kva[own]
    order = np.argsort(np.where(customers > 0, load_kva / customers.clip(1), np.inf), kind="stable")
    is_behind = (order >= np.arange(len(order))[:, None]) & (
        order < network.end[own, None] - own.start
    )
    loads = is_behind * load_kva[order]
    # The margins are for rounding, here and in the simulator's sums.
    left_kva = (
        spare_kva[:, None] + NOISE_SHARE * load_kva.sum() - (np.cumsum(loads, axis=1) - loads)
    )
    share = np.divide(left_kva, loads, out=np.ones_like(loads), where=loads > 0).clip(0, 1)
    fed = np.floor((share * is_behind) @ customers[order] + _CUSTOMER_MARGIN)
    return np.asarray(fed * is_usable.any(axis=1))
