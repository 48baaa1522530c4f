"""OpenDSS decks in, the plan's devices out, and all that a deck must not do."""

import json
from pathlib import Path

import pytest

from gridwright.problems.automation.importers.opendss.deck import read_deck
from gridwright.problems.automation.problem import PROBLEM
from gridwright.problems.exchange.formats import ExportRequest
from gridwright.problems.importing import import_sources
from gridwright.problems.loading import load
from gridwright.tables import Findings, InputError
from tests.support.network_files import sample

MASTER = """\
Clear
New Circuit.invented basekv=115 bus1=grid
New Transformer.sub buses=[grid, bar] kvs=[115 12.47] kvas=[9000 9000]
/* New Line.comment bus1=bar bus2=nowhere
*/
Redirect parts\\LINES.dss
New Transformer.ra phases=1 buses=[b.1 br.1] kvs=[7.2 7.2] kvas=[500 500]
New Transformer.rb like=ra buses=[b.2 br.2]
New Transformer.pole phases=1 windings=3 buses=[d.1 x.1.0 x.0.2] kvs=[7.2 .12 .12] kvas=[50 50 50]
New Line.drop phases=2 bus1=x.1.2 bus2=house.1.2 length=50 units=ft
New Loadshape.day npts=2 mult=(file=absent.csv)
New Load.house phases=2 bus1=house.1.2 kv=0.208 kw=10 pf=1 daily=day
New Load.works bus1=c kv=12.47 kw=300 kvar=400  // a comment
Load.works.kW=300
New Generator.roof bus1=c kw=250
New Relay.roof Generator.roof 1
New Recloser.mid Line.bc 1
New Fuse.tap Line.ad 1
Open Line.tie 2
Set voltagebases=[115 12.47 .208]
Calcv
Solve
"""
LINES = """\
New Linecode.wire r1=0.3 x1=0.4 units=mi normamps=200
var @long=2
New Line.main bus1=bar bus2=a linecode=wire length=@long
New Line.ab bus1=a bus2=b length=1000
~ units=ft faultrate=0.001 pctperm=50 repair=2 linetype=ug
New Line.bc bus1=br bus2=c length=1.5
New Line.ad phases=1 bus1=a.1 bus2=d.1 length=2 units=kft
New Line.tie bus1=c bus2=d switch=yes
New Line.spare bus1=c bus2=a length=300 units=m enabled=no
"""


@pytest.fixture
def deck(tmp_path):
    def write(more="", master=MASTER):
        (tmp_path / "deck" / "Parts").mkdir(parents=True, exist_ok=True)
        (tmp_path / "deck" / "Parts" / "Lines.DSS").write_text(LINES)
        (path := tmp_path / "deck" / "Master.dss").write_text(master + more)
        return path

    return write


def imported(path, within=None, **parameters):
    done = import_sources(PROBLEM, [str(path)], parameters, within=within)
    return done.message, "\n".join(note.message for note in done.notes)


def test_a_deck_gives_its_lengths_ties_loads_and_devices(deck):
    message, notes = imported(deck(), length_unit="km")
    sections = {row.section: row for row in message.sections}
    assert {name: row.length_km for name, row in sections.items()} == {
        "main": 3.218688,
        "ab": 0.3048,
        "bc": 1.5,
        "ad": 0.6096,
        "tie": 0,
        "spare": 0.3,
        "transformer.ra": 0,
    }
    assert {name: row.open_at for name, row in sections.items() if row.open_at} == {
        "tie": "d",
        "spare": "a",
    }
    cable = sections["ab"]
    assert (cable.overhead, cable.failures_per_year, cable.repair_min) == (False, 0.5, 120)
    assert sections["main"].overhead and not sections["main"].HasField("failures_per_year")
    assert sections["transformer.ra"].capacity_kva == 1000
    assert [node.node for node in message.nodes if node.source] == ["bar"]
    loads = {node.node: (node.customers, node.load_kva) for node in message.nodes if node.customers}
    assert loads == {"c": (150, 500), "d": (5, 10)}
    assert [(row.device, row.section, row.name) for row in message.devices] == [
        ("breaker", "bc", "mid"),
        ("fuse", "ad", "tap"),
    ]
    assert "a length with no unit is in km" in notes and "(1, 0.25 MW): 'generator.roof'" in notes


@pytest.mark.slow
def test_customers_and_switch_controls_count_where_they_are_given(deck):
    more = "Edit Load.works NumCust=7\nClose Line.tie 2\nNew SwtControl.s Line.tie 1 action=open\n"
    message, _ = imported(deck(more), switches="listed")
    assert [node.customers for node in message.nodes if node.customers] == [7, 1]
    assert [row.open_at for row in message.sections if row.section == "tie"] == ["c"]


def test_a_deck_writes_no_file_and_starts_no_program(deck, tmp_path):
    made = tmp_path / "made"
    path = deck(f"""\
DOScmd touch {made}
Set Editor=touch
Set DataPath={tmp_path} tracecontrol=yes demandinterval=yes recorder=yes querylog=yes log=yes
FileEdit {made}
Export voltages {made}
ex currents {made}
Save circuit dir={made}
Show voltages
Plot profile
Dump debug
AlignFile {tmp_path}/deck/Master.dss
New Loadshape.out npts=1 mult=[1] action=dblsave
~ action=sngsave
Loadshape.out.action=dblsave
BatchEdit Loadshape..* action=dblsave
New EnergyMeter.m Line.main 1 action=zonedump
New Generator.g bus1=c usermodel={made} debugtrace=yes
New Relay.r Line.ab 1 debug=yes
var @verb=export
@verb voltages {made}
""")
    before, folder = sorted(tmp_path.rglob("*")), Path.cwd()
    _, notes = imported(path)
    assert (sorted(tmp_path.rglob("*")), Path.cwd()) == (before, folder)
    assert "commands that are not run" in notes and "'doscmd'" in notes
    run = [command.text.lower() for command in read_deck(path).commands]
    assert {text.split()[0] for text in run} == {"clear", "new", "edit", "open"}
    assert not any(word in text for text in run for word in ("save", "dump", "debug", "made"))


@pytest.mark.parametrize(
    "command",
    [
        "Redirect ../outside.dss",
        "Compile ({outside})",
        "CD ..\nred outside.dss",
        "Redirect link.dss",
    ],
)
def test_an_upload_cannot_read_outside_itself(deck, tmp_path, command):
    (outside := tmp_path / "outside.dss").write_text("New Load.more bus1=c kw=1\n")
    path = deck(command.format(outside=outside))
    (path.parent / "link.dss").symlink_to(outside)
    assert outside in read_deck(path).files
    with pytest.raises(InputError, match=r"Master.dss: line 23: .* lies outside the upload"):
        imported(path, within=path.parent)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("Redirect absent.dss", "line 23: there is no file 'absent.dss'"),
        ("Redirect master.dss", "line 23: .* without end"),
        ("Edit Transformer.sub kvs=(file=values.txt)", "line 23: .* takes values from a file"),
        ("Edit Transformer.sub kvs=[d=values.bin]", "line 23: .* takes values from a file"),
        ("Nonsense here", "line 23: 'nonsense' is no command"),
        ("New Line.z bus1=c bus2=e linecode=absent", "line 23: OpenDSS refuses it: .*absent"),
        ("Close Line.tie 2", "closed loop.*--param open="),
        ("Clear", "defines no circuit"),
    ],
)
def test_a_faulty_deck_is_refused_with_its_line(deck, more, cause):
    with pytest.raises(InputError, match=cause):
        imported(deck(more))


def test_a_deck_that_redirects_too_often_is_refused(deck, monkeypatch):
    monkeypatch.setattr("gridwright.problems.automation.importers.opendss.deck._MAX_FILES", 20)
    with pytest.raises(InputError, match="too large"):
        imported(deck("Redirect Parts/Lines.DSS\n" * 20))


def test_a_deck_that_is_given_as_an_instance_gets_the_command_to_import_it(deck):
    with pytest.raises(InputError, match=r"this is OpenDSS.*gridwright import automation"):
        load(PROBLEM, deck())


def exported(message, rows, into):
    case = load(PROBLEM, message)
    request = ExportRequest(into, case.message, case.changed_message)
    return PROBLEM.export_file(case.instance, case.read_plan(rows), request, Findings())


def test_opendss_finds_the_plans_devices_and_the_same_flows(deck, tmp_path):
    from dss import DSS

    lines = [
        line for line in MASTER.splitlines(True) if "absent" not in line and "roof" not in line
    ]
    path = deck(
        master="".join(lines)
        .replace(" daily=day", "")
        .replace("parts\\LINES.dss", "Parts/Lines.DSS")
    )
    message, _ = imported(path, switches="listed")
    rows = [
        {"device": "breaker", "section": "transformer.ra"},
        {"device": "switch", "section": "ab", "node": "b"},
        {"device": "smart_substation", "node": "a"},
        {"device": "cable_guard", "node": "a", "end_node": "b"},
    ]
    for row in rows:
        message.candidates.add(**row)
    done = exported(message, rows, path)
    (out := tmp_path / "plan.dss").write_bytes(done.content)

    engine = DSS.NewContext()
    engine.AllowChangeDir = False
    engine.Text.Command = f'redirect "{path}"'
    circuit = engine.ActiveCircuit
    names, power = set(circuit.AllElementNames), list(circuit.TotalPower)
    engine.Text.Command = f'redirect "{out}"'
    engine.Text.Command = "solve"
    assert done.summary == "4 new devices"
    assert {name.lower() for name in set(circuit.AllElementNames) - names} == {
        *("recloser.new_breaker_1", "recloser.new_breaker_2", "swtcontrol.new_switch_1"),
        *("monitor.new_smart_substation_1", "monitor.new_cable_guard_1"),
    }
    circuit.SwtControls.Name = "new_switch_1"
    assert (circuit.SwtControls.SwitchedObj.lower(), circuit.SwtControls.SwitchedTerm) == (
        "line.ab",
        2,
    )
    assert list(circuit.TotalPower) == pytest.approx(power, rel=1e-3)


def test_a_deck_that_the_instance_did_not_come_from_is_refused(deck):
    message, _ = imported(deck())
    with pytest.raises(InputError, match="did not come from this file: line ab has other ends"):
        exported(message, [], deck("Edit Line.ab bus1=bar"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "km", "ties"),
    [
        ("13Bus/IEEE13Nodeckt.dss", 2.499, 0),
        ("123Bus/IEEE123Master.dss", 11.880, 0),
        ("123Bus/IEEE123Switches.dss", 11.880, 2),
        ("ckt5/Master_ckt5.dss", 47.632, 2),
        ("8500-Node/Master.dss", 169.808, 5),
    ],
)
def test_the_public_samples_have_the_lengths_and_loads_that_opendss_gives(name, km, ties):
    references = json.loads((sample("opendss").parent / "reference_opendss.json").read_text())
    message, _ = imported(sample(f"opendss/{name}"), kw_per_customer="0.001")
    closed = [row.length_km for row in message.sections if not row.open_at]
    assert (round(sum(closed), 3), len(message.sections) - len(closed)) == (km, ties)
    watts = sum(node.customers for node in message.nodes)
    assert watts / 1000 == pytest.approx(
        references["files"][f"opendss/{name}"]["load_kw"], rel=1e-5
    )


def test_allocation_factors_count_and_shapes_in_kw_are_noted(deck):
    message, notes = imported(
        deck(
            "New Load.shops bus1=a kv=12.47 xfkva=1000 pf=1\n"
            "Set AllocationFactors=0.9\n"
            "New Loadshape.metered npts=2 mult=[700 900] useactual=yes\n"
            "Load.works.yearly=metered\n"
        )
    )
    assert {node.node: node.load_kva for node in message.nodes}["a"] == 900
    assert "UseActual, so these loads have their kW and not their peak (1): 'load.works'" in notes


def test_a_line_with_one_blown_fuse_of_three_still_conducts(deck):
    message, _ = imported(deck("New Fuse.f Line.ab 1 state=[closed closed open]\n"))
    assert {row.section for row in message.sections if row.open_at} == {"tie", "spare"}
