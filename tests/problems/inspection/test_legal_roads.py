"""The rules of `road_rules=legal`."""

import bz2
import json
import math
import random

import numpy as np
import osmium
import pytest

import gridwright
from gridwright import tables
from gridwright.problems.inspection.problem import PROBLEM
from gridwright.problems.inspection.report.sheets import route_paths
from gridwright.problems.inspection.roads.graph import build_graph
from gridwright.problems.loading import load
from gridwright.tables import InputError
from gridwright_plugins.inspection._auto.network import Network
from tests.cases import case
from tests.problems.inspection import legal
from tests.problems.inspection.streets import Streets, all_legs, on_streets, random_position
from tests.problems.inspection.test_roads import KM, triangle

ROAD = {"highway": "residential"}


def in_km(nodes, ways, **rules):
    places = {id: (round(KM * x, 7), round(KM * y, 7)) for id, (x, y) in nodes.items()}
    return Streets(places, [(path, ROAD | dict(*tags)) for path, *tags in ways], **rules)


def km_between(streets, *nodes, roads=None, **settings):
    message = on_streets(roads or streets.xml, [streets.nodes[n] for n in nodes], settings=settings)
    return all_legs(load(PROBLEM, message))[1].round(3)


def junction(*restrictions):
    """West to east through node 2, with a street north; the east arm has a bend, and ends."""
    nodes = {1: (0, 0), 2: (1, 0), 3: (1, 1), 4: (2, 0), 5: (3, 0)}
    return in_km(nodes, [([1, 2],), ([2, 3],), ([2, 4, 5],)], restrictions=list(restrictions))


def short_cut(**node_tags):
    """From 1 to 3 is 1 km through node 2, or 5 km round."""
    nodes = {1: (0, 0), 2: (0.5, 0), 3: (1, 0), 4: (0, 2), 5: (1, 2)}
    return in_km(nodes, [([1, 2, 3],), ([1, 4, 5, 3],)], node_tags={2: node_tags})


@pytest.mark.parametrize(
    ("tags", "there", "back"),
    [
        *(({"access": value}, 6, 6) for value in (*legal.CLOSED, *legal.RESTRICTED)),
        ({"access": "no;yes"}, 1.5, 1.5),
        ({"access": "private", "motor_vehicle": "permissive"}, 1.5, 1.5),
        ({"service": "emergency_access"}, 6, 6),
        ({"smoothness": "impassable"}, 6, 6),
        ({"oneway": "reversible"}, 6, 6),
        ({"oneway:motor_vehicle": "yes"}, 1.5, 6),
        ({"oneway": "yes", "oneway:motorcar": "no"}, 1.5, 1.5),
        ({"motor_vehicle:forward": "no"}, 6, 1.5),
        ({"motor_vehicle:backward": "destination"}, 1.5, 6),
    ],
)
def test_tags_close_a_way_or_a_direction(tags, there, back):
    assert (there, back) == triangle({"highway": "primary"} | tags)


@pytest.mark.parametrize(
    ("tags", "km"),
    [
        *(({"barrier": kind}, 5) for kind in ("bollard", "block", "chain")),
        *(({"barrier": kind}, 1) for kind in ("gate", "lift_gate", "cattle_grid")),
        ({"barrier": "bollard", "motor_vehicle": "yes"}, 1),
        ({"barrier": "gate", "access": "no"}, 5),
        ({"barrier": "gate", "access": "private"}, 5),
    ],
)
def test_a_barrier_stops_a_car_or_follows_its_tags(tags, km):
    assert km_between(short_cut(**tags), 1, 3)[0, 1] == km
    assert km_between(short_cut(**tags), 1, 3, road_rules="basic")[0, 1] == 1


def test_a_restricted_road_is_left_by_its_nearer_end():
    streets = short_cut()
    streets.nodes[2] = (round(0.75 * KM, 7), 0.0)
    streets.ways[0][1]["access"] = "destination"
    assert km_between(streets, 1, 2, travel_time_factor=3).tolist() == [[0, 5.25], [5.25, 0]]


@pytest.mark.parametrize(
    ("target", "tags", "km"),
    [
        (2, {"restriction": "no_left_turn"}, 6),
        (3, {"restriction": "only_straight_on"}, 6),
        (2, {"restriction:motorcar": "no_left_turn", "except": "bicycle"}, 6),
        (2, {"restriction": "no_left_turn", "except": "psv; motorcar"}, 2),
        (2, {"restriction:hgv": "no_left_turn"}, 2),
        (1, {"restriction": "no_u_turn"}, 2),
    ],
)
def test_a_ban_sends_a_car_to_the_dead_end_and_not_to_the_bend(target, tags, km):
    assert km_between(junction((1, 2, target, tags)), 1, 3).tolist() == [[0, km], [2, 0]]


def test_a_crew_turns_round_at_its_own_stop_but_not_at_another():
    streets = junction((1, 2, 2, {"restriction": "no_left_turn"}))
    streets.nodes[9] = (1.25 * KM, 0.0)
    km = km_between(streets, 1, 9, 3)
    assert (km[0, 1], km[1, 2], km[0, 2]) == (1.25, 1.25, 6)


def test_the_bound_allows_for_a_stop_that_is_a_short_cut():
    streets = junction((1, 2, 2, {"restriction": "no_left_turn"}))
    places = [streets.nodes[1], (1.25 * KM, 0.0), streets.nodes[3]]
    message = on_streets(streets.xml, places, settings={"shift_minutes": 44})
    result = gridwright.solve("inspection", message, threads=1).result
    assert (result.status, result.metrics["inspections"]) == ("optimal", 3)


def test_restrictions_via_ways_are_counted():
    streets = junction((1, 2, 2, {"restriction": "no_left_turn"}))
    roads = streets.xml.replace(b'type="node"', b'type="way"')
    (warning,) = load(PROBLEM, on_streets(roads, [streets.nodes[1]])).warnings
    assert "1 turn restriction via ways" in warning


def drawn_cases(seeds, stops, jitter=0):
    for seed in seeds:
        streets, rng = legal.drawn_map(seed, jitter), random.Random(seed)
        positions = [np.add(random_position(rng, 5), (1e-4, 2e-4)).tolist() for _ in range(stops)]
        settings = {"max_snap_km": 9, "travel_time_factor": rng.choice([1, 1.7])}
        yield streets, load(PROBLEM, on_streets(streets.xml, positions, settings=settings))


def test_legs_agree_with_a_search_that_remembers_every_turn():
    compared = 0
    for streets, loaded in drawn_cases(range(40), stops=6, jitter=0.001):
        roads, rules = loaded.instance.travel, legal.Rules(streets)
        node_at = {place: node for node, place in streets.nodes.items()}
        points = {}
        for point, (segment, share) in enumerate(zip(*roads._snaps, strict=True)):
            ends = roads.segments.positions[roads.segments.ends[segment]].tolist()
            if point < 6 and 0 < share < 1:
                points[point] = tuple(node_at[tuple(end)] for end in ends), float(share)
        minutes, km = all_legs(loaded)
        for one, start in points.items():
            for other, end in points.items():
                found = minutes[one, other] / roads.time_factor, km[one, other]
                assert found == pytest.approx(rules.leg(start, end), abs=1e-5)
                compared += 1
    assert compared > 500


def test_splitting_few_nodes_gives_the_legs_of_splitting_all():
    unsplit = 0
    for seed in range(8):
        rng = random.Random(seed)
        streets = legal.add_rules(legal.random_streets(rng, 9), rng, bans=12, barriers=0)
        positions = [random_position(rng, 9) for _ in range(25)]
        loaded = load(PROBLEM, on_streets(streets.xml, positions, settings={"max_snap_km": 9}))
        roads, few = loaded.instance.travel, all_legs(loaded)[0]
        unsplit += (~roads.segments.is_split).sum()
        everywhere = roads.segments._replace(is_split=np.ones_like(roads.segments.is_split))
        roads.graph = build_graph(everywhere, roads._snaps)
        assert all_legs(loaded)[0] == pytest.approx(few, abs=1e-7)
    assert unsplit > 8 * 20


def test_the_legs_of_the_search_equal_those_of_the_evaluator():
    for _, loaded in drawn_cases(range(25), stops=12):
        instance = loaded.instance
        network = Network(instance, instance.candidates)
        sites = np.indices((len(network.sites),) * 2).reshape(2, -1)
        want = instance.legs(*np.append(network.customer, instance.depot_points)[sites])
        minutes, km = network._legs(*sites)
        assert minutes == pytest.approx(want.minutes, abs=1e-6)
        assert km == pytest.approx(want.km, abs=1e-4)


@pytest.mark.slow
def test_routes_on_baltimore_break_no_rule():
    """The case's extract has no relations or barriers, so these are drawn onto its roads."""
    folder = case("extended/inspection", "baltimore")
    streets = legal.read_streets(folder / "roads.osm.pbf")
    legal.add_rules(streets, random.Random(0), bans=400, barriers=40)
    message = load(PROBLEM, folder).message
    message.roads = streets.xml
    found = {}
    for rules in ("legal", "basic"):
        solution = gridwright.solve(
            "inspection", message, settings={"road_rules": rules}, time_limit=1, threads=1
        )
        assert solution.result.metrics["inspections"] > 50
        legs = [
            leg for route in route_paths(solution.case.instance, solution.plan) for leg in route
        ]
        found[rules] = set(legal.offences(streets, [leg.tolist() for leg in legs]))
    assert found == {"legal": set(), "basic": {"a banned turn", "a barrier"}}


def two_towns():
    nodes = {1: (0, 0), 2: (1, 0), 3: (2, 0), 4: (20, 0), 5: (21, 0), 6: (1, 0.4), 7: (1.1, 0.4)}
    return in_km(nodes, [([1, 2, 3],), ([4, 5],), ([6, 7],)])


@pytest.mark.parametrize("each", [2, 20])
def test_every_part_with_a_depot_is_used(each):
    places = [(KM * (west + step / each), 0.0) for west in (0, 20) for step in range(each)]
    message = on_streets(two_towns().xml, places)
    message.depots.add(depot="E", longitude=20 * KM, latitude=0)
    result = gridwright.solve("inspection", message, threads=1, time_limit=0.5).result
    assert (result.metrics["inspections"], result.metrics["routes"]) == (2 * each, 2)
    with pytest.raises(InputError, match="the depot has no road"):
        load(PROBLEM, message, {"road_rules": "basic"})


def test_a_customer_moved_past_a_road_that_is_cut_off_is_named():
    streets = two_towns()
    warnings = load(PROBLEM, on_streets(streets.xml, [streets.nodes[n] for n in (1, 6)])).warnings
    assert "cannot be reached by car, so the crew stops on another" in "".join(warnings)
    assert "C1 (400 m)" in "".join(warnings)


def test_a_depot_on_a_fragment_is_moved_to_the_roads_of_its_customers():
    streets = two_towns()
    message = on_streets(streets.xml, [streets.nodes[3]])
    message.depots[0].longitude, message.depots[0].latitude = streets.nodes[6]
    loaded = load(PROBLEM, message)
    assert loaded.instance.is_reachable.all()
    assert "D (400 m)" in "".join(loaded.warnings)


def test_a_street_that_only_a_banned_turn_leads_into_is_no_place_to_stop():
    nodes = {1: (0, 0), 2: (1, 0), 3: (1, 0.3)}
    bans = [(1, 2, 2, {"restriction": "no_left_turn"})]
    streets = in_km(nodes, [([1, 2],), ([2, 3],)], restrictions=bans)
    assert km_between(streets, 1, 3).tolist() == [[0, 1], [1, 0]]


def test_nobody_stops_on_a_motor_road():
    streets = short_cut()
    streets.ways[0][1]["motorroad"] = "yes"
    message = on_streets(
        streets.xml, [streets.nodes[n] for n in (1, 2)], settings={"max_snap_km": 0.4}
    )
    assert math.isinf(all_legs(load(PROBLEM, message))[0][0, 1])


@pytest.mark.parametrize("form", ["pbf", "negative ids", "locations on ways", "bz2"])
def test_every_form_of_the_file_has_the_rules(form, tmp_path):
    streets = junction((1, 2, 2, {"restriction": "no_left_turn"}))
    streets.node_tags[4] = {"barrier": "bollard"}
    xml = streets.xml
    if form == "negative ids":
        xml = xml.replace(b'id="', b'id="-').replace(b'ref="', b'ref="-')
    items = osmium.FileProcessor(osmium.io.FileBuffer(xml, "osm"))
    is_located = form == "locations on ways"
    file = osmium.io.File(
        str(tmp_path / "roads.pbf"), f"pbf,locations_on_ways={is_located}".lower()
    )
    with osmium.SimpleWriter(file) as writer:
        for item in items.with_locations() if is_located else items:
            if not is_located or len(item.tags):
                writer.add(item)
    roads = bz2.compress(xml) if form == "bz2" else (tmp_path / "roads.pbf").read_bytes()
    assert km_between(streets, 1, 3, roads=roads)[0, 1] == 4
    tables.write(on_streets(roads, [streets.nodes[1]]), tmp_path / "out")
    assert load(PROBLEM, tmp_path / "out").message.roads == roads


def test_a_result_of_the_first_release_keeps_its_routes(tmp_path):
    streets = short_cut(barrier="bollard")
    message = on_streets(streets.xml, [streets.nodes[n] for n in (1, 3)])
    gridwright.solve("inspection", message, settings={"road_rules": "basic"}).write(tmp_path)
    result, run = (
        json.loads((tmp_path / name).read_bytes()) for name in ("result.json", "run.json")
    )
    del (
        result["gridwright_version"],
        result["settings"]["road_rules"],
        run["settings"]["road_rules"],
    )
    for name, content in (("result.json", result), ("run.json", run)):
        (tmp_path / name).write_text(json.dumps(content))
    opened = gridwright.Solution.read(tmp_path)
    assert opened.file("routes.geojson") == (tmp_path / "routes.geojson").read_bytes()
    assert gridwright.why(tmp_path, {"customer": "C0"}).alternative.result.metrics[
        "distance_km"
    ] == pytest.approx(2, abs=1e-3)


def test_an_invented_map_credits_nobody():
    loaded = load(PROBLEM, "example:river-city")
    assert (loaded.instance.travel.credit, loaded.warnings) == ("", [])


@pytest.mark.parametrize(
    ("metres", "river_km", "minor"),
    [(60, 0.5, []), (150, 0.5, [True]), (250, 0.5, [False]), (60, 0.03, [False])],
)
def test_a_short_walk_past_a_road_is_no_warning_unless_it_crosses_water(metres, river_km, minor):
    north = metres / 1000
    nodes = {1: (0, 0), 2: (2, 0), 3: (1, north), 4: (1.1, north), 5: (0, river_km)}
    streets = in_km(nodes | {6: (2, river_km)}, [([1, 2],), ([3, 4],)])
    river = '<way id="9"><nd ref="5"/><nd ref="6"/><tag k="waterway" v="river"/></way></osm>'
    message = on_streets(streets.xml, [streets.nodes[n] for n in (1, 3)])
    message.roads = message.roads.replace(b"</osm>", river.encode())
    found = load(PROBLEM, message).tables.findings.warnings
    assert [each.minor for each in found if f"C1 ({metres} m)" in each.message] == minor
