"""One route as a page for a phone or a printer. It has no script and needs no network."""

import cmath
import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.instance import Instance
from gridwright.problems.inspection.report.sheets import Sheet
from gridwright.problems.inspection.report.stops import Stop
from gridwright.problems.wording import counted

if TYPE_CHECKING:
    import jinja2

# The map's own units. On a phone one is about half a pixel.
_WIDTH, _MIN_HEIGHT, _MARGIN = 720, 400, 50
_LABEL_RADIUS = 17
_LABEL_OFFSETS = [0j] + [
    cmath.rect(2.1 * _LABEL_RADIUS * ring, 2 * math.pi * step / (6 * ring))
    for ring in (1, 2, 3, 4)
    for step in range(6 * ring)
]
_MIN_SPAN_KM = 0.3
_MAX_LABELS = 120
_MIN_CROWD = 5
"""So many stops within two labels of one of them are a crowd, which gets a closer map."""
_MIN_SEGMENTS, _MAX_SEGMENTS, _SEGMENTS_IN_ALL = 600, 8000, 1_000_000
"""Of the roads behind a route. A plan of thousands of routes must not fill a disk."""


class _Map(NamedTuple):
    """Paths are SVG's. A mark is a stop's number, its place, and the place of its label."""

    width: int
    height: int
    roads: str
    rivers: str
    track: str
    depots: list[list[int]]
    marks: list[tuple[int, complex, complex | None]]
    scale: tuple[int, str]


class RoutePages:
    """Holds what the pages of all routes share."""

    def __init__(self, instance: Instance, routes: int) -> None:
        self._instance = instance
        self._segments = min(max(_SEGMENTS_IN_ALL // max(routes, 1), _MIN_SEGMENTS), _MAX_SEGMENTS)
        self._centre = instance.depots.start[0]
        self._layers = [self._flat(ends) for ends in instance.travel.background()]
        self._boxes = [
            (ends.min(axis=1).T.copy(), ends.max(axis=1).T.copy()) for ends in self._layers
        ]

    def page(self, sheet: Sheet, stops: Sequence[Stop], track: Floats | None) -> str:
        """There is no map without a `track`."""
        instance = self._instance
        return _template().render(
            route=sheet.route.name,
            depot=sheet.depot,
            visits=counted(len(sheet.customers), "visit"),
            km=float(sheet.leg_km.sum()),
            stops=stops,
            has_clock=instance.start_minute is not None,
            is_geographic=instance.geometry.is_geographic,
            maps=[] if track is None else self._maps(self._flat(sheet.position), self._flat(track)),
            label_radius=_LABEL_RADIUS,
            credit=instance.travel.credit,
        )

    def _flat(self, positions: Floats) -> Floats:
        """Km to the right and down."""
        flat: Floats = self._instance.geometry.flatten(positions, self._centre) * [1, -1]
        return flat

    def _maps(self, places: Floats, track: Floats) -> list[_Map]:
        """All visits, and a closer look at a crowd. A distant depot would shrink them to a dot."""
        visits = places[1:-1]
        framed = places if _span_km(places) <= 1.5 * _span_km(visits) else visits
        if len(visits) > _MAX_LABELS:
            return [self._map(framed, places, track, np.zeros(len(visits), np.bool_))]
        apart = np.linalg.norm(visits[:, None] - visits, axis=2) * _per_km(framed)
        is_near = apart < 4 * _LABEL_RADIUS
        is_crowd = is_near[is_near.sum(axis=1) >= _MIN_CROWD].any(axis=0)
        everyone = np.ones(len(visits), np.bool_)
        if not is_crowd.any() or 1.5 * _span_km(visits[is_crowd]) > _span_km(framed):
            return [self._map(framed, places, track, everyone)]
        return [
            self._map(framed, places, track, ~is_crowd),
            self._map(visits[is_crowd], places, track, is_crowd),
        ]

    def _map(self, framed: Floats, places: Floats, track: Floats, has_label: Flags) -> _Map:
        span = np.ptp(framed, axis=0)
        per_km = _per_km(framed)
        size = np.array([_WIDTH, max(span[1] * per_km + 2 * _MARGIN, _MIN_HEIGHT)])
        corner = framed.min(axis=0) + (span - size / per_km) / 2
        far = corner + size / per_km

        def drawn(flat: Floats) -> Ints:
            return np.asarray(np.rint((flat - corner) * per_km), np.int64)

        layers = []
        for ends, (low, high) in zip(self._layers, self._boxes, strict=True):
            is_seen = (high[0] >= corner[0]) & (low[0] <= far[0])
            is_seen &= (high[1] >= corner[1]) & (low[1] <= far[1])
            layers.append(_segments_path(drawn(ends[is_seen]), self._segments))
        line = drawn(track)
        visits = drawn(places[1:-1]) @ [1, 1j]
        return _Map(
            width=_WIDTH,
            height=round(size[1]),
            roads=layers[0],
            rivers=layers[1],
            track="M" + " ".join(map(str, line.ravel().tolist())),
            depots=drawn(places[[0, -1]]).tolist(),
            marks=list(_marks(visits.tolist(), has_label, complex(*size))),
            scale=_scale_bar(per_km),
        )


def _span_km(places: Floats) -> float:
    return max(float(np.ptp(places, axis=0).max()), _MIN_SPAN_KM)


def _per_km(framed: Floats) -> float:
    return (_WIDTH - 2 * _MARGIN) / _span_km(framed)


def _segments_path(ends: Ints, limit: int) -> str:
    """Segments that follow each other become one line. Of too many, the longest are kept."""
    length = np.abs(ends[:, 1] - ends[:, 0]).sum(axis=1)
    longest = np.sort(np.argsort(-length, kind="stable")[:limit])
    parts = []
    pen = None
    for start, end in ends[longest[length[longest] > 0]].tolist():
        move = "" if start == pen else f"M{start[0]} {start[1]}"
        parts.append(f"{move} {end[0]} {end[1]}")
        pen = end
    return "".join(parts)


def _marks(
    visits: list[complex], has_label: Flags, size: complex
) -> Iterator[tuple[int, complex, complex | None]]:
    """Each label takes the nearest free place on the map, or none."""
    taken: list[complex] = []

    def is_free(label: complex) -> bool:
        rest = size - label
        is_inside = min(label.real, label.imag, rest.real, rest.imag) >= _LABEL_RADIUS
        return is_inside and all(abs(label - other) >= 2 * _LABEL_RADIUS for other in taken[::-1])

    for number, place in enumerate(visits, 1):
        offsets = _LABEL_OFFSETS if has_label[number - 1] else []
        label = next(filter(is_free, (place + offset for offset in offsets)), None)
        if label is not None:
            taken.append(label)
        yield number, place, label


def _scale_bar(per_km: float) -> tuple[int, str]:
    """Its length on the map, and in words."""
    room_km = _WIDTH / 4 / per_km
    power = 10.0 ** math.floor(math.log10(room_km))
    km = max(power * factor for factor in (1, 2, 5) if factor == 1 or power * factor <= room_km)
    return round(km * per_km), f"{km:g} km" if km >= 1 else f"{1000 * km:g} m"


@cache
def _template() -> "jinja2.Template":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template("route.html.j2")
