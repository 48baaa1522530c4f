import pytest

from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.tables import InputError
from tests.problems.expansion.networks import evaluate, two_towns, with_stages


def refusals(tables):
    with pytest.raises(InputError) as refused:
        load(PROBLEM, tables)
    return refused.value.findings


def with_scenarios(**settings):
    return two_towns(**settings) | {
        "scenario_loads": [{"scenario": "night", "bus": "town", "load_mw": 60}],
        "scenario_generation": [{"scenario": "dry", "generator": "G", "max_mw": 120}],
    }


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        ("buses", "load_mw", "inf"),
        ("generators", "generator", ""),
        ("generators", "bus", "nowhere"),
        ("generators", "max_mw", None),
        ("generators", "max_mw", -1),
        ("generators", "min_mw", 201),
        ("circuits", "to_bus", "plant"),
        ("circuits", "from_bus", "nowhere"),
        ("circuits", "reactance_pu", 0),
        ("circuits", "reactance_pu", "nan"),
        ("circuits", "reactance_pu", None),
        ("circuits", "replaces", "line"),
        ("circuits", "replaces", "nothing"),
        ("circuits", "kind", "hvdc"),
        ("circuits", "capacity_mw", 0),
        ("circuits", "emergency_mw", 99),
        ("circuits", "existing", -1),
        ("circuits", "max_new", 1.5),
        ("circuits", "cost", -1),
        ("circuits", "cost", None),
        ("scenario_loads", "bus", "nowhere"),
        ("scenario_generation", "generator", "H"),
        ("scenario_generation", "min_mw", 130),
    ],
)
def test_a_bad_cell_is_refused_by_its_place(table, column, value):
    tables = with_scenarios()
    tables[table][0][column] = value
    assert (table, column) in [(found.table, found.column) for found in refusals(tables)]


@pytest.mark.parametrize(
    "table", ["buses", "generators", "circuits", "scenario_loads", "scenario_generation"]
)
def test_a_repeated_row_is_refused(table):
    tables = with_scenarios()
    tables[table].append(tables[table][0])
    assert [(found.table, found.row) for found in refusals(tables)] == [(table, len(tables[table]))]


@pytest.mark.parametrize("table", ["buses", "generators", "circuits"])
def test_a_missing_table_is_refused(table):
    tables = with_scenarios()
    del tables[table]
    assert [found.table for found in refusals(tables)] == [table]


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("shed_tolerance_mw", -1),
        ("network_model", "ac"),
        ("security", "n-2"),
        ("scenarios", "dry;wet"),
        ("scenarios", "base"),
        ("redispach", True),
        ("discount_rate", -0.1),
    ],
)
def test_a_bad_setting_is_refused(setting, value):
    [found] = refusals(with_scenarios(**{setting: value}))
    assert setting in found.message


@pytest.mark.parametrize("scheduled_mw", [None, -1, 201])
def test_a_schedule_is_checked_only_without_redispatch(scheduled_mw):
    tables = two_towns()
    tables["generators"][0]["scheduled_mw"] = scheduled_mw
    assert evaluate(tables, line=1).is_feasible
    tables["settings"]["redispatch"] = False
    assert [(found.row, found.column) for found in refusals(tables)] == [(1, "scheduled_mw")]


def test_a_scenario_that_undercuts_the_schedule_is_refused_at_its_own_row():
    [found] = refusals(with_scenarios(redispatch=False))
    assert (found.table, found.row, found.column) == ("scenario_generation", 1, "max_mw")


@pytest.mark.parametrize(
    "rows", [[("cable", 1)], [("line", 1), ("line", 1)], [("line", -1)], [("line", 0.5)]]
)
def test_a_bad_plan_is_refused(rows):
    with pytest.raises(InputError, match=f"row {len(rows)}"):
        load(PROBLEM, two_towns()).read_plan({"plan": [{"circuit": c, "new": n} for c, n in rows]})


def test_scenarios_replace_the_base_and_inherit_what_they_leave_out():
    assert [
        (v.subject, round(v.amount, 6)) for v in evaluate(with_scenarios(), line=1).violations
    ] == [(("dry",), 30)]
    assert evaluate(with_scenarios(scenarios="night")).is_feasible


@pytest.mark.parametrize(
    ("table", "row", "column"),
    [
        ("stages", {"stage": "twin", "year": 2030}, "year"),
        ("scenarios", {"scenario": "peak", "stage": "never"}, "stage"),
        ("scenarios", {"scenario": "peak", "hours": -1}, "hours"),
    ],
)
def test_a_bad_stage_or_scenario_is_refused(table, row, column):
    tables = with_stages(two_towns())
    tables.setdefault(table, []).append(row)
    assert [(found.table, found.column) for found in refusals(tables)] == [(table, column)]


@pytest.mark.parametrize(("is_staged", "stage"), [(True, None), (True, "never"), (False, "soon")])
def test_a_plan_must_name_the_stages_of_its_instance(is_staged, stage):
    with pytest.raises(InputError, match="stage"):
        evaluate(with_stages(two_towns()) if is_staged else two_towns(), stage, line=1)


def test_a_scenario_row_for_one_stage_overrules_that_for_all():
    rows = [
        {"scenario": "peak", "load_factor": 2},
        {"scenario": "peak", "stage": "late", "load_factor": 3},
        {"scenario": "works", "stage": "soon"},
    ]
    scenarios = load(PROBLEM, with_stages(two_towns()) | {"scenarios": rows}).instance.scenarios
    found = [(each.stage, each.name, each.load_mw.sum()) for each in scenarios]
    assert found == [(0, "peak", 180), (0, "works", 90), (1, "peak", 450)]


def test_input_that_has_no_effect_gets_a_warning_and_is_no_feature():
    tables = two_towns(value_of_lost_load=1000, trip_generators=True)
    tables["generators"][0] |= {"first_year": 2040, "min_mw": 10, "cost_per_mwh": 5}
    case = load(PROBLEM, tables)
    assert [
        word for word in ("first_year", "value_of_lost_load") if word not in str(case.warnings)
    ] == []
    assert PROBLEM.features(case.instance) == {}
