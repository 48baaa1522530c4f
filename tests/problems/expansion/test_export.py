"""A plan, added to the file that it came from and read back with that format's own library."""

import zipfile

import pypowsybl
import pytest

import gridwright
from gridwright.problems.expansion import exporters
from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.solution.exporting import export
from gridwright.tables import InputError
from tests.cases import case
from tests.support.commands import run
from tests.support.network_files import (
    NETWORKS,
    REINFORCE,
    as_cgmes,
    by_id,
    dc_flows,
    exported,
    imported,
    keeps_every_line,
    powsybl_flows,
    sample,
    scheduled_mw,
)
from tests.support.sampling import slow

QUIRKS = case("expansion", "matpower-quirks") / "quirks.m"
RING = NETWORKS / "ring.raw"


def source_file(name, folder):
    """One of the shipped files or, for NAME:VERSION, the same as CGMES."""
    name, _, version = name.partition(":")
    if not version:
        return NETWORKS / name
    return as_cgmes(pypowsybl.network.load(NETWORKS / name), folder / "grid.zip", version)


def assert_only_branches_were_added(source, out, count):
    before, after = (pypowsybl.network.load(path) for path in (source, out))
    for table in ("loads", "generators", "lines", "2_windings_transformers", "shunt_compensators"):
        old, new = (getattr(grid, f"get_{table}")() for grid in (before, after))
        columns = [column for column in old if "bus" not in column and "level" not in column]
        assert new.loc[old.index, columns].equals(old[columns])
    assert len(after.get_branches()) == len(before.get_branches()) + count
    assert len(after.get_injections()) - len(after.get_boundary_lines()) == len(
        before.get_injections()
    ) - len(before.get_boundary_lines())
    if source.suffix != ".zip":
        assert keeps_every_line(source.read_bytes(), out.read_bytes())
        return
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(out) as new:
        assert old.namelist() == new.namelist()
        assert all(keeps_every_line(old.read(name), new.read(name)) for name in old.namelist())


FILES = ["ring.raw", "border.uct", "ring.raw:16"]
FILES += map(slow, ["ring.raw:100", "border.uct:16", "border.uct:100"])


@pytest.mark.parametrize("name", FILES)
def test_every_reinforcement_and_new_corridor_gives_the_planned_flows(tmp_path, name):
    source = source_file(name, tmp_path)
    message, _ = imported(source, **REINFORCE)
    plan = {row.circuit: 2 for row in message.circuits if row.max_new}
    rows = list(by_id(message).values())
    north, port = rows[1].from_bus, rows[1].to_bus
    transformer = next(row for row in rows if row.HasField("tap"))
    low = ({transformer.from_bus, transformer.to_bus} - {rows[0].to_bus}).pop()
    for circuit, end, tap in (("line", port, 1.0), ("transformer", low, 1.025)):
        figures = {"reactance_pu": 0.025, "capacity_mw": 250, "tap": tap, "max_new": 1, "cost": 1}
        message.circuits.add(circuit=circuit, from_bus=north, to_bus=end, **figures)
        plan[circuit] = 1
    exported(message, plan, source, out := tmp_path / f"out{source.suffix}")

    assert_only_branches_were_added(source, out, sum(plan.values()))
    found, wanted = powsybl_flows(out), dc_flows(message, scheduled_mw(message), new=plan)
    each = {circuit: mw / (1 + plan.get(circuit, 0)) for circuit, mw in wanted.items()}
    standing = each.keys() & found.keys()
    assert len(standing) >= 4
    assert {c: found[c] for c in standing} == pytest.approx(
        {c: each[c] for c in standing}, abs=0.05
    )


def test_a_branch_in_a_substation_gets_its_terminal(tmp_path):
    source = NETWORKS / "substation.raw"
    message, _ = imported(source, **REINFORCE)
    figures = {"reactance_pu": 0.2, "capacity_mw": 70, "emergency_mw": 90, "max_new": 1, "cost": 1}
    message.circuits.add(circuit="T", from_bus="3", to_bus="5", shift_deg=-3, **figures)
    message.circuits.add(circuit="L", from_bus="3", to_bus="1", **figures)
    warnings = exported(
        message, {"L-1-2-1": 1, "T": 1, "L": 1}, source, out := tmp_path / "out.raw"
    )
    assert_only_branches_were_added(source, out, 3)
    assert "1,2,'B',2,'2 '\n" in out.read_text() and out.read_text().count("MAIN") == 1
    new = by_id(imported(out)[0])["T-3-5-1"]
    assert (new.reactance_pu, new.shift_deg, new.emergency_mw, warnings) == (0.2, -3, 90, "")


def test_a_new_interconnector_in_ucte_gets_a_border_node(tmp_path):
    message, _ = imported(source := NETWORKS / "border.uct")
    figures = {
        "reactance_pu": 0.01,
        "capacity_mw": 500,
        "emergency_mw": 600,
        "max_new": 2,
        "cost": 1,
    }
    message.circuits.add(circuit="new", from_bus="NDYKE_11", to_bus="BPORT_11", **figures)
    warnings = exported(message, {"new": 2}, source, out := tmp_path / "out.uct")
    assert len(pypowsybl.network.load(out).get_tie_lines()) == 3
    assert "new border node" in warnings and "only the normal rating of new" in warnings


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ring.raw", "border.uct", "ring.raw:16", "quirks.m"])
def test_a_replaced_circuit_goes_out_of_service(tmp_path, name):
    source = QUIRKS if name == "quirks.m" else source_file(name, tmp_path)
    message, _ = imported(source)
    old = message.circuits[0]
    figures = {"reactance_pu": 0.02, "capacity_mw": 500, "max_new": 1, "cost": 1}
    message.circuits.add(
        circuit="up", from_bus=old.from_bus, to_bus=old.to_bus, replaces=old.circuit, **figures
    )
    exported(message, {"up": 1}, source, out := tmp_path / "out")
    after, notes = imported(out)
    assert old.circuit not in by_id(after) and "out of service" in notes
    assert sum(row.existing for row in after.circuits) == sum(
        row.existing for row in message.circuits
    )


def test_matpower_gets_rows_in_its_own_line_ends_and_encoding(tmp_path):
    text = QUIRKS.read_text().replace("Port", "Pôrt").replace("\n", "\r\n")
    (source := tmp_path / "case.m").write_bytes(text.encode("latin-1"))
    message, _ = imported(source, **REINFORCE)
    link = {"kind": "dc", "capacity_mw": 60, "reverse_mw": 0, "max_new": 1, "cost": 1}
    message.circuits.add(circuit="link", from_bus="45", to_bus="10", **link)
    warnings = exported(
        message, {"B6": 1, "N1": 2, "N4": 1, "link": 1}, source, out := tmp_path / "out.m"
    )
    assert keeps_every_line(source.read_bytes(), out.read_bytes())
    assert out.read_bytes().count(b"\n") == out.read_bytes().count(b"\r\n")
    after = by_id(imported(out)[0])
    assert [after[f"B{row}"].reactance_pu for row in range(7, 11)] == [0.3, 0.1, 0.1, 0.18]
    assert (after["D1"].capacity_mw, after["D1"].HasField("reverse_mw")) == (60, True)
    assert "ne_branch stays" in warnings


@pytest.mark.slow
def test_a_stage_gives_what_is_built_up_to_it(tmp_path):
    message, _ = imported(RING, **REINFORCE)
    with pytest.raises(InputError, match="no stages"):
        exported(message, {"L-1-2-1": 1}, RING, tmp_path / "out", stage="soon")
    message.stages.add(stage="soon", year=2030)
    message.stages.add(stage="late", year=2035)
    plan = [{"circuit": "L-1-2-1", "new": 1, "stage": stage} for stage in ("soon", "late")]
    for stage, count in (("soon", 1), ("late", 2), (None, 2)):
        exported(message, plan, RING, out := tmp_path / "out.raw", stage=stage)
        assert_only_branches_were_added(RING, out, count)
    with pytest.raises(InputError, match="must be one of soon, late"):
        exported(message, plan, RING, out, stage="2035")


def test_a_file_that_the_instance_did_not_come_from_is_refused(tmp_path):
    message, _ = imported(RING, **REINFORCE)
    plan, out = {"L-1-2-1": 1}, tmp_path / "out.raw"
    exported(message, plan, RING, out)
    (changed := tmp_path / "changed.raw").write_text(
        RING.read_text().replace("0.008,0.08", "0.008,0.09")
    )
    others = {
        out: "the instance has no circuit L-1-2-2",
        changed: "circuit L-1-3-1 has another reactance_pu",
        QUIRKS: "the file has no circuit L-1-2-1",
    }
    for other, cause in others.items():
        with pytest.raises(InputError, match=f"did not come from this file: {cause}"):
            exported(message, plan, other, tmp_path / "no")
    assert "another reactance_pu" in exported(message, plan, changed, out, allows_differences=True)


def test_edited_ratings_and_loads_are_warned_of_and_a_new_circuit_has_them(tmp_path):
    message, _ = imported(RING, load_growth=1.5, **REINFORCE)
    by_id(message)["L-1-2-1"].capacity_mw = 125
    warnings = exported(message, {"L-1-2-1": 1}, RING, out := tmp_path / "out.raw")
    assert "other ratings than the file keeps for L-1-2-1" in warnings and "465.0 MW" in warnings
    assert [by_id(imported(out)[0])[f"L-1-2-{n}"].capacity_mw for n in (1, 2)] == [100, 125]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "row", "cause"),
    [
        ("ring.raw", {"kind": "dc"}, "data on converters"),
        ("ring.raw", {"to_bus": "new"}, "the file has no bus new"),
        ("border.uct", {"shift_deg": 5}, "phase shifter"),
        ("three.dgs", {}, "it is PowerFactory DGS; a plan can be added only to PSS/E RAW"),
    ],
)
def test_what_cannot_be_written_is_refused_by_name(tmp_path, name, row, cause):
    message, _ = imported(NETWORKS / name)
    message.buses.add(bus="new")
    ends = {"from_bus": message.buses[0].bus, "to_bus": message.buses[1].bus}
    message.circuits.add(circuit="c", reactance_pu=0.1, max_new=1, cost=1, **ends | row)
    with pytest.raises(InputError, match=cause):
        exported(message, {"c": 1}, NETWORKS / name, tmp_path / "out")


def test_an_output_that_lacks_a_circuit_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setitem(exporters._WRITERS, exporters.formats.RAW, lambda works: RING.read_bytes())
    with pytest.raises(InputError, match="lacks a new circuit like L-1-2-1"):
        exported(imported(RING, **REINFORCE)[0], {"L-1-2-1": 1}, RING, tmp_path / "out")


@pytest.mark.slow
def test_a_solved_plan_is_exported_and_never_over_its_source(tmp_path):
    (source := tmp_path / "grid.raw").write_bytes(RING.read_bytes())
    parameters = [f"--param={name}={value}" for name, value in REINFORCE.items()]
    assert "opf" not in str(
        run("import", "expansion", source, *parameters, "--out", "t", cwd=tmp_path)
    )
    run("solve", "expansion", "t", "--threads", 1, "--no-report", "--out", "result", cwd=tmp_path)
    done = run("export", "result", "--into", source, "--out", "plan.raw", cwd=tmp_path)
    assert done.stdout.strip() == "Wrote plan.raw: 2 new circuits"
    assert_only_branches_were_added(source, tmp_path / "plan.raw", 2)
    built = load(PROBLEM, imported(tmp_path / "plan.raw")[0])
    assert built.evaluate(built.instance.empty_plan()).is_feasible

    solution = gridwright.Solution.read(tmp_path / "result")
    (link := tmp_path / "link.raw").symlink_to(source)
    for same in (source, link):
        with pytest.raises(InputError, match="would replace it"):
            export(solution, source, same)
    with pytest.raises(InputError, match="outside the upload"):
        export(solution, source, tmp_path / "out", within=tmp_path / "t")
    assert source.read_bytes() == RING.read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "psse/rts_gmlc_v33.raw",
        "cgmes/microgrid_v2415.zip",
        "cgmes/microgrid_be_v2415.zip",
        "ucte/combineRtcAndPtc.uct",
        "ucte/expectedExport.uct",
    ],
)
def test_every_branch_of_the_public_samples_can_be_doubled(tmp_path, name):
    message, _ = imported(source := sample(name), **REINFORCE)
    plan = {row.circuit: 1 for row in message.circuits if row.max_new}
    exported(message, plan, source, out := tmp_path / f"out{source.suffix}")
    assert_only_branches_were_added(source, out, len(plan))


def test_tables_without_the_ac_columns_give_the_same_copies(tmp_path):
    message, _ = imported(QUIRKS, **REINFORCE)
    plan = {row.circuit: 1 for row in message.circuits if row.max_new and not row.replaces}
    exported(message, plan, QUIRKS, tmp_path / "full.m")
    for row in message.circuits:
        for column in ("resistance_pu", "charging_pu", "tap"):
            row.ClearField(column)
    exported(message, plan, QUIRKS, tmp_path / "bare.m")
    assert (tmp_path / "bare.m").read_text() == (tmp_path / "full.m").read_text()


def test_all_that_was_planned_with_but_is_not_written_is_warned_of(tmp_path):
    message, _ = imported(RING, **REINFORCE)
    message.buses[1].load_mw -= 10
    message.buses[3].load_mw += 10
    message.generators.add(generator="wind", bus="5", max_mw=30)
    edits = ["circuits.existing[circuit=L-1-3-1]=0"]
    warnings = exported(message, {"L-1-2-1": 1}, RING, tmp_path / "out.raw", edits=edits)
    assert "other loads than the file keeps at bus 2" in warnings
    assert "other generators than the file has at bus 5" in warnings
    assert "an edit of the run is not written" in warnings and "L-1-3-1" in warnings
