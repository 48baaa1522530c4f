"""Input that does less than it seems to gets a word that names the cause. Other input gets none."""

import pytest

import gridwright
from gridwright import InputError, problems, tables, whatif
from gridwright.problems.loading import for_new_run, load, restore
from gridwright.tables import ReadOptions, reading
from tests import cases
from tests.problems.expansion.networks import two_towns, with_stages
from tests.whatif.walking import ON_A_STREET, PROBLEMS

FEEDER = {
    "nodes": [{"node": "S", "source": 1}, {"node": "a", "customers": 1000}, {"node": "b"}],
    "sections": [
        {"section": "s1", "from_node": "S", "to_node": "a", "failures_per_year": 0.1},
        {"section": "s2", "from_node": "a", "to_node": "b", "failures_per_year": 0.5},
    ],
    "candidates": [{"device": "breaker", "section": "s2", "cost_eur": 14000}],
}
TOWN = {
    "customers": [
        {"customer": name, "x_km": 1, "y_km": 0, "expected_return": 900, "service_minutes": minutes}
        for name, minutes in (("a", 20), ("b", 20), ("c", None))
    ],
    "depots": [{"depot": "yard", "x_km": 0, "y_km": 0, "max_routes": 2}],
}
PEAK = two_towns() | {"scenario_loads": [{"scenario": "peak", "bus": "town", "load_mw": 150}]}
YEAR = [{"scenario": "year", "hours": 8760}]
FUELLED = two_towns() | {
    "generators": [{"generator": "G", "bus": "plant", "max_mw": 400, "cost_per_mwh": 10}],
    "scenarios": YEAR,
}


def warnings(problem, source, *changes):
    edits = [text for text in changes if "." in text.partition("=")[0]]
    settings = dict(text.split("=") for text in changes if text not in edits)
    return load(problems.get(problem), source, settings, edits=edits).warnings


@pytest.mark.parametrize(
    ("problem", "source", "change", "cause"),
    [
        ("automation", FEEDER, "breaker_cost_eur=500000", "overruled: candidates.cost_eur"),
        ("automation", FEEDER, "breaker_cost_eur=14000", "overruled: candidates.cost_eur"),
        ("automation", FEEDER, "cable_failures_per_km_year=1", "sections.failures_per_year"),
        ("automation", FEEDER, "guard_max_km=9", "the table candidates"),
        ("automation", FEEDER, "switch_cost_eur=9", "no switch is among"),
        ("automation", FEEDER, "nodes.load_kva=500", "no section is a tie"),
        ("expansion", PEAK, "buses.load_mw*=2", "overruled: scenario_loads.load_mw"),
        ("expansion", two_towns(redispatch=False), "generators.max_mw*=2", "scheduled_mw"),
        ("expansion", two_towns(), "generators.cost_per_mwh=5", "no scenario has hours"),
        ("expansion", two_towns(), "discount_rate=0.1", "no table of stages"),
        ("expansion", two_towns(), "circuits.emergency_mw=200", "security is none"),
        ("inspection", TOWN, "service_minutes=5", "67% of the places"),
        ("inspection", TOWN, "max_routes=5", "depots.max_routes allows only 2"),
        ("inspection", TOWN, "customers.fraud_probability=0.5", "expected_return"),
        ("inspection", TOWN, "road_rules=basic", "there is no road extract"),
        ("inspection", ON_A_STREET, "minutes_per_km=2", "the roads"),
        ("portfolio", "example:by-hand", "energy_value_per_mwh=5", "actions.energy_value"),
        ("quality", "example:tiny", "limit_basis=worst", "no open year has a ceiling"),
    ],
)
def test_a_rule_names_what_overrules_a_change(problem, source, change, cause):
    (warning,) = warnings(problem, source, change)
    assert cause in warning


def test_a_limit_that_the_ac_study_reads_is_not_called_overruled():
    source = two_towns(redispatch=False)
    assert "is overruled" in warnings("expansion", source, "generators.max_mw*=2")[0]
    source["generators"][0]["max_mvar"] = 100
    (warning,) = warnings("expansion", source, "generators.max_mw*=2")
    assert "only the AC study reads it" in warning and "overruled" not in warning


def test_a_change_that_no_rule_explains_is_noticed_in_a_large_instance():
    source = two_towns()
    source["buses"][0]["name"] = "x" * 600_000
    (warning,) = warnings("expansion", source, "shed_tolerance_mw=1", "network_model=hybrid")
    assert "network_model has no effect" in warning


@pytest.mark.parametrize(
    ("time", "is_doubted"), [("2:00", True), ("7:00", False), ("14:00", False)]
)
@pytest.mark.parametrize("place", ["customers.earliest_time[customer=a]", "break_earliest_time"])
def test_an_earliest_time_that_may_mean_the_afternoon(place, time, is_doubted):
    day = {"start_time": "8:00", "break_minutes": 30, "break_latest_time": "15:00"}
    found = warnings("inspection", TOWN | {"settings": day}, f"{place}={time}")
    assert any("for the afternoon, write 14:00" in text for text in found) == is_doubted


def test_a_yearly_limit_above_the_market_is_overruled():
    case = load(problems.get("portfolio"), "example:by-hand", edits=["actions.market=50"])
    (warning,) = warnings("portfolio", case.changed_message, "actions.max_per_year=51")
    assert "actions.market allows fewer" in warning


@pytest.mark.parametrize(
    ("first", "second", "is_lost"),
    [
        ("buses.load_mw*=2", "buses.load_mw=5", True),
        ("buses.load_mw[bus=town]=7", "buses.load_mw=5", True),
        ("buses.load_mw=5", "buses.load_mw[bus=town]=7", False),
        ("buses.load_mw=5", "buses.load_mw*=2", False),
        ("buses.load_mw=5", "buses.load_mw=7", False),
    ],
)
def test_an_edit_that_a_later_one_overwrites(first, second, is_lost):
    found = warnings("expansion", two_towns(), first, second)
    assert ["a later edit of buses.load_mw" in text for text in found] == [True] * is_lost


@pytest.mark.parametrize(
    ("problem", "source", "changes"),
    [
        ("automation", FEEDER, ["breaker_cost_eur=5", "candidates.cost_eur="]),
        ("automation", FEEDER, ["indicator_value_eur=0"]),
        ("expansion", PEAK, ["buses.load_mw[bus=plant]=5", "scenario_loads.load_mw*=1"]),
        ("expansion", two_towns(), ["security=none", "circuits.cost*=1.100"]),
        ("expansion", two_towns(), ["circuits.cost=5", "circuits.cost=5"]),
        ("inspection", TOWN, ["service_minutes=5", "customers.service_minutes[customer=a]="]),
    ],
)
def test_a_change_that_counts_or_asks_for_nothing_new_is_not_warned_of(problem, source, changes):
    assert warnings(problem, source, *changes) == []


def test_a_change_that_no_rule_explains_is_found_by_comparing():
    (warning,) = warnings("expansion", two_towns(), "network_model=hybrid")
    assert warning.startswith("the change of network_model has no effect")


def test_a_flat_sweep_warns_once():
    study = gridwright.sweep("expansion", PEAK, "buses.load_mw*", [1, 2, 3], threads=1)
    (warning,) = study.to_json()["warnings"]
    assert "scenario_loads.load_mw" in warning


def staged(tables, **first):
    tables = with_stages(tables)
    tables["stages"][1] |= first
    return tables


def with_coal(**years):
    tables = with_stages(two_towns())
    tables["generators"].append({"generator": "coal", "bus": "town", "max_mw": 50, **years})
    return tables


@pytest.mark.parametrize(
    ("problem", "source", "words"),
    [
        (
            "expansion",
            with_stages(FUELLED, security="n-1", value_of_lost_load=900)
            | {"scenarios": [*YEAR, {"scenario": "peak", "stage": "soon"}]},
            "n-1 is not checked in late",
        ),
        ("expansion", with_coal(last_year=2031), "may not be served in 2032 to 2034"),
        ("expansion", with_coal(last_year=2034), ""),
        ("expansion", with_coal(first_year=2031, last_year=2033), "no stage counts on"),
        ("expansion", staged(FUELLED, years=7), "2035 to 2036 counts twice"),
        ("expansion", staged(FUELLED, years=4), "2034 is not counted"),
        ("expansion", staged(FUELLED, years=5), ""),
        ("expansion", FUELLED | {"scenarios": [{"scenario": "a", "hours": 100}]}, "only 100"),
        (
            "expansion",
            with_stages(FUELLED)
            | {"scenarios": [YEAR[0] | {"stage": "soon"}, {"scenario": "peak"}]},
            "no scenario has hours in late",
        ),
        ("expansion", FUELLED | {"scenarios": [*YEAR, {"scenario": "Source: ONS"}]}, "footnote"),
        ("expansion", FUELLED | {"scenarios": [*YEAR, {"scenario": "winter peak"}]}, ""),
        (
            "inspection",
            TOWN | {"settings": {"break_minutes": 60, "break_latest_minute": 780}},
            "no route takes the break",
        ),
        ("inspection", TOWN | {"settings": {"break_minutes": 60, "break_latest_minute": 300}}, ""),
    ],
)
def test_what_is_not_covered_is_said(problem, source, words):
    found = warnings(problem, source)
    assert [words in warning for warning in found] == ([True] if words else []), found


@pytest.mark.parametrize(
    ("first", "second", "is_slip"),
    [
        ("winter", "winetr", True),
        ("winter peak", "wintr peak", True),
        ("north", "south", False),
        ("case a", "case b", False),
        ("peak1", "peak2", False),
        ("zoneA", "zoneB", False),
    ],
)
def test_where_no_table_declares_the_names_a_near_miss_is_warned_of(first, second, is_slip):
    rows = [{"scenario": name, "bus": "town", "load_mw": 90} for name in (first, second)]
    assert len(warnings("expansion", two_towns() | {"scenario_loads": rows})) == is_slip


def test_a_stray_scenario_is_refused_but_a_stored_result_with_one_opens(tmp_path):
    problem, stray = problems.get("expansion"), PEAK | {"scenarios": [{"scenario": "peek"}]}
    with pytest.raises(InputError, match="must be in scenarios; did you mean 'peek'"):
        load(problem, stray)
    gridwright.evaluate("expansion", restore(problem, stray, {}), {"plan": []}).write(
        tmp_path, with_report=False
    )
    (warning,) = gridwright.Solution.read(tmp_path).case.warnings
    assert "unknown scenario" in warning


@pytest.mark.parametrize("edit", ["scenario_loads.scenario=peek", "scenarios.scenario=peek"])
def test_an_edit_brings_no_stray_name_into_stored_tables(edit):
    problem, source = problems.get("expansion"), PEAK | {"scenarios": [{"scenario": "peak"}]}
    with pytest.raises(InputError) as of_files:
        load(problem, source, edits=[edit])
    with pytest.raises(InputError) as of_stored:
        restore(problem, source, {}).changed(edits=[edit])
    assert str(of_stored.value) == str(of_files.value)
    earlier_job = restore(problem, source, {}, [edit])
    assert "unknown scenario" in earlier_job.changed(edits=["circuits.cost=5"]).warnings[0]


def test_stored_tables_with_a_stray_name_take_other_edits():
    stray = PEAK | {"scenarios": [{"scenario": "peek"}]}
    case = for_new_run(restore(problems.get("expansion"), stray, {}, ["circuits.cost=5"]))
    assert "unknown scenario" in case.warnings[0]


def test_a_blank_id_in_the_table_of_pins_is_refused_and_a_star_forbids_all(tmp_path):
    problem = problems.get("portfolio")
    typed = load(problem, "example:by-hand", pins=["year=2,max=0"])
    assert not typed.warnings
    tables.write(typed.changed_message, tmp_path)
    written = load(problem, tmp_path)
    assert not written.warnings
    assert [*written.instance.pins[0].members] == [*typed.instance.pins[0].members]
    (tmp_path / "pins.csv").write_text("action,year,max\na,1,0\n,2,0\n")
    with pytest.raises(InputError, match=r"row 3, column action: is blank.* or \* for all"):
        load(problem, tmp_path)


def test_a_pin_in_the_table_that_fits_several_things_is_warned_of():
    source = FEEDER | {"candidates": [], "pins": [{"device": "smart_substation", "max": 0}]}
    assert any("forbids all that has device=" in text for text in warnings("automation", source))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("budget_eur=150,000", None),
        ("budget_eur=150,500", None),
        ("budget_eur=1,250,000,2,500,000", None),
        ("candidates.cost_eur*=0,05", None),
        ("nodes.customers=1,500", None),
        ("budget_eur=150000,500000", ["150000", "500000"]),
        ("budget_eur=0,500", ["0", "500"]),
        ("budget_eur=150; 500", ["150", "500"]),
        ("budget_eur=150, 500", ["150", "500"]),
        ("generator_min=60,120,240", ["60", "120", "240"]),
        ("candidates.cost_eur*=0.5,1,2", ["0.5", "1", "2"]),
    ],
)
def test_a_sweep_does_not_split_one_number(text, values):
    case = load(problems.get("automation"), FEEDER)
    if values:
        assert whatif.parse_variation(text, case)[1] == values
    else:
        with pytest.raises(InputError, match="one number or several"):
            whatif.parse_variation(text, case)


def test_a_sweep_does_not_split_a_number_at_its_decimal_comma():
    with reading(ReadOptions(decimal="comma")), pytest.raises(InputError, match="'0,8' may be one"):
        whatif.parse_variation("budgets.limit*=0,8")


def test_a_renamed_workbook_says_that_it_has_left_its_map_behind(tmp_path):
    problem = problems.get("inspection")
    tables.write(load(problem, ON_A_STREET | {"speeds": []}).message, tmp_path / "town.xlsx")
    assert not load(problem, tmp_path / "town.xlsx").warnings
    (warning,) = load(problem, (tmp_path / "town.xlsx").rename(tmp_path / "v2.xlsx")).warnings
    assert warning.startswith("town.roads.osm: is not used")
    assert "v2.roads.osm" in warning


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_examples_draw_no_warning(problem):
    chosen = problems.get(problem)
    for name in chosen.examples():
        assert load(chosen, f"example:{name}").serious_warnings == [], name


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder", [*cases.each_case("expansion"), *cases.each_case("extended/expansion")]
)
def test_the_reference_networks_draw_no_warning_with_their_own_settings(folder):
    case = load(problems.get("expansion"), folder)
    for entry in [{}, *cases.expected(folder).get("solves", [])]:
        assert case.changed(entry.get("settings")).serious_warnings == []
