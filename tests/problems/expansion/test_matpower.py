import math
import random
import re

import pytest

import gridwright
from gridwright.problems.expansion.importers.costs import CostCurve, split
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
    found = PROBLEM.import_file(
        next(folder.glob("*.m")), ImportParameters(cost_segments=1), Findings()
    )
    wanted = load(PROBLEM, folder).message
    wanted.settings.trip_generators = True
    wanted.settings.MergeFrom(type(found.settings)(base_mva=found.settings.base_mva or None))
    assert found.settings == wanted.settings
    # The reference tables have no costs, shifts, links or AC columns.
    for table in ("buses", "generators", "circuits"):
        rows = [row for row in table_rows(found, table).records() if row.get("kind") != "dc"]
        for row, reference in zip(rows, table_rows(wanted, table).records(), strict=True):
            given = {column: cell for column, cell in reference.items() if cell is not None}
            assert {column: row[column] for column in given} == given


@pytest.mark.slow
def test_powermodels_case5_has_its_published_optimum():
    """Its DC link is one way. If it ran backwards, no circuit would be needed."""
    path = case("expansion", "matpower-case5") / "case5_tnep.m"
    result = gridwright.solve(
        "expansion", PROBLEM.import_file(path, None, Findings()), threads=1
    ).result
    assert (result.status, result.objective) == ("optimal", 1)


def test_alike_candidates_fold_and_what_is_out_of_service_is_dropped(read):
    message, warnings = read(QUIRKS)
    assert [bus.load_mw for bus in message.buses] == [0, 184, 150, -30, 0]
    assert [unit.generator for unit in message.generators] == ["G1", "G2", "G4"]
    candidates = {c.circuit: c.max_new for c in message.circuits if c.max_new}
    assert candidates == {"N1": 2, "N3": 1, "N4": 1, "N5": 2, "N7": 1, "N8": 1}
    assert warnings == [
        "line 12: a bus that is out of service is left out (500 MW in all)",
        "line 29: a branch that is out of service is left out",
        "line 19: a unit that is out of service is left out (400 MW in all)",
        "line 54: a candidate that is out of service is left out",
        "line 28: the branch has no rating, so it may carry any flow",
        "line 18: the scheduled output lies outside the unit's limits, and is moved to them "
        "(10 MW in all)",
    ]


def test_the_ac_columns_are_kept_and_grow_with_the_load(read):
    text = QUIRKS.replace("180\t0\t4\t0", "180\t30\t4\t12").replace(
        "Inf\t-Inf\t1\t", "60\t-20\t1.02\t"
    )
    message, _ = read(text.replace("0.10\t0\t120", "0.10\t0.04\t120"), load_growth=2.0)
    bus, unit, circuits = message.buses[1], message.generators[0], by_id(message)
    assert (bus.load_mvar, bus.shunt_mvar) == (60, 12)
    assert (bus.min_voltage_pu, bus.max_voltage_pu) == (0.9, 1.1)
    assert (unit.min_mvar, unit.max_mvar, unit.voltage_pu) == (-40, 120, 1.02)
    assert (circuits["B1"].resistance_pu, circuits["B1"].charging_pu) == (0.01, 0.04)
    assert (circuits["B3"].tap, circuits["B3"].reactance_pu) == (0.9, 0.18)


@pytest.mark.parametrize(
    ("limits", "wanted"),
    [
        ("10 80", ("10", 80, 0)),
        ("-30 80", ("10", 80, 30)),
        ("-80 0", ("45", 80, 0)),
        ("-Inf 80", ("45", 0, 80)),
    ],
)
def test_a_link_has_a_rating_for_each_direction(read, limits, wanted):
    link = by_id(read(QUIRKS + f"mpc.dcline = [10 45 1 0 0 0 0 1 1 {limits}];")[0])["D1"]
    assert link.HasField("reverse_mw")
    assert (link.from_bus, link.capacity_mw, link.reverse_mw) == wanted


@pytest.mark.parametrize(
    ("shift", "limits", "degrees"),
    [(0, "-10\t20", (20, 10)), (0, "0\t20", (20, 0)), (5, "-20\t20", (15, 25))],
)
def test_angle_limits_rate_each_direction(read, shift, limits, degrees):
    circuit = by_id(read(changed("0\t1\t-20\t20;", f"{shift}\t1\t{limits};")[0])[0])["B6"]
    wanted = [50 / 0.3 * math.radians(angle) for angle in degrees]
    assert [circuit.capacity_mw, circuit.reverse_mw] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("ratings", "emergency", "note"),
    [("120\t130\t150", 150, "rateB is not used"), ("120\t130\t0", 130, "rateB is the emergency")],
)
def test_ratings_that_were_not_used_are_named(read, ratings, emergency, note):
    message, warnings = read(changed("120\t0\t150", ratings)[0])
    assert by_id(message)["B1"].emergency_mw == emergency
    assert any(note in warning for warning in warnings)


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
    _, warnings = read(text)
    for kind in ("no candidates", "mpc.if ", "mpc.storage"):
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
    assert any("merges its two buses" in warning for warning in warnings)


def test_a_candidate_that_replaces_names_the_branch_in_its_corridor(read):
    message, _ = read(QUIRKS.replace("lifetime", "replace"))
    assert (by_id(message)["N4"].replaces, by_id(message)["N7"].replaces) == ("B3", "")


def test_one_segment_is_the_mean_slope_and_infinite_limits_are_the_load(read):
    costs = "2 0 0 3 0.1 7 99 0 0 0; 1 0 0 3 0 0 40 400 80 1600; 2 0 0 0 0 0 0 0 0 0;"
    costs += "2 0 0 2 31 5 0 0 0 0"
    text = changed("1\t120\t70;", "1\tInf\t-Inf;")[0] + f"mpc.gencost = [{costs}];"
    message, _ = read(text, cost_segments=1)
    assert [unit.cost_per_mwh for unit in message.generators] == [27, 20, 31]
    assert (message.generators[2].min_mw, message.generators[2].max_mw) == (-334, 334)


def test_a_cost_curve_becomes_rows_with_rising_prices(read):
    costs = "2 0 0 3 0.1 7 99 0 0 0; 1 0 0 3 0 0 30 300 80 1300; 2 0 0 0 0 0 0 0 0 0;"
    costs += "1 0 0 3 70 0 100 900 120 1000"
    message, warnings = read(QUIRKS + f"mpc.gencost = [{costs}];")
    rows = [
        (g.generator, g.min_mw, g.max_mw, g.scheduled_mw, g.cost_per_mwh)
        for g in message.generators
    ]
    assert rows == [
        *[(f"G1_{n + 1}", 0, 50, 50 if n < 3 else 0, 12 + 10 * n) for n in range(4)],
        *[("G2_1", 0, 30, 30, 10), ("G2_2", 0, 50, 50, 20)],
        ("G4", 70, 120, 74, 20),  # Its slope falls, so its pieces are joined.
    ]
    assert any("line 17, line 20: the cost curve (gencost)" in warning for warning in warnings)


def test_the_pieces_of_any_curve_add_up_to_the_unit():
    rng = random.Random(0)
    for _ in range(200):
        low, high = sorted(rng.choice([0, rng.uniform(-90, 90)]) for _ in range(2))
        curve = CostCurve("cost", coefficients=(rng.uniform(-0.1, 0.3), 5.0, 1.0))
        pieces, _ = split(curve, low, high, rng.randint(1, 5))
        prices = [piece.cost_per_mwh for piece in pieces]
        assert prices == sorted(set(prices))
        assert all(piece.share_mw(high) >= 0 for piece in pieces)
        for output in (low, rng.uniform(low, high), high):
            total = sum(piece.share_mw(output) for piece in pieces)
            assert total == pytest.approx(output - min(high, 0), abs=1e-9)


def test_parameters_add_candidates_grow_the_load_and_exempt_spurs(read):
    options = {"cost_per_km": 2.0, "cost_per_mva": 0.5, "load_growth": 2.0, "radial_outages": False}
    message, warnings = read(QUIRKS, reinforce=2, **options)
    line, transformer, unrated, spur = (by_id(message)[k] for k in ("B1", "B3", "B4", "B6"))
    assert (line.max_new, line.cost) == (2, pytest.approx(2 * 0.1 * 230**2 / 50 / 0.4))
    assert (transformer.cost, unrated.max_new) == (40, 0)
    assert [c.circuit for c in message.circuits if c.HasField("contingency")] == [spur.circuit]
    assert (message.buses[1].load_mw, message.generators[0].max_mw) == (368, 400)
    assert sum("estimates" in warning for warning in warnings) == 1
    with pytest.raises(InputError, match="cost_per_km"):
        read(QUIRKS, reinforce=1)


def test_a_network_without_ratings_gets_a_warning(read):
    text = re.sub(r"(?m)^(\t\d0\t\d0\t[\d.]+\t0\.\d+\t0\t)\d+", r"\g<1>0", QUIRKS)
    assert any("no branch has a rating" in warning for warning in read(text)[1])
