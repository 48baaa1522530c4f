import gzip
import json
import math
import random
import sys

import numpy as np
import osmium
import pytest

import gridwright
from gridwright.problems.inspection.generator import GeneratorParameters
from gridwright.problems.inspection.problem import PROBLEM
from gridwright.problems.inspection.roads import cache, extract
from gridwright.problems.loading import load
from gridwright.tables import InputError
from tests.cases import case
from tests.problems.inspection.streets import (
    Streets,
    all_legs,
    on_streets,
    plain_legs,
    random_position,
    random_streets,
)

KM = 0.0089932
"""Degrees, on the equator."""
TOWN = case("extended/inspection", "river-town")
TOWN_XML = (TOWN / "roads.osm").read_bytes()


def triangle(tags, **tables):
    """The minutes between two corners 1 km apart, both ways: direct, or round in 6 minutes."""
    nodes = {1: (0.0, 0.0), 2: (KM, 0.0), 3: (KM / 2, KM * math.sqrt(0.75))}
    streets = Streets(nodes, [([1, 2], tags), ([1, 3, 2], {"highway": "residential"})])
    minutes, _ = all_legs(load(PROBLEM, on_streets(streets.xml, [nodes[1], nodes[2]], **tables)))
    return pytest.approx((minutes[0, 1], minutes[1, 0]), abs=1e-3)


def town_with(roads):
    message = load(PROBLEM, TOWN).message
    message.roads = roads
    return message


@pytest.fixture(scope="module")
def town_pbf(tmp_path_factory):
    path = tmp_path_factory.mktemp("roads") / "roads.osm.pbf"
    with osmium.SimpleWriter(path) as writer:
        for item in osmium.FileProcessor(TOWN / "roads.osm"):
            writer.add(item)
    return path.read_bytes()


def test_legs_agree_with_plain_dijkstra():
    compared = 0
    for seed in range(25):
        rng = random.Random(seed)
        streets = random_streets(rng, size=5)
        positions = [random_position(rng, size=5) for _ in range(6)]
        if plain := plain_legs(streets, positions):
            message = on_streets(
                streets.xml, positions, settings={"max_snap_km": 9, "road_rules": "basic"}
            )
            found = np.stack(all_legs(load(PROBLEM, message)), axis=2)
            assert found == pytest.approx(np.array(plain), abs=1e-7)
            compared += 1
    assert compared >= 15


@pytest.mark.parametrize(
    ("tags", "there", "back"),
    [
        ({}, 1.5, 1.5),
        *(({"oneway": value}, 1.5, 6) for value in ("yes", "true", "1")),
        ({"oneway": "-1"}, 6, 1.5),
        ({"oneway": "reversible"}, 1.5, 1.5),
        ({"junction": "roundabout"}, 1.5, 6),
        ({"junction": "circular", "oneway": "no"}, 1.5, 1.5),
        ({"highway": "motorway"}, 0.75, 6),
        ({"highway": "motorway_link"}, 1.5, 1.5),
        ({"highway": "tertiary_link"}, 2, 2),
        ({"highway": "footway"}, 6, 6),
        ({"area": "yes"}, 6, 6),
        ({"access": "no"}, 6, 6),
        ({"access": "no", "motorcar": "yes"}, 1.5, 1.5),
        ({"access": "yes", "vehicle": "no"}, 6, 6),
        ({"access": "private"}, 1.5, 1.5),
    ],
)
def test_tags_set_the_speed_and_direction(tags, there, back):
    settings = {"road_rules": "basic"}
    assert (there, back) == triangle({"highway": "primary"} | tags, settings=settings)


@pytest.mark.parametrize(("highway", "speed", "minutes"), [("primary", 0, 6), ("track", 60, 1)])
def test_the_table_of_speeds_closes_and_opens_roads(highway, speed, minutes):
    speeds = [{"highway": highway, "km_per_hour": speed}]
    assert (minutes, minutes) == triangle({"highway": highway}, speeds=speeds)


def test_of_two_equally_fast_paths_the_shorter_wins():
    # On the equator, 1 km at 10 km/h takes as long as 3 km and back 2 km at 50 km/h.
    nodes = {1: (0.0, 0.0), 2: (0.01, 0.0), 3: (0.03, 0.0)}
    ways = [([1, 3, 2], {"highway": "trunk", "bridge": "yes"}), ([1, 2], {"highway": "service"})]
    speeds = [{"highway": "trunk", "km_per_hour": 50}]
    for listed in (ways, ways[::-1]):
        message = on_streets(Streets(nodes, listed).xml, [nodes[1], nodes[2]], speeds=speeds)
        assert all_legs(load(PROBLEM, message))[1][0, 1] == pytest.approx(0.01 / KM, rel=1e-5)


def test_roads_cross_the_date_line():
    streets = Streets({1: (180 - KM, 0.0), 2: (KM - 180, 0.0)}, [([1, 2], {"highway": "road"})])
    message = on_streets(streets.xml, [(180 - KM / 2, 0.001), (KM / 2 - 180, -0.001)])
    assert all_legs(load(PROBLEM, message))[1][0, 1] == pytest.approx(1, abs=1e-4)


def test_every_form_of_the_file_gives_the_same_legs(town_pbf):
    edited = TOWN_XML.replace(b'id="', b'id="-').replace(b'ref="', b'ref="-')
    want = all_legs(load(PROBLEM, TOWN))[0]
    for roads in (town_pbf, gzip.compress(TOWN_XML), edited):
        assert all_legs(load(PROBLEM, town_with(roads)))[0] == pytest.approx(want)


def test_a_segment_with_a_missing_node_is_skipped():
    without_bridgehead = TOWN_XML.replace(b'<node id="5" ', b'<node id="55" ')
    loaded = load(PROBLEM, town_with(without_bridgehead))
    assert loaded.instance.is_reachable.tolist() == [True, False, True, True, True, False]
    assert "a node is missing: 2" in "".join(loaded.warnings)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda pbf: pbf[: len(pbf) - 40], "damaged"),
        (lambda pbf: pbf[:-60] + bytes(60), "damaged"),
        (lambda pbf: random.Random(0).randbytes(999), "damaged"),
        (lambda pbf: TOWN_XML[:1500], "damaged"),
        (lambda pbf: gzip.compress(TOWN_XML)[:-30], "damaged"),
        (lambda pbf: TOWN_XML.replace(b' lat="0.0000000"', b""), "'lat' is missing"),
        (lambda pbf: b'<!DOCTYPE osm [<!ENTITY a "b">]><osm>&a;</osm>', "entity"),
        (lambda pbf: b"<html>Not found</html>", "no drivable road"),
        (lambda pbf: TOWN_XML.replace(b'lon="10.', b'lon="11.'), "does not cover the customers"),
    ],
)
def test_a_useless_extract_is_refused_with_the_cause(town_pbf, damage, words):
    with pytest.raises(InputError, match=f"^roads.*{words}"):
        load(PROBLEM, town_with(damage(town_pbf)))


@pytest.mark.parametrize(("limit", "value"), [("MAX_ROAD_NODES", 9), ("MAX_UNPACKED_BYTES", 999)])
def test_an_extract_past_a_limit_is_refused(monkeypatch, limit, value):
    monkeypatch.setattr(extract, limit, value)
    with pytest.raises(InputError, match=r"more than the limit .* smaller area"):
        load(PROBLEM, TOWN)


def test_without_osmium_xml_is_read_and_pbf_names_the_extra(monkeypatch, town_pbf):
    monkeypatch.setitem(sys.modules, "osmium", None)
    assert "roads" in PROBLEM.features(load(PROBLEM, TOWN).instance)
    with pytest.raises(InputError, match=r"gridwright\[roads\]"):
        load(PROBLEM, town_with(town_pbf))


def test_a_depot_far_from_roads_and_planar_positions_are_refused():
    message = town_with(TOWN_XML)
    message.depots[0].latitude = 0.5
    with pytest.raises(InputError, match="depots, row 1, column latitude: the depot has no road"):
        load(PROBLEM, message)
    planar = load(PROBLEM, "example:hand-3").message
    planar.roads = TOWN_XML
    with pytest.raises(InputError, match="needs positions in latitude and longitude"):
        load(PROBLEM, planar)


def test_the_cache_is_by_content_and_survives_damage(monkeypatch, tmp_path):
    monkeypatch.setenv("GRIDWRIGHT_CACHE_DIR", str(tmp_path))
    calls = []

    def fetch(byte):
        derive = lambda: calls.append(byte) or [np.array([byte])]  # noqa: E731
        return cache.cached("test", [bytes([byte]) * 60_000], derive)[0].tolist()

    assert [fetch(1), fetch(2), fetch(1), calls] == [[1], [2], [1], [1, 2]]
    for file in (tmp_path / "roads").iterdir():
        file.write_bytes(file.read_bytes()[:99])
    assert [fetch(1), calls] == [[1], [1, 2, 1]]


def test_the_geojson_and_the_map_follow_the_roads_and_give_credit(tmp_path):
    gridwright.evaluate("inspection", TOWN, TOWN / "plans" / "optimal.csv").write(tmp_path)
    collection = json.loads((tmp_path / "routes.geojson").read_text(encoding="utf-8"))
    steps = np.abs(np.diff(collection["features"][0]["geometry"]["coordinates"], axis=0)) / KM
    assert (steps.min(axis=1).max(), steps.sum()) == pytest.approx((0, 6), abs=1e-4)
    assert collection["attribution"] == "© OpenStreetMap contributors"
    assert collection["attribution"] in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_plan_with_no_path_has_no_objective_but_is_written(tmp_path):
    solution = gridwright.evaluate("inspection", TOWN, TOWN / "plans" / "island.csv")
    solution.write(tmp_path)
    result = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))
    assert (result["status"], result["objective"]) == ("infeasible", None)
    assert "no way from depot D to F" in result["violations"][0]["message"]


def test_generated_streets_repeat_with_the_seed_and_reach_everyone():
    parameters = GeneratorParameters(200, city_radius_km=1, roads=True, appointment_share=0.2)
    message = PROBLEM.generate(parameters, 1)
    assert message == PROBLEM.generate(parameters, 1)
    loaded = load(PROBLEM, message)
    assert (set(PROBLEM.features(loaded.instance)), loaded.warnings) == ({"roads", "windows"}, [])
