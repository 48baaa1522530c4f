"""A lower bound on a route's loss that stays quick on thousands of sections.

An outage is cut into four phases. In each, the customers who are surely off lie behind the nearest
*cut* at or above the fault, and only some devices make a cut:

| phase | minutes | cuts |
|---|---|---|
| tripped | until remote switching or the crew's arrival | breakers and fuses |
| waiting | until the crew's arrival | those, and smart nodes |
| searching | until the fault is found | those, and indicators and guards |
| repairing | until generators or repair | switches, and all that brings one |

Each phase pays a share of each device's price, and then places its own cuts at the least cost, by
dynamic programming over the tree.

Why no plan has a lower loss than the phases' sum, less the value of every fault indicator:

1. Take a fault f, and a cut at section a. Call a customer *stranded* if it is behind f and no tie
   end is. Also call it so if it is at a node on the trail from a to f, or on a branch off that
   node, and neither the node nor any of those branches has a tie end. No transfer can feed it
   while that trail is isolated. Capacities and their tolerance therefore do not matter.
2. No option is ready before remote switching or the arrival, so all behind the breaker are off.
   Until the arrival only remote switching is, and it isolates the block. Until the fault is found,
   no option supplies a node of the suspect zone but through a tie. Until the end, none supplies a
   node of the fault's switch zone. So in each phase the stranded customers of its cut are off.
3. The suspect zone holds the trail from its cut to f. So the search takes at least the halvings of
   that trail, in which sections that meet at a joint count as one. Generators come no sooner than
   `generator_min` after that. The phases are shortened so that they end by `repair_min`.
4. A plan's devices give each phase a set of cuts and guarded sections. Together the phases charge
   no more for those than the devices cost, and they allow as many breakers as the evaluator does.
   A device that other routes share is free here. Each phase's minimum is at most what it charges.

A budget or a target enters only through the prices of the items and the value of a minute.
"""

from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.automation.devices import BREAKER, GUARD, SMART, SWITCH
from gridwright.problems.automation.faults.fault_data import Records, record
from gridwright.problems.automation.instance import Instance
from gridwright.problems.numerics.kernels import lean_kernel
from gridwright.problems.numerics.tolerances import NOISE_SHARE

MAX_REACH = 400
"""A cut that lies more sections above a fault counts as lying this far, which strands no more."""
_MAX_COUNTED_BREAKERS = 4
"""Where a trail has room for more new breakers, their number is not limited here."""
_USUAL_HALVINGS = 3
"""How long a search is taken to last when the prices are shared out. Any shares are valid."""
_TRIPPED, _WAITING, _SEARCHING, _REPAIRING = range(4)
_PLACE = record(
    parent=int,  # -1 for the route's head
    depth=int,
    is_suspect=bool,  # whether it counts apart from its parent in a search
    room=int,
    eur_per_minute=float,  # for each customer who is off: the rate of faults times a minute's value
    minutes=float,  # the longest that the phase lasts after a fault here
    stranded_behind=float,  # by a fault here
    stranded_above=float,  # at its top and the other branches there, by a fault here or below
    breaker_price=float,  # of a cut here that takes up room
    cut_price=float,  # of one that does not
    node_price=float,  # of cuts at all the sections that leave its node
    guard_price=float,
)


class _Prices(NamedTuple):
    """By section, the least that a plan pays for each device: 0 if installed, infinite if none."""

    breaker: Floats
    smart: Floats
    switch: Floats
    guard: Floats
    """A guard's price is spread over its sections."""


class PhaseBound:
    """What no price changes is laid out once. Threads may share it."""

    def __init__(self, instance: Instance, sections: Records, route: int) -> None:
        self._instance = instance
        own = self._own = instance.network.sections_of(route)
        self._sections = sections = sections[own]
        places = self._places = np.zeros(len(sections), _PLACE)
        parent = places["parent"] = np.append(-1, sections["top"][1:] - own.start)
        depth = [0] * len(places)
        for place, above in enumerate(parent[1:].tolist(), 1):
            depth[place] = depth[above] + 1
        places["depth"] = depth
        places["is_suspect"] = ~sections["top_is_joint"]
        places["room"] = instance.breaker_room[own]
        customers = sections["customers"]
        places["stranded_behind"] = customers
        places["stranded_above"][1:] = np.maximum(customers[parent[1:]] - customers[1:], 0.0)
        tie_ends = sections["tie_ends"] * (instance.settings.max_ties > 0)
        self._is_fed_behind = tie_ends != 0
        self._is_fed_above = tie_ends[parent] != tie_ends

    def least_loss(self, items: Records, cml_value_eur: float) -> float:
        """The value of the CML and the price of the items, with no revenue from indicators."""
        settings = self._instance.settings
        sections = self._sections
        equipment = self._instance.equipment()
        prices = self._prices(items)
        repair = sections["repair_min"]
        tripped = np.minimum(min(settings.remote_min, settings.arrival_min), repair)
        waiting = np.minimum(settings.arrival_min, repair) - tripped
        repairing = np.clip(repair - settings.arrival_min, 0.0, settings.generator_min)
        searching = np.maximum(repair - settings.arrival_min - repairing, 0.0)
        usual_search = np.minimum(searching, _USUAL_HALVINGS * settings.visit_min)
        usual = [tripped.mean(), waiting.mean(), usual_search.mean(), repairing.mean()]
        # The last phase pays no more for any cut than a switch costs, so it is charged no more.
        usual_switch = np.median(prices.switch[prices.switch > 0].tolist() or [np.inf])
        breaker = _shared(prices.breaker, usual, usual_switch)
        smart = _shared(prices.smart, [0.0, *usual[1:]], 2 * usual_switch)
        guard = _shared(prices.guard, usual, np.inf)
        has_trip = (equipment.has_breaker | equipment.has_fuse)[self._own]
        at_trips = np.where(has_trip, 0.0, np.inf)
        at_indicators = np.where(sections["indicator_at_top"], 0.0, at_trips)
        below_indicators = np.where(sections["indicator_at_bottom"], 0.0, smart[_SEARCHING])
        # A guarded section is a suspect zone of its own, with a cut at each end.
        at_guards = guard[_SEARCHING] / 2
        cuts_and_nodes = [
            (at_trips, np.inf),
            (at_trips, smart[_WAITING]),
            (np.minimum(at_indicators, at_guards), np.minimum(below_indicators, at_guards)),
            (prices.switch, smart[_REPAIRING]),
        ]
        total = 0.0
        for phase, minutes in enumerate((tripped, waiting, searching, repairing)):
            places = self._places.copy()
            places["eur_per_minute"] = cml_value_eur * sections["failures_per_year"]
            places["minutes"] = minutes
            places["breaker_price"] = breaker[phase]
            places["cut_price"], places["node_price"] = cuts_and_nodes[phase]
            places["guard_price"] = guard[phase]
            if phase != _TRIPPED:
                places["stranded_behind"][self._is_fed_behind] = 0.0
                places["stranded_above"][self._is_fed_above] = 0.0
            total += self._least_cost(places, is_search=phase == _SEARCHING)
        return total * (1 - NOISE_SHARE)

    def _prices(self, items: Records) -> _Prices:
        own = self._own
        network = self._instance.network
        equipment = self._instance.equipment()
        # A switch at a section's lower end strands no fewer than one at its upper end.
        has_switch = equipment.opens_at_top | equipment.opens_at_bottom
        installed = [equipment.is_smart[own], has_switch[own], equipment.is_guarded[own]]
        smart, switch, guard = np.where(installed, 0.0, np.inf)
        breaker = np.full(len(smart), np.inf)
        items = items[(items["lower"] >= own.start) & (items["lower"] < own.stop)]
        for kind, prices in (BREAKER, breaker), (SMART, smart), (SWITCH, switch):
            listed = items[items["kind"] == kind]
            np.minimum.at(prices, listed["lower"] - own.start, listed["price"])
        guards = items[items["kind"] == GUARD]
        for node, lower, price in guards[["node", "lower", "price"]].tolist():
            span = np.array(network.span(node, lower)) - own.start
            guard[span] = np.minimum(guard[span], price / len(span))
        return _Prices(breaker, smart, switch, guard)

    def _least_cost(self, places: Records, *, is_search: bool) -> float:
        settings = self._instance.settings
        if places["room"].max() > _MAX_COUNTED_BREAKERS:
            places["cut_price"] = np.minimum(places["cut_price"], places["breaker_price"])
            places["room"] = 0
        depth = int(places["depth"].max())
        reach = min(depth, MAX_REACH)
        by_suspects = np.full(reach + 2, np.inf)
        if is_search:
            halvings = [max(count - 1, 0).bit_length() for count in range(reach + 2)]
            by_suspects = settings.visit_min * np.array(halvings, dtype=np.float64)
        counts = max(int(places["room"].max()), 0) + 1
        uncut = np.zeros((depth + 2, reach + 1, counts))
        all_cut = np.zeros((depth + 2, counts))
        kept = 1.0 - settings.guard_prevention
        return _place_cuts(places, by_suspects, kept, uncut, all_cut, np.zeros(uncut.shape[1:]))


def _shared(price: Floats, minutes: list[float], max_last: float) -> Floats:
    """Each phase's part of a price, by its minutes. The last phase's part is limited."""
    weights = np.array(minutes) + NOISE_SHARE * (sum(minutes) or 1.0) * np.array([0, 1, 1, 1])
    finite = np.where(np.isfinite(price), price, 0.0)
    last = np.minimum(finite * (weights[-1] / weights.sum()), max_last)
    parts = np.vstack([np.outer(weights[:-1] / weights[:-1].sum(), finite - last), last])
    return np.where(np.isfinite(price), parts, np.inf)


@lean_kernel
def _place_cuts(
    places: Records,
    by_suspects: Floats,
    kept: float,
    uncut: Floats,
    all_cut: Floats,
    costs: Floats,
) -> float:
    """The least cost of one phase. `kept` is the share of faults that a guard does not prevent.

    `costs[up, used]` is that of the section in hand and all behind it, if its cut lies `up`
    sections above it and the trail has `used` new breakers. By depth, `uncut` and `all_cut` add up
    the sections that leave a node: as they choose, and if that node cuts them all.
    """
    reach = costs.shape[0] - 1
    counts = costs.shape[1]
    for index in range(len(places) - 1, -1, -1):
        place = places[index]
        depth = place.depth
        stranded = place.stranded_behind
        suspects = 1
        cut = index
        for up in range(min(depth, reach) + 1):
            loss = place.eur_per_minute * stranded * min(place.minutes, by_suspects[suspects])
            loss = min(loss, kept * loss + place.guard_price)
            for used in range(counts):
                behind = uncut[depth + 1, min(up + 1, reach), used]
                costs[up, used] = loss + min(behind, place.node_price + all_cut[depth + 1, used])
            stranded += places[cut].stranded_above
            suspects += places[cut].is_suspect
            cut = places[cut].parent
        for used in range(counts):
            all_cut[depth + 1, used] = 0.0
            all_cut[depth, used] += costs[0, used]
            if_cut = place.cut_price + costs[0, used]
            if used < place.room:
                if_cut = min(if_cut, place.breaker_price + costs[0, used + 1])
            for up in range(min(depth + 1, reach) + 1):
                uncut[depth + 1, up, used] = 0.0
            for up in range(1, min(depth, reach) + 1):
                uncut[depth, up, used] += min(costs[up, used], if_cut)
    return float(costs[0, 0])
