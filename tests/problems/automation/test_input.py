"""Refused tables, and the importers."""

import csv
import json
import shutil

import pytest

from gridwright.problems.automation.importers import ImportParameters, import_file
from gridwright.problems.automation.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.tables import Findings, InputError, table_rows
from tests.cases import case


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
        ("devices", "fuse,A,,", 3, "must be one of"),
        ("devices", "fault_indicator,C,d,", 3, "repeats row 2"),
        ("devices", "breaker,,t1,", 3, "tie"),
        ("devices", "breaker,B,b,", 3, "upstream end, 'A'"),
        ("devices", "breaker,B,,", 3, "needs it"),
        ("devices", "cable_guard,A,,A", 3, "must differ"),
        ("devices", "cable_guard,A,,E", 3, "one trail"),
        ("devices", "fault_indicator,A,d,", 3, "an end of its section"),
        ("devices", "fault_indicator,D,t1,", 3, "closed end"),
        ("candidates", "device,node,section\nfault_indicator,A,a", 2, "must be one of"),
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


@pytest.mark.parametrize("name", ["cigre-mv", "cigre-mv-pgm", "simbench-urban", "oberrhein"])
def test_an_imported_file_gives_its_tables(name):
    folder, findings = case("automation", name), Findings()
    message = import_file(next((folder / "import").iterdir()), ImportParameters(), findings)

    assert any("assumed" in warning.message for warning in findings.warnings)
    for table in ("nodes", "sections", "devices"):
        file = folder / f"{table}.csv"
        wanted = list(csv.DictReader(file.read_text().splitlines())) if file.exists() else []
        for found, row in zip(table_rows(message, table).records(), wanted, strict=True):
            for column, text in row.items():
                if isinstance(found[column], str | None):
                    assert (found[column] or "") == text
                else:
                    assert float(found[column]) == pytest.approx(float(text), abs=1.1e-3)


def dataset(*lines):
    data = {
        "node": [{"id": bus, "u_rated": 10e3} for bus in range(3)],
        "line": [
            {"id": 10 + i, "from_node": first, "to_node": second, "r1": 0.4, "i_n": 100}
            for i, (first, second) in enumerate(lines)
        ],
        "source": [{"id": 20, "node": 0}],
        "asym_load": [{"id": 21, "node": 2, "p_specified": [1e3, 2e3, 3e3]}],
    }
    return json.dumps({"data": data})


def test_parallel_lines_merge_and_phases_add_up(tmp_path):
    (file := tmp_path / "grid.json").write_text(dataset((0, 1), (1, 0), (1, 2)))
    message = import_file(file, ImportParameters(), Findings())
    assert [round(section.capacity_kva) for section in message.sections] == [3464, 1732]
    assert [node.customers for node in message.nodes] == [0, 0, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (dataset((0, 1), (1, 2), (2, 0)), "'line10', 'line11', 'line12' form a closed loop"),
        (dataset((0, 7)), "line 10: to_node is 7"),
        ('{"data": []}', "batch"),
        ('{"_object": {"bus": 1}}', "table bus cannot be read"),
        ("[]", "found neither"),
        ("{", "not JSON"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, cause):
    (file := tmp_path / "grid.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        import_file(file, ImportParameters(), Findings())
