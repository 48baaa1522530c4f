"""The instance as the search sees it: sites with prizes and neighbours, and no distance matrix."""

import math
import threading
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.problems.inspection.roads.travel_table import TravelTable
from gridwright_plugins.inspection._auto import records
from gridwright_plugins.inspection._auto.labels import leg_source
from gridwright_plugins.inspection._auto.records import SLACK_MINUTES, LegMemo, Records
from gridwright_plugins.inspection._auto.timed_routes import fill_legs

_NEAR_NEIGHBOURS = 32
_FAR_NEIGHBOURS, _FAR_SAMPLING = 16, 8
# With no more sites than these, any other may be a neighbour, wherever its coordinates put it.
_MAX_RANKED_ON_ROADS, _MAX_RANKED_IN_TABLE = 256, 2000
_MAX_SMALL_INSTANCE = 200
_MAX_MEMO_PAIRS, _MIN_MEMO_STRIDE = 2**21, 257
_SCATTER_KM = 1e-6
"""Without a millimetre of noise, all the flats of one block would get the same few neighbours."""
_SAME_PLACE_MINUTES = 1e-9
"""A shorter drive is rounding: the two customers are at one address."""
_MIN_GAIN_SHARE = 1e-10
"""Of a typical return. A smaller gain is rounding."""


class Tour(NamedTuple):
    """A route through sites, and its cost beside the pay for the visits."""

    depot: int
    stops: Ints
    cost: float


def is_timed(instance: Instance) -> bool:
    """Whether the instance needs the timed route model."""
    return bool(instance.network or instance.stop_minutes or _has_clock(instance))


def searched_customers(instance: Instance) -> Ints:
    """Those who pay. The other candidates rarely help, unless there are waits or missing legs."""
    travel = instance.travel
    paying = instance.paying
    lacks_legs = isinstance(travel, TravelTable) and not travel.is_complete
    often_waits = 2 * np.count_nonzero(instance.windows[paying, 0]) > len(paying)
    is_small = len(instance.candidates) <= _MAX_SMALL_INSTANCE
    return instance.candidates if is_small or lacks_legs or often_waits else paying


class Network:
    """Customers as sites, numbered so that close ones are close in memory too.

    `sites` ends with each depot's start and end. A required site's prize includes a bonus that
    outweighs all else. `neighbour_minutes` holds the legs from each site to its `neighbours`,
    and `spacing` the usual minutes between stops.
    """

    def __init__(self, instance: Instance, customers: Ints) -> None:
        self.instance = instance
        self.is_timed = is_timed(instance)
        self.shifts = instance.depot_shift_minutes + SLACK_MINUTES
        coordinates = instance.travel.coordinates(np.append(customers, instance.depot_points))
        own = coordinates[: len(customers)]
        scattered = own + np.random.default_rng(0).normal(0, _SCATTER_KM, own.shape)
        order = KDTree(scattered).indices
        self.customer = customers[order]
        self.points = own[order]
        self._instance_point = np.append(self.customer, instance.depot_points)
        self.sites = self._site_records()
        self.terms = _terms_record(instance)
        self._memos = threading.local()
        coordinates[: len(customers)] = self.points
        self._place_sites(coordinates, 0.0 if instance.network else instance.minutes_per_km)
        if self.is_timed:
            self._connect_timed(coordinates, scattered[order])
        else:
            chord_km, self.neighbours = _nearest(scattered[order], _NEAR_NEIGHBOURS)
            self.neighbour_minutes = instance.minutes_per_km * chord_km
            self.spacing = instance.minutes_per_km * self._spacing_km()
        self.sites["prize"][: len(self)] += self._bonus() * instance.is_required[self.customer]

    def __len__(self) -> int:
        return len(self.customer)

    def room(self, tours: Iterable[Tour] = ()) -> Ints:
        """How many more routes each depot may send; the last entry is for all together."""
        caps = np.append(self.instance.depots.max_routes, self.instance.route_cap)
        room: Ints = np.minimum(caps, len(self)).astype(np.int64)
        for tour in tours:
            room[tour.depot] -= 1
            room[-1] -= 1
        return room

    def depot_minutes(self, depot: int, sites: Ints) -> tuple[Floats, Floats]:
        """The legs from a depot to each site, with parking, and those back."""
        start = np.full(len(sites), len(self) + 2 * depot)
        return self._legs(start, sites)[0], self._legs(sites, start + 1)[0]

    def memo(self) -> LegMemo | None:
        """This thread's own."""
        if not self.is_timed:
            return None
        if not hasattr(self._memos, "pairs"):
            size = min(2 ** math.ceil(2 * math.log2(len(self.sites))), _MAX_MEMO_PAIRS)
            self._memos.pairs = np.zeros(size, records.PAIR)
        return LegMemo(*self._labels, self._memos.pairs)

    def profit(self, tour: Tour) -> float:
        return float(self.instance.prize[self.customer[tour.stops]].sum()) - tour.cost

    def value(self, tours: Sequence[Tour]) -> float:
        """The profit, with the bonus for required visits."""
        prizes = self.sites["prize"][stops_of(tours)].tolist()
        return math.fsum([*prizes, *(-tour.cost for tour in tours)])

    def plan(self, tours: Iterable[Tour]) -> Plan:
        """The tours as a plan, the most profitable first."""
        ordered = sorted(tours, key=self.profit, reverse=True)
        return Plan.numbered((tour.depot, self.customer[tour.stops]) for tour in ordered)

    def _site_records(self) -> Records:
        instance = self.instance
        customer = self.customer
        kind = records.TIMED_SITE if self.is_timed else records.STRAIGHT_SITE
        sites = np.zeros(len(self._instance_point), kind)
        own = sites[: len(customer)]
        own["prize"], own["reach"] = instance.prize[customer], instance.reach_minutes[customer]
        own["service"] = instance.customers.service_minutes[customer]
        if self.is_timed:
            sites["location"] = -1  # A crew parks at its first stop, even at the depot's location.
            own["location"] = instance.travel.location[customer]
            own["earliest"], own["latest"] = instance.windows[customer].T
            own["latest"] += SLACK_MINUTES
            own["parking"] = instance.stop_minutes
        return sites

    def _place_sites(self, coordinates: Floats, minutes_per_unit: float) -> None:
        self.sites["x"], self.sites["y"], self.sites["z"] = minutes_per_unit * coordinates.T

    def _connect_timed(self, coordinates: Floats, scattered: Floats) -> None:
        """Rank neighbours by the minutes there and back, and learn the usual leg from them."""
        instance = self.instance
        terms = self.terms
        count = len(self)
        terms["source"], self._labels, self.sites["place"] = leg_source(
            instance, self._instance_point
        )
        stride = max(_MAX_MEMO_PAIRS // len(self.sites), _MIN_MEMO_STRIDE)
        terms["memo_stride"] = min(stride, len(self.sites))
        is_table = isinstance(instance.travel, TravelTable)
        is_few = count <= (_MAX_RANKED_IN_TABLE if is_table else _MAX_RANKED_ON_ROADS)
        pool = _nearest(scattered, count if is_few else _NEAR_NEIGHBOURS)[1].astype(np.int64)
        site = np.broadcast_to(np.arange(count)[:, None], pool.shape)
        minutes, km = (part.reshape(pool.shape) for part in self._legs(site.ravel(), pool.ravel()))
        back = self._legs(pool.ravel(), site.ravel())[0].reshape(pool.shape)
        order = np.argsort(np.nan_to_num(minutes, posinf=1e30) + np.nan_to_num(back, posinf=1e30))
        kept = np.arange(count)[:, None], order[:, : _NEAR_NEIGHBOURS + _FAR_NEIGHBOURS]
        pool = pool[kept]
        minutes, km = minutes[kept], km[kept]
        self.neighbours = pool.astype(np.uint32)
        self.neighbour_minutes = minutes

        driving = minutes - instance.stop_minutes
        is_apart = np.isfinite(driving) & (driving > _SAME_PLACE_MINUTES)
        if not is_apart.any():
            self.spacing = float(self.sites["reach"][0]) / 2
            return
        self.spacing = float(driving[is_apart & (np.cumsum(is_apart, axis=1) <= 4)].mean())
        km_per_minute = km[is_apart].sum() / driving[is_apart].sum()
        terms["minute_cost"] = terms["crew_minute_cost"] + terms["km_cost"] * km_per_minute
        if terms["source"] == records.HUB_LABELS:
            # Chords at the fastest pace seen rule out legs before their labels are read.
            sample = slice(None, None, 1 + count // 2000)
            chord = np.linalg.norm(self.points[sample, None] - self.points[pool[sample]], axis=2)
            is_long = is_apart[sample] & (chord > 0)
            paces = driving[sample][is_long] / chord[is_long]
            self._place_sites(coordinates, float(paces.min()) if len(paces) else 0.0)

    def _legs(self, origins: Ints, destinations: Ints) -> tuple[Floats, Floats]:
        if not self.is_timed:
            legs = self.instance.legs(*self._instance_point[[origins, destinations]])
            return legs.minutes, legs.km
        found = np.empty((len(origins), 2))
        ends = np.column_stack([origins, destinations])
        fill_legs(*self._labels, self.terms, self.sites, ends, found)
        return found[:, 0], found[:, 1]

    def _spacing_km(self) -> float:
        """The mean distance from a place to its nearest four; a block of flats is one place."""
        places = np.unique(self.points, axis=0)
        if len(places) == 1:
            return float(self.instance.reach_km[self.customer[0]]) / 2
        sample = places[:: 1 + len(places) // 2000]
        return float(KDTree(places).query(sample, k=range(2, min(len(places), 5) + 1))[0].mean())

    def _bonus(self) -> float:
        """More than leaving out a required visit could save."""
        instance = self.instance
        own = self.sites[: len(self)]
        minutes = float(own["reach"].sum())
        if self.is_timed:
            minutes += len(self) * instance.stop_minutes + own["earliest"].max()
            if rest := instance.crew_break:
                minutes += rest.earliest_minute + rest.minutes
        route_cost = float(self.terms["minute_cost"][0]) * min(instance.shift_minutes, minutes)
        total = float(np.abs(own["prize"]).sum()) + route_cost + instance.cost_per_route
        return 2 * total + instance.money_scale


def stops_of(tours: Sequence[Tour]) -> Ints:
    return np.concatenate([np.empty(0, np.int64), *(tour.stops for tour in tours)])


def _has_clock(instance: Instance) -> bool:
    return instance.has_windows or instance.has_break


def _terms_record(instance: Instance) -> Records:
    terms = np.zeros(1, records.TERMS)
    rest = instance.crew_break
    terms["route_cost"], terms["km_cost"] = instance.cost_per_route, instance.cost_per_km
    terms["crew_minute_cost"] = instance.cost_per_hour / 60
    terms["minute_cost"] = terms["min_minute_cost"] = instance.min_cost_per_minute
    terms["min_gain"] = _MIN_GAIN_SHARE * instance.money_scale
    terms["km_per_minute"] = 1 / instance.minutes_per_km
    terms["curvature"] = instance.geometry.curvature / instance.minutes_per_km**2
    terms["restricted_step"] = getattr(instance.travel, "restricted_step", math.inf)
    terms["has_clock"] = _has_clock(instance)
    terms["has_shifts"] = instance.depots.shift_minutes is not None
    terms["break_minutes"] = rest.minutes if rest else math.inf
    terms["break_earliest"] = rest.earliest_minute if rest else 0.0
    terms["break_latest"] = rest.latest_minute + SLACK_MINUTES if rest else math.inf
    return terms


def _nearest(points: Floats, near: int) -> tuple[Floats, records.Indices]:
    """Each point's nearest others, then a few from a thinned set, which reach out of a crowd."""
    count = len(points)
    is_crowd = count > max(2 * _FAR_NEIGHBOURS * _FAR_SAMPLING, near)
    near = min(count - 1, near if is_crowd else near + _FAR_NEIGHBOURS)
    distance, found = KDTree(points).query(points, k=range(2, near + 2) if near else [1])
    if is_crowd:
        skipped = near // _FAR_SAMPLING
        ranks = range(skipped + 1, skipped + _FAR_NEIGHBOURS + 1)
        far_distance, far = KDTree(points[::_FAR_SAMPLING]).query(points, k=ranks)
        distance = np.hstack([distance, far_distance])
        found = np.hstack([found, _FAR_SAMPLING * far])
    return distance, np.ascontiguousarray(found, np.uint32)
