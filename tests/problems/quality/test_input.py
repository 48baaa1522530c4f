import pytest

from gridwright import tables as files
from gridwright.problems.loading import load
from gridwright.problems.quality.problem import PROBLEM
from gridwright.tables import InputError
from tests.problems.quality.instances import investments, observations, replanned, rows, tiny


def refusals(tables, settings=None):
    with pytest.raises(InputError) as raised:
        load(PROBLEM, tables, settings)
    return raised.value.findings


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "words"),
    [
        ("districts", 1, "cml_min", "high", "number"),
        ("districts", 1, "cml_min", "nan", "number"),
        ("districts", 1, "cml_min", "inf", "number"),
        ("years", 2, "budget_keur", -1, "at least 0"),
        ("years", 2, "penalty_instalments", -1, "at least 0"),
        ("years", 3, "year", 2034, "2032 is missing"),
        ("years", 3, "year", 2031, "duplicate"),
        ("districts", 2, "district", "A", "duplicate"),
        ("districts", 2, "class", "city", "unknown class"),
        ("districts", 2, "domestic_mw", -2, "at least 0"),
        ("districts", 1, "cml_min", 25, "may gain 26.4 minutes"),
        ("stages", 1, "district", "Z", "unknown district"),
        ("stages", 1, "gain_min_per_keur", -0.1, "at least 0"),
        ("stages", 3, "up_to_keur", 19, "cumulative"),
        ("rates", 1, "from_min", 5, "must start at 0"),
        ("standards", 1, "year", 2040, "unknown year"),
        ("standards", 1, "band_below_min", 95, "at most standard_min"),
        ("standards", 1, "max_penalty_keur", -80, "at least 0"),
        ("region_budgets", 1, "region", "east", "unknown region"),
        ("upgrade_gains", 1, "upgrade", "line", "unknown upgrade"),
    ],
)
def test_a_bad_cell_is_refused_in_its_place(table, row, column, value, words):
    tables = tiny()
    tables[table][row - 1][column] = value
    found = [
        f.message for f in refusals(tables) if (f.table, f.row, f.column) == (table, row, column)
    ]
    assert len(found) == 1
    assert words in found[0]


@pytest.mark.parametrize("table", ["years", "districts", "rates", "standards"])
def test_a_required_table_must_have_rows(table):
    assert [finding.table for finding in refusals(tiny(**{table: []}))] == [table]


def test_a_required_column_must_be_there():
    tables = tiny()
    for row in tables["districts"]:
        del row["cml_min"]
    assert all("cml_min" in str(finding) for finding in refusals(tables))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"objectives": "expected"}, "unknown"),
        ({"objective": "robust"}, "one of deterministic, expected"),
        ({"average_years": 0}, "at least 1"),
        ({"discount_rate": -0.1}, "at least 0"),
        ({"failure_probability": 1.5}, "at most 1"),
        ({"cvar_level": 0}, "greater than 0"),
        ({"cvar_level": 1.1}, "at most 1"),
        ({"gain_multipliers": "1;-1"}, "at least 0"),
        ({"gain_multipliers": "1;x"}, "separated by semicolons"),
        ({"gain_probabilities": "0.5;0.5"}, "each of the 5"),
        ({"gain_probabilities": "0.2;0.2;0.2;0.2;0.3"}, "sum to 1"),
        ({"gain_probabilities": "1.2;-0.2;0;0;0"}, "from 0 to 1"),
        ({"last_closed_year": 2029}, "2030 to 2032"),
    ],
)
def test_a_bad_setting_is_refused_by_name(settings, words):
    (finding,) = refusals(tiny(), settings)
    assert next(iter(settings)) in finding.message
    assert words in finding.message


def test_every_district_needs_a_standard_in_every_year():
    (finding,) = refusals(tiny(standards=tiny()["standards"][:-1]))
    assert "district 'B' has no row for year 2032" in finding.message


def test_a_window_cannot_end_before_it_starts():
    upgrades = rows("upgrade cost_keur first_year last_year", ("sub", 30, 2032, 2031))
    assert [finding.column for finding in refusals(tiny(upgrades=upgrades))] == ["first_year"]


def test_a_closed_year_needs_every_districts_history():
    (finding,) = refusals(replanned(history=observations(("A", 2030, 97))))
    assert (finding.table, "district 'B'" in finding.message) == ("history", True)


def test_history_of_an_open_year_is_pointed_out():
    warning, committed = load(PROBLEM, replanned(settings={})).warnings
    assert "committed from 2030 on is ignored until last_closed_year" in committed
    assert "last_closed_year" in warning


def test_only_remaining_gains_must_fit_under_the_last_observation():
    """After 30 k€, A has 12 minutes of programme and 4 of upgrade left: 19.2 at most."""
    load(PROBLEM, replanned(history=observations(("A", 2030, 19.2), ("B", 2030, 59))))
    (finding,) = refusals(replanned(history=observations(("A", 2030, 19), ("B", 2030, 59))))
    assert "19.2" in finding.message


def test_too_many_joint_outcomes_are_refused():
    tables = tiny(
        upgrades=rows("upgrade cost_keur", *[(f"u{n}", 1) for n in range(6)]),
        upgrade_gains=rows("upgrade district gain_min", *[(f"u{n}", "A", 1) for n in range(6)]),
    )
    (finding,) = refusals(tables)
    assert "10^7 joint outcomes" in finding.message
    load(PROBLEM, tables, {"failure_probability": 0})


def test_all_errors_come_at_once_with_file_and_line(tmp_path):
    message = load(PROBLEM, tiny()).message
    message.stages[2].up_to_keur, message.years[0].budget_keur = 5, -1
    files.write(message, tmp_path)
    places = {(f.table, f.row, f.column) for f in refusals(tmp_path)}
    assert places == {("stages.csv", 4, "up_to_keur"), ("years.csv", 2, "budget_keur")}


BAD_INVESTMENTS = [
    ([(2030, "repair", "A", 1)], "kind"),
    ([(2030, "local", "sub", 1)], "id"),
    ([(2030, "upgrade", "A", 1)], "id"),
    ([(2029, "local", "A", 1)], "year"),
    ([(2030, "local", "A", -1)], "amount_keur"),
    ([(2030, "local", "A", "inf")], "amount_keur"),
    ([(2030, "local", "A", None)], "amount_keur"),
    ([(2030, "upgrade", "sub", 30), (2030, "upgrade", "sub", 30)], "id"),
]


@pytest.mark.parametrize(("bad", "column"), BAD_INVESTMENTS)
def test_a_bad_plan_is_refused(bad, column):
    with pytest.raises(InputError) as raised:
        load(PROBLEM, tiny()).read_plan({"plan": investments(*bad)})
    assert [(f.row, f.column) for f in raised.value.findings] == [(len(bad), column)]


@pytest.mark.parametrize(("bad", "column"), BAD_INVESTMENTS)
def test_bad_commitments_are_refused(bad, column):
    found = refusals(replanned(committed=investments(*bad)))
    assert [(f.table, f.row, f.column) for f in found] == [("committed", len(bad), column)]
