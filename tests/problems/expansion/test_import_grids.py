"""PSS/E, CGMES, UCTE and DGS, and how any format is known."""

import importlib.util
import json
import math
import random
import re
import zipfile

import pypowsybl
import pytest

from gridwright.problems.expansion.importers import cgmes
from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.importing import import_sources
from gridwright.problems.loading import load
from gridwright.tables import InputError
from tests.support.network_files import (
    NETWORKS,
    REINFORCE,
    as_cgmes,
    assert_flows_agree,
    by_id,
    dc_flows,
    imported,
    powsybl_flows,
    sample,
    scheduled_mw,
)
from tests.support.sampling import slow

RING = NETWORKS / "ring.raw"


@pytest.fixture
def variant(tmp_path):
    def write(text, encoding="utf-8"):
        (path := tmp_path / "grid.txt").write_bytes(text.encode(encoding))
        return path

    return write


@pytest.mark.parametrize("name", ["ring.raw", "border.uct", "three.dgs"])
def test_dc_flows_are_the_librarys(name):
    message, _ = imported(NETWORKS / name)
    assert_flows_agree(dc_flows(message, scheduled_mw(message)), powsybl_flows(NETWORKS / name))


@pytest.mark.parametrize("version", ["16", "100"])
@pytest.mark.parametrize("name", ["ring.raw", slow("border.uct")])
def test_cgmes_gives_the_flows_of_the_network_that_it_was_saved_from(tmp_path, name, version):
    path = as_cgmes(pypowsybl.network.load(NETWORKS / name), tmp_path / "grid.zip", version)
    message, _ = imported(path)
    assert_flows_agree(dc_flows(message, scheduled_mw(message)), powsybl_flows(path))
    ratings = [row.capacity_mw for row in message.circuits]
    for original in imported(NETWORKS / name)[0].circuits:
        assert pytest.approx(original.capacity_mw) in ratings


def test_a_raw_file_keeps_its_numbers_names_ratings_and_ac_data():
    message, notes = imported(RING, **REINFORCE)
    city, town = message.buses[1], message.buses[3]
    assert (city.bus, city.name, city.load_mw, city.load_mvar) == ("2", "CITY", 240, 40)
    assert (city.shunt_mvar, city.min_voltage_pu, city.max_voltage_pu) == (15, 0.92, 1.08)
    assert (town.load_mw, town.shunt_mvar, town.capacitor_mvar) == (60, 0, 20)
    unit = message.generators[0]
    assert (unit.max_mw, unit.min_mvar, unit.max_mvar, unit.voltage_pu) == (400, -100, 150, 1.03)
    line, transformer = by_id(message)["L-1-2-1"], by_id(message)["T-2-4-1"]
    assert (line.reactance_pu, line.resistance_pu, line.charging_pu) == (0.05, 0.005, 0.04)
    assert (line.capacity_mw, line.emergency_mw, line.cost) == (100, 130, 60.5)
    assert (transformer.tap, transformer.reactance_pu, transformer.shift_deg) == (1.05, 0.105, 2)
    assert (transformer.emergency_mw, transformer.cost) == (100, 1.6)
    assert "B3-G2: a unit that is out of service is left out (80 MW in all)" in notes
    assert "a load that is out of service is left out (25 MW in all)" in notes
    assert "rateB is not used" in notes


def test_three_windings_meet_at_a_star_point_and_fail_together():
    message, _ = imported(RING, **REINFORCE)
    windings = [row for row in message.circuits if row.to_bus == "T-3-4-5-1 star"]
    assert [(row.capacity_mw, row.max_new) for row in windings] == [(90, 0), (70, 0), (30, 0)]
    assert [row.circuit for row in message.contingencies] == [row.circuit for row in windings]
    assert not imported(RING, radial_outages=False)[0].contingencies


def test_version_35_has_substations_switches_and_its_own_base():
    message, notes = imported(NETWORKS / "substation.raw")
    assert {bus.bus: bus.load_mw for bus in message.buses} == {"1": 0, "2": 150, "3": 20, "5": 30}
    line = by_id(message)["L-1-2-1"]
    assert (line.reactance_pu, line.charging_pu, line.emergency_mw) == (0.1, 0.02, 120)
    assert (message.buses[0].x, message.buses[0].y) == (4.75, 52.5)
    assert "switching device 3-4: a closed switch merges" in notes


def test_substations_that_pypowsybl_cannot_read_are_left_out_with_a_note(variant):
    text = (NETWORKS / "substation.raw").read_text()
    transformer = text[text.index("2,5,0,") : text.index("0 / END OF TRANSFORMER")]
    message, notes = imported(
        variant(text.replace(transformer, f"{transformer}1{transformer[1:]}"))
    )
    assert "T-1-5-1" in by_id(message) and "all their switches count as closed" in notes


def test_rawx_gives_the_tables_of_raw(tmp_path):
    def table(fields, *rows):
        return {"fields": fields.split(), "data": list(rows)}

    network = {
        "caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, 100.0, 35]},
        "bus": table("ibus name baskv ide", [1, "A", 110.0, 3], [2, "B", 110.0, 1]),
        "load": table("ibus loadid stat pl ql", [2, "1", 1, 70.0, 5.0]),
        "generator": table("ibus machid pg stat pt pb", [1, "1", 70.0, 1, 90.0, 0.0]),
        "acline": table("ibus jbus ckt rpu xpu rate1 rate3", [1, 2, "1", 0.0, 0.1, 50.0, 65.0]),
    }
    (path := tmp_path / "grid.json").write_text(json.dumps({"network": network}))
    message = import_sources(PROBLEM, [str(path)], {}).message
    line = message.circuits[0]
    assert (line.reactance_pu, line.capacity_mw, line.emergency_mw) == (0.1, 50, 65)
    assert [bus.load_mw for bus in message.buses] == [0, 70]


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text, "utf-16"),
        (lambda text: text.replace("An invented", "Trø's"), "latin-1"),
        (lambda text: text.replace(",", " "), "ascii"),
        (lambda text: text.replace("\n1,2,'1 '", "\n1,-2,'1 '"), "ascii"),
    ],
    ids=["windows", "utf-16", "latin-1", "blanks", "metered-end"],
)
def test_other_spellings_of_raw_give_the_same_tables(variant, change, encoding):
    assert imported(variant(change(RING.read_text()), encoding))[0] == imported(RING)[0]


def test_an_isolated_bus_is_left_out_and_voltage_dependent_load_counts(variant):
    text = (
        RING.read_text()
        .replace("'MILL',20.0,1", "'MILL',20.0,4")
        .replace("240.0,40.0,0,0,0", "200,40,30,0,10")
    )
    message, notes = imported(variant(text))
    assert [bus.load_mw for bus in message.buses] == [0, 240, 0, 60, 0]
    assert "a load that is out of service is left out (35 MW in all)" in notes


def test_lines_to_the_border_are_a_tie_line_or_a_fixed_exchange():
    message, notes = imported(NETWORKS / "border.uct")
    tie = next(row for row in message.circuits if "+" in row.circuit)
    assert tie.capacity_mw == pytest.approx(math.sqrt(3) * 380 * 0.8)
    assert tie.reactance_pu == pytest.approx(10 * 100 / 380**2)
    assert (message.buses[0].name, message.buses[-1].load_mw) == ("North", 50)
    assert "fixed load at its far end (50 MW in all)" in notes


def test_a_dgs_file_has_its_types_ratings_unless_its_lengths_are_placeholders(variant):
    message, _ = imported(NETWORKS / "three.dgs", **REINFORCE)
    rated = math.sqrt(3) * 110 * 0.6
    assert [row.capacity_mw for row in message.circuits] == pytest.approx([rated, rated, rated / 2])
    assert [row.cost for row in message.circuits] == [30, 20, 25]
    text = re.sub(r";2;6;\d+;", ";2;6;1;", (NETWORKS / "three.dgs").read_text())
    message, notes = imported(variant(text))
    assert not any(row.capacity_mw for row in message.circuits)
    assert "1 km" in notes and "no branch has a rating" in notes


@pytest.mark.slow
def test_a_lasting_temporary_limit_is_the_emergency_rating(tmp_path):
    grid = pypowsybl.network.load(RING)
    for line, seconds in (("L-1-2-1 ", 1200), ("L-1-3-1 ", 20)):
        for side in ("ONE", "TWO"):
            grid.create_loading_limits(
                element_id=[line] * 2,
                side=[side] * 2,
                name=["permanent", "temporary"],
                type=["CURRENT"] * 2,
                value=[200.0, 300.0],
                acceptable_duration=[-1, seconds],
            )
    message, notes = imported(as_cgmes(grid, tmp_path / "grid.zip"))
    assert [row.emergency_mw / row.capacity_mw for row in message.circuits[:2]] == pytest.approx(
        [1.5, 0]
    )
    assert "less than 10 minutes are not used" in notes


@pytest.fixture(scope="module")
def cgmes_files(tmp_path_factory):
    path = as_cgmes(pypowsybl.network.load(RING), tmp_path_factory.mktemp("cgmes") / "grid.zip")
    return {member[0]: data for member, data in cgmes.xml_files(path).items()}


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return path


def test_cgmes_positions_are_those_of_the_substations(tmp_path, cgmes_files):
    equipment = next(data for name, data in cgmes_files.items() if "EQ" in name).decode()
    substation = re.search(r'<cim:Substation rdf:ID="([^"]*)"', equipment)[1]
    positions = (
        equipment[: equipment.index("<md:FullModel")]
        + f"""
        <cim:Location rdf:ID="_here">
          <cim:Location.PowerSystemResources rdf:resource="#{substation}"/>
        </cim:Location>
        <cim:PositionPoint rdf:ID="_point">
          <cim:PositionPoint.Location rdf:resource="#_here"/>
          <cim:PositionPoint.xPosition>4.75</cim:PositionPoint.xPosition>
          <cim:PositionPoint.yPosition>52.5</cim:PositionPoint.yPosition>
        </cim:PositionPoint></rdf:RDF>"""
    )
    message, _ = imported(zipped(tmp_path / "grid.zip", cgmes_files | {"grid_GL.xml": positions}))
    assert {(bus.x, bus.y) for bus in message.buses if bus.HasField("x")} == {(4.75, 52.5)}


@pytest.mark.slow
def test_cgmes_files_may_lie_in_a_folder_or_be_zipped_again(tmp_path, cgmes_files):
    inner = {
        f"model/{name}.zip": zipped(tmp_path / "inner", {name: data}).read_bytes()
        for name, data in cgmes_files.items()
    }
    flat = imported(zipped(tmp_path / "flat.zip", cgmes_files))
    assert imported(zipped(tmp_path / "nested", inner | {"read me.txt": b""})) == flat


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda name, data: b"" if "SSH" in name else data, "no SSH profile"),
        (lambda name, data: b"" if "TP" in name else data, "no TP profile"),
        (lambda _, data: data.replace(b'Node rdf:ID="_B5"', b'Node rdf:ID="_B9"'), "nodes .* B5"),
        (lambda name, data: data[:-300] if "EQ" in name else data, "EQ.xml is damaged"),
        (lambda _, data: data.replace(b"?>", b'?><!DOCTYPE a [<!ENTITY b "c">]>', 1), "DOCTYPE"),
        (lambda _, data: b"<a/>", "no CGMES files"),
        (
            lambda _, data: re.sub(rb"(?s)<cim:BaseVoltage .*?</cim:BaseVoltage>", b"", data),
            "boundary set",
        ),
    ],
)
def test_a_faulty_cgmes_zip_is_refused_with_the_cause(tmp_path, cgmes_files, change, cause):
    files = {name: new for name, data in cgmes_files.items() if (new := change(name, data))}
    with pytest.raises(InputError, match=cause):
        imported(zipped(tmp_path / "grid.zip", files))


def test_a_file_or_zip_that_is_too_large_is_refused(tmp_path, cgmes_files, monkeypatch):
    with (path := tmp_path / "grid.raw").open("wb") as file:
        file.write(RING.read_bytes())
        file.truncate(2**30)
    with pytest.raises(InputError, match="too large, at 1,024 MB"):
        imported(path)
    monkeypatch.setattr(cgmes, "MAX_UNPACKED_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacked content is too large"):
        imported(zipped(tmp_path / "grid.zip", cgmes_files | {"more.xml": b" " * 2**21}))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (" 33,", " 34,", "version 34; save it as one of the versions 32, 33, 35"),
        (", 33, 0, 0, 50.0 / An", " / PSS/E-30.0", "version 30"),
        ("0 / END OF BRANCH DATA", None, "cut short: it ends within its branch data"),
        ("1,2,'1 ',0.005,0.05", "1,2,'1 ',0.005,x", "pypowsybl cannot read it"),
        ("1,2,'1 '", "1,9,'1 '", "line 21: there is no bus 9"),
        ("1,2,'1 '", "1,3,'1 '", "pypowsybl"),
        ("2,'1 ',1,1,1,240", "9,'1 ',1,1,1,240", "line 10: there is no bus 9"),
    ],
)
def test_a_faulty_raw_file_is_refused_with_the_cause(variant, old, new, cause):
    text = RING.read_text()
    with pytest.raises(InputError, match=cause):
        imported(variant(text[: text.index(old)] if new is None else text.replace(old, new, 1)))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ring.raw", "substation.raw", "border.uct", "three.dgs"])
def test_damaged_files_give_valid_tables_or_a_refusal(tmp_path, name):
    rng, refused = random.Random(name), 0
    for _ in range(40):
        data = (NETWORKS / name).read_bytes()
        at = rng.randrange(len(data))
        piece = rng.choice([b"", b"0", b"-", b"\n", b"'", b",", b"1e999", b"\xff\0"])
        (path := tmp_path / name).write_bytes(
            data[:at] + piece + data[at + rng.choice([1, 3, 90]) :]
        )
        try:
            import_sources(PROBLEM, [str(path)], {})
        except InputError:
            refused += 1
    assert 3 < refused < 40


def test_an_unknown_format_is_refused_with_the_list(variant):
    with pytest.raises(InputError, match=r"PSS/E RAW, .*CGMES.*UCTE.*PyPSA.*MATPOWER, its own"):
        import_sources(PROBLEM, [str(variant("from,to\n1,2\n"))], {})


def test_a_missing_extra_is_refused_with_its_command(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=re.escape("pip install 'gridwright[grids]'")):
        imported(RING)


def test_a_file_that_is_given_as_an_instance_gets_the_command_to_import_it(variant):
    path = variant(RING.read_text())
    with pytest.raises(InputError, match=f"PSS/E RAW.*gridwright import expansion {path} --out"):
        load(PROBLEM, path)


@pytest.mark.slow
def test_the_public_samples_have_the_loads_and_flows_that_pypowsybl_gives():
    references = json.loads((sample("psse").parent / "reference_pypowsybl.json").read_text())
    refusals = {
        "cgmes/microgrid_be_no_boundary_v2415.zip": "no boundary set",
        "ucte/frTestGridForMerging.uct": "no generator",
    }
    for name, reference in references["files"].items():
        if name in refusals:
            with pytest.raises(InputError, match=refusals[name]):
                imported(sample(name))
            continue
        message, _ = imported(sample(name))
        inside = (bus.load_mw for bus in message.buses if not bus.bus.endswith(" border"))
        assert sum(inside) == pytest.approx(reference["load_mw"])
        wanted = {key.strip(): mw for key, mw in reference["dc"]["p1_mw"].items()}
        injections = scheduled_mw(message)
        for link in (row for row in message.circuits if row.kind == "dc"):
            # pypowsybl takes the converters' losses off the scheduled power.
            injections[link.to_bus] += wanted["L-1001-1002-1"]
        # The reference names its slack by an id of pypowsybl's own, so each bus is tried.
        tried = (dc_flows(message, injections, bus.bus) for bus in message.buses)
        assert any(
            all(abs(flows[key] - mw) < 1e-3 for key, mw in wanted.items()) for flows in tried
        )


@pytest.mark.slow
def test_rts_gmlc_has_the_same_circuits_in_raw_and_in_matpower():
    def circuits(name):
        message, _ = imported(sample(name), **REINFORCE)
        columns = ("from_bus", "to_bus", "reactance_pu", "charging_pu", "tap")
        columns += ("capacity_mw", "emergency_mw", "max_new", "cost")
        rows = (row for row in message.circuits if row.kind != "dc")
        return sorted(tuple(getattr(row, column) for column in columns) for row in rows)

    assert circuits("psse/rts_gmlc_v33.raw") == circuits("matpower/rts_gmlc.m")


THREE = (NETWORKS / "three.dgs").read_text()
BORDER = (NETWORKS / "border.uct").read_text()


def test_dgs_lines_with_one_name_keep_their_own_ratings(variant):
    text = THREE.replace("north-port", "north-city").replace("port-city", "north-city")
    rows = by_id(imported(variant(text))[0])
    assert {name: round(row.capacity_mw) for name, row in rows.items()} == {
        "north-city": 114,
        "north-city (8)": 114,
        "north-city (9)": 57,
    }


def test_dgs_counts_parallel_elements_and_scales_loads(variant):
    text = THREE.replace("fline(r)", "fline(r);nlnum(i)").replace(";30;1", ";30;1;2")
    text = text.replace(";20;1", ";20;1;1").replace(";25;0.5", ";25;0.5;1")
    text = text.replace(";90;10;1", ";90;10;1,5").replace(";11;1;0;90", ";11;3;0;90")
    message, single = imported(variant(text))[0], imported(NETWORKS / "three.dgs")[0]
    single.circuits[0].existing = 2
    assert message.circuits == single.circuits
    assert sum(bus.load_mw for bus in message.buses) == 135
    assert (message.generators[0].max_mw, message.generators[0].scheduled_mw) == (390, 270)


def test_dgs_terminals_keep_their_names_and_positions_or_are_out_of_service(variant):
    text = THREE.replace("uknom(r);outserv(i)", "uknom(r);outserv(i);GPSlat(r);GPSlon(r)")
    text = text.replace("Port;2;0;110;0", "Port;2;0;110;1").replace(";110;0\n", ";110;0;52;5\n")
    message, notes = imported(variant(text.replace(";110;1\n", ";110;1;0;0\n")))
    assert [(bus.name, bus.x, bus.y) for bus in message.buses] == [
        ("North", 5, 52),
        ("City", 5, 52),
    ]
    assert list(by_id(message)) == ["north-city"] and "out of service" in notes


def test_a_dgs_zone_that_scales_its_loads_is_noted(variant):
    zones = "\n$$ElmZone;ID(a:40);loc_name(a:40);curscale(r)\n  21;Coast;1.2\n  22;Hills;1\n"
    _, notes = imported(variant(THREE + zones))
    assert "Coast: the zone's load scaling factor (curscale) of 1.2 is not applied" in notes
    assert "Hills" not in notes


def test_a_dgs_line_without_its_cubicle_is_noted(variant):
    _, notes = imported(variant(THREE.replace("  18;f;4;1;9\n", "")))
    assert "port-city: the element is left out" in notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BORDER[: BORDER.index("   1000") + 5], "cut short: .* line 16"),
        (BORDER[: BORDER.index("##R") - 3], "cut short"),
        (BORDER[:-4], "cut short"),
        (BORDER.replace("BPORT_11 BCITY_11", "BNORTH11 BCITY_11"), "line 17: .* on line 15"),
        (BORDER.replace("BPORT_11 BCITY_11", "BPORT_11 BCITX_11"), "line 17: .* no node BCITX_11"),
    ],
    ids=["line", "transformer", "taps", "twice", "node"],
)
def test_a_damaged_ucte_file_is_refused_with_its_line(variant, text, cause):
    with pytest.raises(InputError, match=cause):
        imported(variant(text))


def test_a_schedule_outside_the_limits_and_an_open_winding_are_noted(variant):
    text = RING.read_text().replace("3,'1 ',50.0", "3,'1 ',4.0").replace("'T2',1", "'T2',3")
    _, notes = imported(variant(text))
    assert "is moved to them (6 MW in all)" in notes and "a winding that is out of" in notes
