import random

import pytest

from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.tables import Findings, InputError, table_rows
from tests.cases import case, each_case

QUIRKS = next(case("expansion", "matpower-quirks").glob("*.m")).read_text(encoding="utf-8")


@pytest.fixture
def read(tmp_path):
    def read(text):
        path, findings = tmp_path / "case.m", Findings()
        path.write_bytes(text.encode())
        return PROBLEM.import_file(path, None, findings), [w.message for w in findings.warnings]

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
