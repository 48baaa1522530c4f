"""The evaluator, the checks, the generator and the simulation."""

import random

import pytest

import gridwright
from gridwright import InputError, tables
from gridwright.problems.portfolio.generator import GeneratorParameters, generate
from gridwright.problems.portfolio.instance import Plan
from gridwright.problems.portfolio.problem import PROBLEM
from gridwright.problems.portfolio.report.figures import describe
from gridwright.problems.portfolio.simulation import SimulationParameters, simulate
from gridwright.sdk.outcome import evaluated
from tests import cases
from tests.cases import each_case, expected
from tests.problems.portfolio.small import every_plan, plain_evaluation, random_tables


def rows_of(units):
    return {"plan": [{"action": a, "year": y, "units": n} for (a, y), n in units.items()]}


@pytest.mark.parametrize("folder", each_case("portfolio"))
def test_every_stored_plan_scores_as_expected(folder):
    for name, variants in expected(folder).get("plans", {}).items():
        for wanted in variants:
            plan = folder / "plans" / f"{name}.csv"
            result = gridwright.evaluate(
                "portfolio", folder, plan, settings=wanted["settings"]
            ).result
            assert result.objective == pytest.approx(wanted["objective"], rel=1e-9, abs=1e-6)
            assert result.metrics == pytest.approx(wanted["metrics"], rel=1e-9, abs=1e-6)
            found = sorted(
                (v.code, sorted(v.subject), round(v.amount, 4)) for v in result.violations
            )
            assert found == sorted(
                (
                    v.pop("kind"),
                    sorted(str(v[k]) for k in v if k != "excess"),
                    round(v["excess"], 4),
                )
                for v in wanted["violations"]
            )


@pytest.mark.parametrize("seed", range(20))
def test_the_evaluator_agrees_with_the_plain_model(seed):
    given = random_tables(seed)
    case = gridwright.load_case("portfolio", given)
    for units in random.Random(seed).sample(every_plan(given), 25):
        evaluation = case.evaluate(case.read_plan(rows_of(units)))
        npv, is_feasible = plain_evaluation(given, units)
        assert (evaluation.objective, evaluation.is_feasible) == (pytest.approx(npv), is_feasible)


def need(action, requires, **more):
    return {"action": action, "requires": requires, **more}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dependencies": [need("a", "b"), need("b", "c"), need("c", "a")]}, "makes a cycle"),
        ({"dependencies": [need("a", "a")]}, "cannot require itself"),
        ({"dependencies": [need("a", "b", ratio=0)]}, "greater than 0"),
        ({"dependencies": [need("a", "z")]}, "unknown action"),
        ({"years": [{"year": 1}, {"year": 2}, {"year": 4}]}, "3 is missing"),
        ({"years": [{"year": 1}, {"year": 2}, {"year": 3}]}, "no budget row for 3"),
        ({"years": []}, "at least one row"),
        ({"actions": [{"action": name, "market": 1} for name in "abc"]}, "energy_value_per_mwh"),
        ({"caps": [{"action": "a", "year": 1, "min_units": 3}]}, "at most that year's cap"),
        ({"caps": [{"action": "a", "year": 1, "max_units": 1.5}]}, "whole number"),
        ({"caps": [{"action": "a", "year": 1, "max_units": -1}]}, "at least 0"),
        ({"caps": [{"action": "a", "year": 1}] * 2}, "duplicate"),
        ({"recovery": [{"action": "a", "age_years": 101, "energy_mwh": 1}]}, "at most 100"),
        ({"resources": [{"resource": "gold"}]}, "unknown resource"),
        ({"settings": {"goal_mode": "soft"}}, "must be one of"),
        ({"costs": None}, "if only as a header"),
        (
            {"costs": [], "actions": [{"action": n, "energy_value_per_mwh": 1} for n in "abc"]},
            "row 1, column action: found 'a'; it is unbounded in 1",
        ),
    ],
)
def test_bad_input_is_named(changes, message):
    given = {name: rows for name, rows in (random_tables(3) | changes).items() if rows is not None}
    with pytest.raises(InputError, match=message):
        gridwright.load_case("portfolio", given)


@pytest.mark.parametrize("family", ["paper", "utility"])
def test_a_generated_instance_is_valid_and_repeats(family, tmp_path):
    parameters = GeneratorParameters(family=family)
    assert generate(parameters, 1) == generate(parameters, 1) != generate(parameters, 2)
    tables.write(generate(parameters, 1), tmp_path)
    instance = gridwright.load_case("portfolio", tmp_path).instance
    assert bool(instance.dependencies) == (family == "utility")
    assert instance.unit_npv.max() > 0


def test_the_simulation_centres_on_the_npv_and_counts_missed_goals():
    case = gridwright.load_case("portfolio", random_tables(1), {"goal_mode": "unpaid"})
    plan = case.read_plan(rows_of({("a", 1): 2, ("b", 1): 2, ("c", 2): 1}))
    certain = simulate(case.instance, plan, SimulationParameters(spread=0), 5, 0)
    assert certain.values == pytest.approx(case.evaluate(plan).objective)
    for _, goal, planned, chance in certain.tables["goals"].rows:
        assert chance == (planned < goal)
    free = gridwright.load_case("portfolio", random_tables(1), {"goal_mode": "ignore"})
    draws = PROBLEM.simulate(free.instance, plan, SimulationParameters(), 40_000, 0).values
    assert draws.mean() == pytest.approx(free.evaluate(plan).objective, abs=4 * draws.std() / 200)
    assert draws.std() > 0


@pytest.mark.parametrize("is_counted", [True, False])
def test_the_cash_flow_names_the_revenue_that_its_chart_leaves_out(is_counted):
    settings = {"count_after_horizon": is_counted}
    case = gridwright.load_case("portfolio", "example:illustrative", settings=settings)
    plan = Plan(case.instance.min_units + 1)
    parts = next(s.parts for s in describe(case.instance, plan) if s.title == "Cash flow")
    later = case.evaluate(plan).metrics["pv_after_horizon"]
    mentions = [f"{later:,.0f}" in part for part in parts if isinstance(part, str)]
    assert mentions == ([True] if is_counted else [])


def test_the_report_opens_with_the_cash_flow_and_the_shortfall():
    folder = cases.case("portfolio", "illustrative")
    loaded = gridwright.load_case("portfolio", folder, {"currency": "BRL"})
    plan = loaded.read_plan(folder / "plans" / "optimal.csv")
    result = evaluated(loaded, loaded.evaluate(plan))
    assert "net present value of 8,676,033 BRL" in PROBLEM.answer(loaded.instance, plan, result)
    cash, _, goals = PROBLEM.caveats(loaded.instance, plan, result)
    assert "-2,279,087 BRL discounted" in cash
    assert "1,720 MWh" in goals


def test_the_choices_add_up_to_the_undiscounted_npv():
    settings = {"discount_rate": 0}
    loaded = gridwright.load_case("portfolio", "example:illustrative", settings)
    choices = PROBLEM.choices(loaded.instance, plan := Plan(loaded.instance.min_units + 2))
    assert len(choices.amount) == len(PROBLEM.decisions(loaded.instance))
    assert (choices.returns - choices.cost).sum() == pytest.approx(loaded.evaluate(plan).objective)


def test_a_budget_near_its_tolerance_gets_a_warning():
    given = random_tables(3)
    given["budgets"][0]["limit"] = 2e-5
    assert "smaller unit" in gridwright.load_case("portfolio", given).warnings[0]


def test_the_budgets_table_shows_a_resources_name():
    given = random_tables(3) | {"resources": [{"resource": "money", "name": "Capital"}]}
    instance = gridwright.load_case("portfolio", given).instance
    *_, budgets = describe(instance, instance.empty_plan())
    assert budgets.parts[-1].rows[0][0] == "Capital"
