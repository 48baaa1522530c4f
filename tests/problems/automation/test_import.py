"""The importers, and several instances as one fleet."""

import csv
import json

import pytest
import xlsxwriter

from gridwright.problems.automation.importers import ImportParameters, import_file
from gridwright.problems.automation.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.tables import Findings, InputError, table_rows
from tests.cases import case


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


def line(first, second, km=2.0, **cells):
    return {"from_bus": first, "to_bus": second, "length_km": km, "max_i_ka": 0.3, **cells}


def trafo(high, low, **cells):
    return {"hv_bus": high, "lv_bus": low, "sn_mva": 5.0, **cells}


def breaker(first, second):
    return {"bus": first, "element": second, "et": "b", "type": "CB", "closed": True}


def frames(kv, loads, **tables):
    """pandapower's tables for buses of these voltages, fed at bus 0. `loads` has MW by bus."""
    tables["bus"] = [{"name": f"Bus {bus}", "vn_kv": level} for bus, level in enumerate(kv)]
    tables["load"] = [{"bus": bus, "p_mw": mw} for bus, mw in loads.items()]
    for name, rows in (tables | {"ext_grid": [{"bus": 0}]}).items():
        columns = list(dict.fromkeys(column for row in rows for column in row))
        data = [[row.get(column) for column in columns] for row in rows]
        yield name, {"columns": columns, "index": list(range(len(rows))), "data": data}


@pytest.fixture
def imported(tmp_path):
    """Imports a pandapower network; gives the message, its metrics and the warnings."""

    def run(kv, loads, parameters=None, **tables):
        net = {name: {"_object": json.dumps(frame)} for name, frame in frames(kv, loads, **tables)}
        (file := tmp_path / "grid.json").write_text(json.dumps({"_object": net}))
        findings = Findings()
        message = import_file(file, ImportParameters(**parameters or {}), findings)
        warnings = "\n".join(warning.message for warning in findings.warnings)
        return message, load(PROBLEM, message).evaluate(()).metrics, warnings

    return run


def sources(message):
    return [node.node for node in message.nodes if node.source]


def test_a_transformer_within_a_feeder_is_a_section_that_never_fails(imported):
    lines = [line(0, 1, 10.0), line(2, 3, 1.0)]
    message, metrics, _ = imported(
        [20, 20, 10, 10], {1: 0.02, 2: 1, 3: 1}, line=lines, trafo=[trafo(1, 2)]
    )
    assert sources(message) == ["0"]
    assert metrics["saidi_min"] == pytest.approx(39.03, abs=0.005)


def test_a_source_is_fed_from_above_or_stepped_down_with_no_line_between(imported):
    tables = {"trafo": [trafo(0, 1), trafo(2, 3)], "switch": [breaker(1, 2)], "line": [line(3, 4)]}
    assert sources(imported([110, 30, 30, 10, 10], {4: 1}, **tables)[0]) == ["1", "3"]


@pytest.mark.parametrize(
    "series",
    [
        {"trafo": [trafo(1, 2)]},
        {"impedance": [{"from_bus": 1, "to_bus": 2}]},
        {"trafo3w": [{"hv_bus": 1, "mv_bus": 2, "lv_bus": 4}]},
    ],
)
def test_every_series_element_carries_supply(imported, series):
    lines = [line(0, 1), line(2, 3)]
    message, metrics, _ = imported([20, 20, 20, 20, 0.4], {1: 1, 3: 1}, line=lines, **series)
    assert (sources(message), metrics["customers"], len(message.sections)) == (["0"], 1000, 3)


def test_a_line_out_of_service_is_a_tie_unless_it_is_dropped(imported):
    lines = [line(0, 1), line(1, 2), line(0, 3), line(3, 4), line(2, 4, in_service=False)]
    network = [20] * 5, dict.fromkeys(range(1, 5), 1)
    message, metrics, warnings = imported(*network, line=lines)
    assert (message.sections[4].open_at, metrics["saidi_min"]) == ("4", pytest.approx(7.8))
    assert "'line4' are out of service" in warnings
    assert len(imported(*network, {"out_of_service": "drop"}, line=lines)[0].sections) == 4


@pytest.mark.parametrize(
    ("more_lines", "loads", "section", "nodes"),
    [([], {}, "line1", 3), ([line(2, 4)], {4: 1}, "switch0", 5), ([], {2: 1}, "switch0", 4)],
)
def test_a_breaker_between_buses_is_installed(imported, more_lines, loads, section, nodes):
    lines = [line(0, 1), line(2, 3, 10.0), *more_lines]
    kv = [20] * (4 + len(more_lines))
    message, _, _ = imported(kv, {1: 1, 3: 1, **loads}, line=lines, switch=[breaker(2, 1)])
    assert [(row.device, row.node, row.section) for row in message.devices] == [
        ("breaker", "1", section)
    ]
    assert len(message.nodes) == nodes


def test_a_load_in_a_low_voltage_mesh_goes_to_the_nearest_transformer(imported):
    lines = [line(0, 1), line(0, 2), line(3, 5, 0.3), line(5, 4, 0.1)]
    phases = [{"bus": 5, "p_a_mw": 0.04, "p_b_mw": 0.03, "p_c_mw": 0.03}]
    tables = {"line": lines, "trafo": [trafo(1, 3), trafo(2, 4)], "asymmetric_load": phases}
    message, _, warnings = imported([20, 20, 20, 0.4, 0.4, 0.4], {3: 0.2}, **tables)
    assert [(node.name, node.customers) for node in message.nodes[1:]] == [
        ("Bus 1", 100),
        ("Bus 2", 50),
    ]
    assert "mesh at bus 3 is fed by 'trafo0', 'trafo1'" in warnings


def test_lost_supply_names_the_element_that_was_dropped(imported):
    tables = {
        "line": [line(0, 1), line(1, 2, in_service=False)],
        "trafo": [trafo(1, 3, in_service=False)],
    }
    message, _, warnings = imported([20, 20, 20, 0.4], {1: 1, 3: 1}, **tables)
    assert len(message.nodes) == 2
    assert "no load and no supply, since line1 is out of service" in warnings
    assert "does not supply, since trafo0 is out of service" in warnings
    with pytest.raises(
        InputError, match="'2' have load but no supply, since line1 is out of service"
    ):
        imported([20, 20, 20, 0.4], {1: 1, 2: 1}, **tables)


def test_a_ring_is_refused_with_a_fix_that_works(imported):
    network, lines = (
        ([20] * 3, {1: 1, 2: 1}),
        [line(0, 1), line(1, 2, name="Mill Lane"), line(2, 0)],
    )
    with pytest.raises(InputError, match="--param open=line2"):
        imported(*network, line=lines)
    assert imported(*network, {"open": "line2"}, line=lines)[0].sections[2].open_at == "0"
    assert imported(*network, {"open": "Mill Lane"}, line=lines)[0].sections[1].open_at == "2"
    with pytest.raises(InputError, match="did you mean 'Mill Lane'"):
        imported(*network, {"open": "Mill Line"}, line=lines)


def test_listed_switches_give_the_ends_that_can_be_opened(imported):
    switches = [{"bus": 1, "element": 0, "et": "l"}, {"bus": 2, "element": 3, "et": "b"}]
    tables = {"line": [line(0, 1), line(1, 2), line(3, 4)], "switch": switches}
    message, _, _ = imported([20] * 5, {2: 1, 4: 1}, {"switches": "listed"}, **tables)
    assert [section.switches for section in message.sections] == ["to", "none", "from"]


def test_workbooks_and_older_json_are_read(tmp_path):
    net = dict(frames([20, 20], {1: 2}, line=[line(0, 1, in_service=True)]))
    with xlsxwriter.Workbook(tmp_path / "grid.xlsx") as book:
        for name, frame in net.items():
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 1, frame["columns"])
            for index, row in enumerate(frame["data"]):
                sheet.write_row(index + 1, 0, [index, *row])
    text = json.dumps({name: {"_object": json.dumps(frame)} for name, frame in net.items()})
    (tmp_path / "grid.json").write_text(json.dumps({"_object": text}))

    assert PROBLEM.is_foreign(tmp_path / "grid.xlsx")
    one, other = (import_file(file, ImportParameters(), Findings()) for file in tmp_path.iterdir())
    assert one == other
    assert one.nodes[1].customers == 1000


def test_an_asymmetric_line_and_a_generic_branch_carry_supply(tmp_path):
    content = json.loads(dataset())
    ohms = {"r_aa": 0.6, "r_bb": 0.6, "r_cc": 0.6, "r_ba": 0.2, "r_ca": 0.2, "r_cb": 0.2}
    content["data"]["asym_line"] = [{"id": 10, "from_node": 0, "to_node": 1, **ohms}]
    content["data"]["generic_branch"] = [{"id": 11, "from_node": 1, "to_node": 2}]
    (file := tmp_path / "grid.json").write_text(json.dumps(content))
    message = import_file(file, ImportParameters(), Findings())
    assert [section.length_km for section in message.sections] == [2, 0]


def examples():
    return {
        name: load(PROBLEM, f"example:{name}").message for name in ("thesis-17", "worked-example")
    }


def test_merged_networks_keep_their_candidates_pins_and_results():
    parts = examples()
    parts["worked-example"].pins.add(device="breaker", max=0)
    alone = [load(PROBLEM, part) for part in parts.values()]
    merged = load(PROBLEM, PROBLEM.merge(parts, Findings()))

    assert merged.instance.network.network_ids == list(parts)
    assert len(merged.instance.candidates) == sum(len(one.instance.candidates) for one in alone)
    assert [pin.key["section"] for pin in merged.instance.pins] == [
        f"worked-example/{s}" for s in "bcd"
    ]
    total = sum(one.evaluate(()).metrics["cml_per_year"] for one in alone)
    assert merged.evaluate(()).metrics["cml_per_year"] == pytest.approx(total)


def test_settings_that_conflict_are_refused():
    parts, findings = examples(), Findings()
    parts["thesis-17"].settings.visit_min = 15
    PROBLEM.merge(parts, findings)
    with pytest.raises(InputError, match="visit_min is 15 in thesis-17 and 10 in worked-example"):
        findings.raise_errors()


def fuse_on(switch, **cells):
    content = json.dumps({"switch_index": {"_class": "int64", "_object": switch}, **cells})
    return {"object": {"_class": "Fuse", "_object": content}, "in_service": True}


@pytest.mark.parametrize(
    ("switch", "protection", "device"),
    [
        ({"bus": 1, "element": 1, "et": "l"}, [fuse_on(0)], "fuse"),
        ({"bus": 1, "element": 1, "et": "l", "type": "fuse"}, [fuse_on(0, in_service=False)], None),
        ({"bus": 1, "element": 1, "et": "l", "type": "CB-63A"}, [], "breaker"),
        ({"bus": 2, "element": 3, "et": "b"}, [fuse_on(0)], "fuse"),
    ],
)
def test_installed_fuses_and_breakers_are_devices(imported, switch, protection, device):
    lines = [line(0, 1), line(1, 2), line(3 if switch["et"] == "b" else 2, 4)]
    tables = {"line": lines, "switch": [switch], "protection": protection}
    message, _, _ = imported([20] * 5, {1: 1, 4: 1}, **tables)
    assert [row.device for row in message.devices] == ([device] if device else [])


@pytest.mark.parametrize("km", [1.0, 1.2])
def test_lines_that_are_all_1_km_long_are_doubted(imported, km):
    tables = {"line": [line(0, 1, 1.0), line(1, 2, km)], "sgen": [{"bus": 1, "p_mw": 0.4}]}
    _, _, warnings = imported([20] * 3, {2: 1}, **tables)
    assert ("1 km" in warnings) == (km == 1)
    assert "generators (1, 0.4 MW)" in warnings
