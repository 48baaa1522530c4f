"""Reads the drivable ways of an OpenStreetMap file: PBF, or XML that may be compressed."""

import bz2
import contextlib
import gzip
import io
import math
import zlib
from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any
from xml.parsers import expat

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.roads import tags
from gridwright.problems.inspection.roads.tags import Access, Tag
from gridwright.problems.inspection.roads.turns import Restriction
from gridwright.tables.sources.grid import MAX_UNPACKED_BYTES

DEFAULT_KM_PER_HOUR = {
    "motorway": 80.0,
    "trunk": 60.0,
    "primary": 40.0,
    "secondary": 35.0,
    "tertiary": 30.0,
    "unclassified": 25.0,
    "residential": 20.0,
    "road": 20.0,
    "living_street": 10.0,
    "service": 10.0,
    "motorway_link": 40.0,
    "trunk_link": 30.0,
    "primary_link": 30.0,
    "secondary_link": 30.0,
    "tertiary_link": 30.0,
}
MAX_ROAD_NODES = 3_000_000

_WAY_FLAGS = ("forward", "backward", "can_stop", "restricted_forward", "restricted_backward")
WAY = np.dtype([("km_per_hour", "f8"), *((name, "?") for name in _WAY_FLAGS)])
_RIVER = tags.WayUse(Access.CLOSED, Access.CLOSED, can_stop=False)
_SMALLER_AREA = "cut out a smaller area, for example with `osmium extract`"
_CHUNK_BYTES = 2**20


class RoadError(ValueError):
    """The extract cannot be used."""


class Ways:
    """The roads: an id, a `WAY` record and a size for each, and their nodes end to end.

    `positions` is NaN for a node that the file lacks. `classes` holds every `highway` value seen.
    The legal rules also keep closed roads, barriers by node, and turn restrictions.
    """

    def __init__(self, speeds: Mapping[str, float], *, is_legal: bool = False) -> None:
        self._speeds = speeds
        self.is_legal = is_legal
        self.ids = array("q")
        self.records: list[tuple[float | bool, ...]] = []
        self.sizes: list[int] = []
        self.nodes = array("q")
        self.positions: Floats = np.empty((0, 2))
        self.classes: set[str] = set()
        self.barriers: dict[int, Access] = {}
        self.restrictions: list[Restriction] = []
        self.unapplied_restrictions = 0

    def add(self, tag: Tag, nodes: Callable[[], Sequence[int]], way_id: int = 0) -> None:
        """Keep a way if it is a road for cars. Rivers are kept for the map, with a speed of 0."""
        highway = tag("highway") or ""
        self.classes.add(highway)
        if not highway and tag("waterway") in ("river", "canal"):
            self._keep(way_id, 0.0, _RIVER, nodes())
        if not self._speeds.get(highway) or tag("area") == "yes":
            return
        if use := tags.legal_use(tag) if self.is_legal else tags.basic_use(tag):
            self._keep(way_id, self._speeds[highway], use, nodes())

    def add_barrier(self, tag: Tag, node_id: int) -> None:
        if self.is_legal:
            self.barriers[node_id] = tags.barrier_access(tag)

    def add_relation(self, tag: Tag, members: Iterable[tuple[str, str, int]]) -> None:
        """Each member is a role, a type (n, w or r) and an id."""
        if not self.is_legal or not (kind := tags.turn_restriction(tag)):
            return
        ids: dict[tuple[str, str], list[int]] = {}
        for role, member_type, member_id in members:
            ids.setdefault((role, member_type), []).append(member_id)
        if ("via", "w") in ids:
            self.unapplied_restrictions += 1
        elif {("from", "w"), ("via", "n"), ("to", "w")} <= ids.keys():
            via = ids["via", "n"][0]
            self.restrictions.append(Restriction(kind, ids["from", "w"], via, ids["to", "w"]))

    def _keep(self, way_id: int, speed: float, use: tags.WayUse, nodes: Sequence[int]) -> None:
        is_open = (access != Access.CLOSED for access in use[:2])
        is_restricted = (access == Access.RESTRICTED for access in use[:2])
        self.ids.append(way_id)
        self.records.append((speed, *is_open, use.can_stop, *is_restricted))
        self.sizes.append(len(nodes))
        self.nodes.extend(nodes)
        if len(self.nodes) > MAX_ROAD_NODES:
            raise RoadError(
                f"its roads have more than the limit of {MAX_ROAD_NODES:,} nodes; {_SMALLER_AREA}"
            )


class _Places:
    """The positions of nodes, as a file gives them."""

    def __init__(self) -> None:
        self._ids = array("q")
        self._degrees = array("d")

    def add(self, node_id: int, longitude: float, latitude: float) -> None:
        self._ids.append(node_id)
        self._degrees.extend((longitude, latitude))

    def of(self, wanted: Ints) -> Floats:
        """NaN for a node that is absent or off the globe."""
        degrees = np.reshape(self._degrees, (-1, 2))
        is_valid = (np.abs(degrees) <= (180, 90)).all(axis=1)
        ids, degrees = np.array(self._ids)[is_valid], degrees[is_valid]
        if not len(ids):
            return np.full((len(wanted), 2), math.nan)
        order = np.argsort(ids)
        row = order[np.searchsorted(ids, wanted, sorter=order).clip(max=len(ids) - 1)]
        return np.where((ids[row] == wanted)[:, None], degrees[row], math.nan)


def read_ways(data: bytes, speeds: Mapping[str, float], *, is_legal: bool = False) -> Ways:
    ways = Ways(speeds, is_legal=is_legal)
    try:
        if data[4:15] == b"\n\tOSMHeader":
            _read_pbf(data, ways)
        else:
            _read_xml(data, ways)
    except RoadError:
        raise
    except (
        *(expat.ExpatError, OSError, zlib.error, EOFError),
        *(RuntimeError, LookupError, ValueError, OverflowError),
    ) as error:
        cause = f"the attribute {error} is missing" if isinstance(error, KeyError) else error
        raise RoadError(
            f"the file is damaged, or is no OpenStreetMap extract in PBF or XML form ({cause})"
        ) from None
    return ways


def _read_pbf(data: bytes, ways: Ways) -> None:
    try:
        import osmium
    except ImportError:
        raise RoadError(
            "a PBF file needs osmium: pip install 'gridwright[roads]', or give the roads as XML"
        ) from None

    file = osmium.io.FileBuffer(data, "pbf")
    places = _Places()

    def each(kind: Any, *keys: str) -> Any:
        found = osmium.FileProcessor(file, kind)
        return found.with_filter(osmium.filter.KeyFilter(*keys)) if keys else found

    def place(node_id: int, location: Any) -> None:
        if location.valid():
            places.add(node_id, location.lon, location.lat)

    def nodes_of(way: Any) -> list[int]:
        if ways.is_legal and len(way.nodes) and way.nodes[0].location.valid():
            for node in way.nodes:
                place(node.ref, node.location)
        return [node.ref for node in way.nodes]

    for way in each(osmium.osm.WAY, "highway", "waterway"):
        ways.add(dict(way.tags).get, partial(nodes_of, way), way.id)
    for node in each(osmium.osm.NODE, "barrier"):
        ways.add_barrier(node.tags.get, node.id)
    for relation in each(osmium.osm.RELATION, "type"):
        ways.add_relation(relation.tags.get, ((m.role, m.type, m.ref) for m in relation.members))
    index = osmium.index.create_map("flex_mem")
    with osmium.io.Reader(file, osmium.osm.NODE | osmium.osm.WAY) as reader:
        handler = osmium.NodeLocationsForWays(index)
        handler.ignore_errors()
        osmium.apply(reader, handler)
    ids = np.unique(ways.nodes)
    for node_id in ids[ids >= 0].tolist():
        with contextlib.suppress(KeyError):
            place(node_id, index.get(node_id))
    if ways.is_legal and (ids < 0).any():  # Editors number new nodes so; the index holds none.
        for node in each(osmium.osm.NODE):
            if node.id < 0:
                place(node.id, node.location)
    ways.positions = places.of(np.array(ways.nodes))


def _read_xml(data: bytes, ways: Ways) -> None:
    places = _Places()
    own: dict[str, str] = {}
    found: dict[str, str] = {}
    nodes: list[int] = []
    members: list[tuple[str, str, int]] = []

    def start(element: str, attributes: dict[str, str]) -> None:
        nonlocal own
        if element == "nd" and ("ref" in attributes or not members):
            nodes.append(int(attributes["ref"]))
            if ways.is_legal and "lat" in attributes:
                places.add(nodes[-1], float(attributes["lon"]), float(attributes["lat"]))
        elif element == "tag":
            found[attributes["k"]] = attributes["v"]
        elif element == "member" and ways.is_legal:
            role = attributes.get("role", "")
            members.append((role, attributes["type"][:1], int(attributes["ref"])))
        elif element in ("node", "way", "relation"):
            own = attributes
            found.clear()
            nodes.clear()
            members.clear()

    def end(element: str) -> None:
        if element not in ("node", "way", "relation") or _is_deleted(own):
            return
        if element == "node":
            places.add(int(own["id"]), float(own["lon"]), float(own["lat"]))
            if "barrier" in found:
                ways.add_barrier(found.get, int(own["id"]))
        elif element == "way":
            ways.add(found.get, lambda: nodes, int(own.get("id", 0)))
        else:
            ways.add_relation(found.get, members)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.EntityDeclHandler = _refuse_entities
    stream: io.BufferedIOBase = io.BytesIO(data)
    if data.startswith(b"\x1f\x8b"):
        stream = gzip.GzipFile(fileobj=stream)
    elif data.startswith(b"BZh"):
        stream = bz2.BZ2File(stream)
    _check_unpacked_size(stream)
    parser.ParseFile(stream)
    ways.positions = places.of(np.array(ways.nodes))


def _is_deleted(attributes: Mapping[str, str]) -> bool:
    """Map editors keep deleted objects in the file."""
    return attributes.get("action") == "delete" or attributes.get("visible") == "false"


def _refuse_entities(*declaration: object) -> None:
    raise ValueError("it declares an XML entity")


def _check_unpacked_size(stream: io.BufferedIOBase) -> None:
    while stream.read(_CHUNK_BYTES):
        if stream.tell() > MAX_UNPACKED_BYTES:
            limit = MAX_UNPACKED_BYTES // 2**20
            raise RoadError(f"it unpacks to more than the limit of {limit} MB; {_SMALLER_AREA}")
    stream.seek(0)
