import random
import re

import pytest

from gridwright.problems.expansion.importers.matpower import ImportParameters
from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.tables import Findings, InputError, table_rows
from tests.cases import case, each_case

QUIRKS = next(case("expansion", "matpower-quirks").glob("*.m")).read_text(encoding="utf-8")


@pytest.fixture
def read(tmp_path):
    def read(text, **parameters):
        path, findings = tmp_path / "case.m", Findings()
        path.write_bytes(text.encode())
        return PROBLEM.import_file(path, ImportParameters(**parameters), findings), [
            w.message for w in findings.warnings
        ]

    return read


def changed(old, new):
    """The file with one change, and the line of that change."""
    return QUIRKS.replace(old, new, 1), QUIRKS[: QUIRKS.index(old)].count("\n") + 1


@pytest.mark.parametrize("folder", each_case("expansion", "matpower-*"))
def test_reference_files_give_their_tables(folder):
    found = PROBLEM.import_file(next(folder.glob("*.m")), None, Findings())
    wanted = load(PROBLEM, folder).message
    wanted.settings.trip_generators = True
    wanted.settings.MergeFrom(type(found.settings)(base_mva=found.settings.base_mva or None))
    assert found.settings == wanted.settings
    for bus in found.buses:
        bus.ClearField("name")
    for generator in found.generators:
        generator.ClearField("cost_per_mwh")
    # The reference tables of one case leave out its phase shifts.
    has_shift = any(circuit.shift_deg for circuit in found.circuits)
    assert has_shift == (folder.name == "matpower-case5")
    for table in ("buses", "generators", "circuits")[: 3 - has_shift]:
        assert table_rows(found, table).rows == table_rows(wanted, table).rows


def test_alike_candidates_fold_and_what_is_out_of_service_is_dropped(read):
    message, warnings = read(QUIRKS)
    assert [bus.load_mw for bus in message.buses] == [0, 184, 150, -30, 0]
    assert [unit.generator for unit in message.generators] == ["G1", "G2", "G4"]
    candidates = {c.circuit: c.max_new for c in message.circuits if c.max_new}
    assert candidates == {"N1": 2, "N3": 1, "N4": 1, "N5": 2, "N7": 1, "N8": 1}
    assert warnings == []


@pytest.mark.parametrize(
    "text",
    [
        QUIRKS.replace("\n", "\r\n"),
        "\ufeff" + QUIRKS + "end\n",
        QUIRKS + "%{\nmpc.bus(:, 3) = 0;\n%}\n",
        QUIRKS.replace("mpc", "grid"),
        QUIRKS + "mpc.reserves.zones = [1 1 1];",
    ],
    ids=["crlf", "bom-and-end", "block-comment", "other-name", "nested-field"],
)
def test_other_spellings_give_the_same_network(read, text):
    assert read(text) == read(QUIRKS)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("mpc.bus_name", "mpc.branch(:, 4) = mpc.branch(:, 4) / 2;\nmpc.bus_name", "not run"),
        ("mpc.bus_name", "mpc.gen = [];\nmpc.bus_name", "set again"),
        ("mpc.bus_name", "mpc = scale_load(2, mpc);\nmpc.bus_name", "not run"),
        ("1.5e2", "100+50", "expression"),
        ("1.5e2", "100 + 50", "expression"),
        ("1.5e2", "NaN", "finite"),
        ("= 50;", "= 50 * 2;", "expression"),
        ("'2'", "'1'", "version"),
        ("31\t0\t0.20", "31\t0\t0", "reactance"),
        ("0.01\t0.15", "0.15", "values"),
        ("20\t30\t0.01", "20\t31\t0.01", "number of a bus"),
        ("120\t70;", "120\t170;", "at most Pmax"),
    ],
)
def test_a_refusal_names_the_line(read, old, new, reason):
    text, line = changed(old, new)
    with pytest.raises(InputError, match=f"case.m: line {line}: .*{reason}"):
        read(text)


def test_a_unit_that_must_consume_becomes_load(read):
    message, _ = read(changed("1\t120\t70;", "1\t-20\t-70;")[0])
    unit = message.generators[-1]
    assert (message.buses[-1].load_mw, unit.max_mw, unit.min_mw, unit.scheduled_mw) == (
        20,
        0,
        -50,
        0,
    )


def test_what_is_not_modelled_gets_one_warning_for_each_kind(read):
    text = QUIRKS[: QUIRKS.index("%column_names%")] + "mpc.if.map = [1 2];\nmpc.storage = [1];"
    _, warnings = read(text.replace("0\t1\t-360\t360", "5\t1\t-30\t40"))
    for kind in ("unequal angle", "no candidates", "mpc.if ", "mpc.storage"):
        assert sum(kind in warning for warning in warnings) == 1


def test_damaged_files_give_a_valid_instance_or_a_refusal_with_its_line(read):
    rng, imported = random.Random(0), 0
    pieces = [
        *"[]{}'\";,=%\n\t -+.09e()\\\0é",
        "...",
        "Inf",
        "1e999",
        "1e-320",
        "1e308",
        "%{\n",
        "",
    ]
    for _ in range(500):
        text = QUIRKS
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 1, 1, 2, 30]) :]
        try:
            message, _ = read(text)
        except InputError as refusal:
            assert all(found.message.startswith("line ") for found in refusal.findings)
        else:
            imported += load(PROBLEM, message).instance.num_buses > 0
    assert 30 < imported < 470


def by_id(message):
    return {circuit.circuit: circuit for circuit in message.circuits}


def test_capacitors_shifts_and_links_are_kept(read):
    text = changed("0.01\t0.15\t0\t0\t0\t0\t0\t0", "0.01\t-0.15\t0\t0\t0\t0\t0\t-4")[0]
    message, _ = read(text + "mpc.dcline = [10 45 1 0 0 0 0 1 1 -80 80];")
    shifter, link = by_id(message)["B4"], by_id(message)["D1"]
    assert (shifter.reactance_pu, shifter.shift_deg, message.settings.base_mva) == (-0.15, -4, 50)
    assert (link.kind, link.capacity_mw, link.existing) == ("dc", 80, 1)


@pytest.mark.parametrize(
    "text",
    [
        changed("0.01\t0.15", "0.01\t0")[0],
        QUIRKS + "mpc.switch = [30 20 0 0 1 9 1; 10 20 0 0 0 9 1];",
    ],
    ids=["no-reactance", "switch"],
)
def test_ties_merge_their_buses_with_a_warning(read, text):
    message, warnings = read(text)
    assert {bus.bus: bus.load_mw for bus in message.buses} == {
        "10": 0,
        "20": 334,
        "45": -30,
        "50": 0,
    }
    assert by_id(message)["B3"].to_bus == "20" and "B4" not in by_id(message)
    assert "merges its two buses" in warnings[0]


def test_a_candidate_that_replaces_names_the_branch_in_its_corridor(read):
    message, _ = read(QUIRKS.replace("lifetime", "replace"))
    assert (by_id(message)["N4"].replaces, by_id(message)["N7"].replaces) == ("B3", "")


def test_costs_are_mean_slopes_and_infinite_limits_are_the_load(read):
    costs = "2 0 0 3 0.1 7 99 0 0 0; 1 0 0 3 0 0 40 400 80 1600; 2 0 0 0 0 0 0 0 0 0;"
    costs += "2 0 0 2 31 5 0 0 0 0"
    message, _ = read(changed("1\t120\t70;", "1\tInf\t-Inf;")[0] + f"mpc.gencost = [{costs}];")
    assert [unit.cost_per_mwh for unit in message.generators] == [27, 20, 31]
    assert (message.generators[2].min_mw, message.generators[2].max_mw) == (-334, 334)


def test_parameters_add_candidates_grow_the_load_and_exempt_spurs(read):
    options = {"cost_per_km": 2.0, "cost_per_mva": 0.5, "load_growth": 2.0, "radial_outages": False}
    message, warnings = read(QUIRKS, reinforce=2, **options)
    line, transformer, unrated, spur = (by_id(message)[k] for k in ("B1", "B3", "B4", "B6"))
    assert (line.max_new, line.cost) == (2, pytest.approx(2 * 0.1 * 230**2 / 50 / 0.4))
    assert (transformer.cost, unrated.max_new) == (40, 0)
    assert [c.circuit for c in message.circuits if c.HasField("contingency")] == [spur.circuit]
    assert (message.buses[1].load_mw, message.generators[0].max_mw) == (368, 400)
    assert ["estimates" in warning for warning in warnings] == [True]
    with pytest.raises(InputError, match="cost_per_km"):
        read(QUIRKS, reinforce=1)


def test_a_network_without_ratings_gets_a_warning(read):
    text = re.sub(r"(?m)^(\t\d0\t\d0\t[\d.]+\t0\.\d+\t0\t)\d+", r"\g<1>0", QUIRKS)
    assert ["no branch has a rating" in warning for warning in read(text)[1]] == [True]
