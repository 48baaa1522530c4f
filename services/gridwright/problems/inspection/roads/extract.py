"""Reads the drivable ways of an OpenStreetMap file: XML, gzipped XML or PBF."""

import gzip
import io
import math
import zlib
from array import array
from collections.abc import Callable, Mapping, Sequence
from typing import Any
from xml.parsers import expat

import numpy as np

from gridwright.problems.arrays import Floats, Ints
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

WAY = np.dtype([("km_per_hour", "f8"), ("forward", "?"), ("backward", "?"), ("can_stop", "?")])
_ACCESS_TAGS = ("motorcar", "motor_vehicle", "vehicle", "access")
_NO_STOPPING = ("motorway", "motorway_link", "trunk_link")
_SMALLER_AREA = "cut out a smaller area, for example with `osmium extract`"
_CHUNK_BYTES = 2**20


class RoadError(ValueError):
    """The extract cannot be used."""


class Ways:
    """The drivable ways: a `WAY` record and a size for each, and their nodes end to end.

    `positions` is NaN for a node that the file lacks. `classes` holds every `highway` value seen.
    """

    def __init__(self, speeds: Mapping[str, float]) -> None:
        self._speeds = speeds
        self.records: list[tuple[float, bool, bool, bool]] = []
        self.sizes: list[int] = []
        self.nodes = array("q")
        self.positions: Floats = np.empty((0, 2))
        self.classes: set[str] = set()

    def add(self, tag: Callable[[str], str | None], nodes: Callable[[], Sequence[int]]) -> None:
        """Keep a way if a car may drive on it. Rivers are kept for the map, with a speed of 0."""
        highway = tag("highway") or ""
        self.classes.add(highway)
        if not highway and tag("waterway") in ("river", "canal"):
            self._keep((0.0, False, False, False), nodes())
        if not self._speeds.get(highway) or tag("area") == "yes":
            return
        if next(filter(None, map(tag, _ACCESS_TAGS)), None) == "no":
            return
        oneway = tag("oneway")
        if oneway is None and (
            highway == "motorway" or tag("junction") in ("roundabout", "circular")
        ):
            oneway = "yes"
        is_off_ground = any(tag(key) not in (None, "no") for key in ("bridge", "tunnel"))
        can_stop = not is_off_ground and highway not in _NO_STOPPING
        forward, backward = oneway != "-1", oneway not in ("yes", "true", "1")
        self._keep((self._speeds[highway], forward, backward, can_stop), nodes())

    def _keep(self, record: tuple[float, bool, bool, bool], nodes: Sequence[int]) -> None:
        self.records.append(record)
        self.sizes.append(len(nodes))
        self.nodes.extend(nodes)
        if len(self.nodes) > MAX_ROAD_NODES:
            raise RoadError(
                f"its roads have more than the limit of {MAX_ROAD_NODES:,} nodes; {_SMALLER_AREA}"
            )


def read_ways(data: bytes, speeds: Mapping[str, float]) -> Ways:
    ways = Ways(speeds)
    try:
        if data[4:15] == b"\n\tOSMHeader":
            _read_pbf(data, ways)
        else:
            _read_xml(data, ways)
    except RoadError:
        raise
    except (
        *(expat.ExpatError, gzip.BadGzipFile, zlib.error, EOFError),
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
    found: Any = osmium.FileProcessor(file, osmium.osm.WAY)
    for way in found.with_filter(osmium.filter.KeyFilter("highway", "waterway")):
        ways.add(way.tags.get, lambda way=way: [node.ref for node in way.nodes])  # type: ignore[misc]
    index = osmium.index.create_map("flex_mem")
    with osmium.io.Reader(file, osmium.osm.NODE | osmium.osm.WAY) as reader:
        handler = osmium.NodeLocationsForWays(index)
        handler.ignore_errors()
        osmium.apply(reader, handler)

    def position(node: int) -> tuple[float, float]:
        try:
            location = index.get(node)
        except (KeyError, TypeError):
            return math.nan, math.nan
        return (location.lon, location.lat) if location.valid() else (math.nan, math.nan)

    ids, entry = np.unique(ways.nodes, return_inverse=True)
    ways.positions = np.array([position(node) for node in ids.tolist()]).reshape(-1, 2)[entry]


def _read_xml(data: bytes, ways: Ways) -> None:
    ids = array("q")
    degrees = array("d")
    tags: dict[str, str] = {}
    nodes: list[int] = []
    is_deleted = False

    def start(element: str, attributes: dict[str, str]) -> None:
        nonlocal is_deleted
        if element == "nd":
            nodes.append(int(attributes["ref"]))
        elif element == "tag":
            tags[attributes["k"]] = attributes["v"]
        elif element == "node" and not _is_deleted(attributes):
            ids.append(int(attributes["id"]))
            degrees.extend((float(attributes["lon"]), float(attributes["lat"])))
        elif element == "way":
            tags.clear()
            nodes.clear()
            is_deleted = _is_deleted(attributes)

    def end(element: str) -> None:
        if element == "way" and not is_deleted:
            ways.add(tags.get, lambda: nodes)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.EntityDeclHandler = _refuse_entities
    file = io.BytesIO(data)
    stream = gzip.GzipFile(fileobj=file) if data.startswith(b"\x1f\x8b") else file
    _check_unpacked_size(stream)
    parser.ParseFile(stream)
    ways.positions = _look_up(np.array(ids), np.reshape(degrees, (-1, 2)), np.array(ways.nodes))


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


def _look_up(ids: Ints, degrees: Floats, wanted: Ints) -> Floats:
    """The positions of the wanted nodes; NaN for one that is absent or off the globe."""
    is_valid = (np.abs(degrees) <= (180, 90)).all(axis=1)
    ids = ids[is_valid]
    degrees = degrees[is_valid]
    if not len(ids):
        return np.full((len(wanted), 2), math.nan)
    order = np.argsort(ids)
    row = order[np.searchsorted(ids, wanted, sorter=order).clip(max=len(ids) - 1)]
    return np.where((ids[row] == wanted)[:, None], degrees[row], math.nan)
