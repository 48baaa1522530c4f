"""Tables that are refused."""

import shutil

import pytest

from gridwright.problems.automation.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.tables import InputError


@pytest.mark.parametrize(
    ("table", "line", "row", "cause"),
    [
        ("nodes", "A,0,1,1", 9, "duplicate node 'A'"),
        ("nodes", "G,0,1,1", 9, "no supply"),
        ("nodes", "G,2,1,1", 9, "0 or 1"),
        ("nodes", "G,0,1.5,1", 9, "whole number"),
        ("nodes", "G,0,1,-1", 9, "at least 0"),
        ("nodes", "G,0,1,inf", 9, "finite"),
        ("sections", "x,A,Q,1,0,1,", 10, "unknown node"),
        ("sections", "x,A,C,1,0,1,", 10, "'b', 'c', 'x' form a closed loop"),
        ("sections", "x,A,A,1,0,1,", 10, "must differ"),
        ("sections", "x,A,C,1,0,1,D", 10, "from_node or to_node"),
        ("devices", "relay,A,,", 3, "must be one of"),
        ("devices", "fault_indicator,C,d,", 3, "repeats row 2"),
        ("devices", "breaker,,t1,", 3, "tie"),
        ("devices", "breaker,B,b,", 3, "upstream end, 'A'"),
        ("devices", "breaker,B,,", 3, "needs it"),
        ("devices", "cable_guard,A,,A", 3, "must differ"),
        ("devices", "cable_guard,A,,E", 3, "one trail"),
        ("devices", "fault_indicator,A,d,", 3, "an end of its section"),
        ("devices", "fault_indicator,D,t1,", 3, "closed end"),
        ("candidates", "device,node,section\nfault_indicator,A,a", 2, "must be one of"),
        ("devices", "fuse,,t1,", 3, "a fuse needs a closed section"),
        ("devices", "fuse,,b,\nbreaker,,b,", 3, "it has a breaker"),
        ("devices", "switch,D,t1,", 3, "closed end"),
        ("candidates", "device,node,section\nswitch,A,b", 2, "that end can be opened"),
        ("candidates", "device,section\nbreaker,a", 2, "installed already"),
        ("candidates", "device,node\nsmart_substation,M", 2, "source"),
        ("settings", "key,value\nguard_prevention,1.5", 2, "at most 1"),
        ("settings", "key,value\nmax_breakers_per_trail,0", 2, "at least 1"),
        ("settings", "key,value\nmax_ties,1.5", 2, "whole number"),
        ("settings", "key,value\nspeed,1", 2, "unknown"),
    ],
)
def test_a_bad_row_is_refused_with_its_place_and_cause(tmp_path, table, line, row, cause):
    folder = shutil.copytree(PROBLEM.example("worked-example"), tmp_path / "case")
    with (folder / f"{table}.csv").open("a") as file:
        file.write(f"{line}\n")
    with pytest.raises(InputError, match=cause) as refusal:
        load(PROBLEM, folder)
    assert [(f.table, f.row) for f in refusal.value.findings] == [(f"{table}.csv", row)]


@pytest.mark.parametrize(
    ("sources", "customers", "cause"),
    [((0, 0), 1, "no source"), ((1, 0), 0, "no customers"), ((1, 1), 1, "between the sources")],
)
def test_a_network_needs_separate_sources_and_customers(sources, customers, cause):
    nodes = [{"node": f"n{i}", "source": s, "customers": customers} for i, s in enumerate(sources)]
    sections = [{"section": "a", "from_node": "n0", "to_node": "n1"}]
    with pytest.raises(InputError, match=cause):
        load(PROBLEM, {"nodes": nodes, "sections": sections})


def test_a_plan_cannot_buy_an_indicator():
    row = {"device": "fault_indicator", "node": "A", "section": "a"}
    with pytest.raises(InputError, match="must be one of"):
        load(PROBLEM, "example:worked-example").read_plan({"plan": [row]})


@pytest.mark.parametrize(
    ("source", "node", "devices", "cause"),
    [
        ({"joint": 1}, {}, [], "a source cannot be a joint"),
        ({"network": "north"}, {"network": "south"}, [], "its source is in the network 'north'"),
        ({}, {"joint": 1}, [{"device": "smart_substation", "node": "A"}], "that is a joint"),
    ],
)
def test_joints_and_networks_are_checked(source, node, devices, cause):
    nodes = [{"node": "M", "source": 1} | source, {"node": "A", "customers": 1} | node]
    sections = [{"section": "a", "from_node": "M", "to_node": "A"}]
    with pytest.raises(InputError, match=cause):
        load(PROBLEM, {"nodes": nodes, "sections": sections, "devices": devices})
