"""With no uncertainty, a simulation gives the evaluator's figures, under every feature."""

import contextlib
import dataclasses
import importlib
import itertools

import pytest

from gridwright import InputError, problems
from gridwright.problems.loading import load
from tests.claims.drawing import ClearDraw
from tests.problems.expansion.networks import two_towns, with_stages

_CALM = {"load_spread": 0, "bus_spread": 0, "unavailability": 0, "contingency_probability": 0}
_CERTAIN = {"gain_multipliers": "1", "gain_probabilities": "", "failure_probability": 0}


def close(value, scale=1.0):
    return pytest.approx(value, rel=1e-6, abs=1e-6 * scale)


def simulate(case, plan, samples=3, **parameters):
    given = case.problem.simulation_parameters(**parameters)
    return case.problem.simulate(case.instance, plan, given, samples, 0)


def check_expansion(case, plan, evaluation):
    instance, metrics = case.instance, evaluation.metrics
    if any(violation.code == "loop_flow" for violation in evaluation.violations):
        return
    draws = simulate(case, plan, 12, **_CALM)
    slack_mw = instance.shed_slack_mw
    assert draws.values.max() <= metrics["intact_shed_mw"] * (1 + 1e-6) + slack_mw
    if len(instance.scenarios) == 1:
        assert draws.values.min() == pytest.approx(metrics["intact_shed_mw"], 1e-6, slack_mw)
    if not (timed := {s.stage for s in instance.scenarios if s.hours}):
        return
    years = sum(instance.stages[place].years for place in timed)
    shed_mwh = years * draws.metrics["expected_shed_mwh_per_year"]
    assert shed_mwh == pytest.approx(metrics["unserved_mwh"], 1e-6, 8784 * years * slack_mw)
    cost = 0.0
    for stage in (instance.stages[place] for place in timed):
        own = simulate(case, plan, stage=stage.name, **_CALM)
        cost += stage.weight * own.metrics["expected_operating_cost_per_year"]
    assert cost == pytest.approx(metrics["operating_cost"], 1e-5, 1e-5 * instance.money_scale)


def check_automation(case, plan, evaluation):
    """Faults always come at random, so only their mean can agree."""
    draws, cml = simulate(case, plan, 4000), evaluation.metrics["cml_per_year"]
    assert draws.metrics["expected_cml_per_year"] == close(cml)
    outages = case.instance.outages(plan)
    error = (outages.per_year @ outages.cml**2 / 4000) ** 0.5
    assert draws.values.mean() == pytest.approx(cml, abs=5 * error + 1e-9)


def check_inspection(case, plan, evaluation):
    if evaluation.objective != evaluation.objective:
        return
    assert simulate(case, plan).metrics["expected_profit"] == close(evaluation.objective)
    edits = ["customers.fraud_probability=1"]
    certain = case.changed(edits=edits)
    assert simulate(certain, plan).values == close(certain.evaluate(plan).objective)


def check_portfolio(case, plan, evaluation):
    scale = case.instance.money_scale
    assert simulate(case, plan, spread=0).values == close(evaluation.objective, scale)


def check_quality(case, plan, evaluation):
    expected = evaluation.metrics["expected_profit_keur"]
    assert simulate(case, plan).metrics["expected_profit_keur"] == close(expected)
    certain = case.changed(_CERTAIN)
    assert simulate(certain, plan).values == close(certain.evaluate(plan).objective)


CHECKS = {
    "expansion": check_expansion,
    "automation": check_automation,
    "inspection": check_inspection,
    "portfolio": check_portfolio,
    "quality": check_quality,
}


def some_plans(case, module):
    if case.problem.name == "expansion":
        most = case.instance.empty_plan()
        most.new[-len(case.instance.circuits) :] = case.instance.circuits.max_new
        return [case.instance.empty_plan(), most]
    return list(itertools.islice(module.plans(case), 40))[::13]


@pytest.mark.parametrize("count", [12, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize("problem", CHECKS)
def test_drawn_instances(problem, count):
    module, chosen = importlib.import_module(f"tests.claims.{problem}"), problems.get(problem)
    checked, used = 0, set()
    for seed in range(count):
        with contextlib.suppress(InputError):
            case = load(chosen, module.draw(ClearDraw(seed)))
            for plan in some_plans(case, module):
                CHECKS[problem](case, plan, case.evaluate(plan))
                checked += 1
                used.update(chosen.features(case.instance))
    assert checked >= count / 2
    lacking = set(chosen.feature_labels) - used if count > 12 else None
    assert not lacking, f"let draw() in tests/claims/{problem}.py use the features {lacking}"


@pytest.mark.parametrize(
    ("settings", "price", "shed_mw"),
    [
        ({"value_of_lost_load": 200}, 300, 50),  # To shed is cheaper than to run the diesel.
        ({"value_of_lost_load": 400}, 300, 0),
        ({"shed_tolerance_mw": 5}, 300, 5),
    ],
)
@pytest.mark.parametrize("is_staged", [False, True])
def test_what_the_cheapest_operation_sheds_is_in_every_figure(settings, price, shed_mw, is_staged):
    tables = two_towns(**settings)
    tables["generators"].append(
        {"generator": "D", "bus": "town", "max_mw": 99, "cost_per_mwh": price}
    )
    tables["scenarios"] = [
        {"scenario": "peak", "hours": 2},
        {"scenario": "low", "hours": 8000, "load_factor": 0.5},
    ]
    case = load(problems.get("expansion"), with_stages(tables) if is_staged else tables)
    evaluation = case.evaluate(plan := case.instance.empty_plan())
    assert evaluation.metrics["shed_mw"] == close(shed_mw)
    assert evaluation.metrics["unserved_mwh"] >= 2 * shed_mw
    check_expansion(case, plan, evaluation)


def test_energy_is_unserved_also_where_operation_has_no_cost():
    tables = two_towns(shed_tolerance_mw=60) | {"scenarios": [{"scenario": "all", "hours": 1000}]}
    case = load(problems.get("expansion"), tables)
    evaluation = case.evaluate(plan := case.instance.empty_plan())
    assert evaluation.metrics["unserved_mwh"] == close(50_000)
    check_expansion(case, plan, evaluation)


def test_a_portfolio_that_passes_its_goal_is_simulated_as_it_is_evaluated():
    case = load(problems.get("portfolio"), "example:illustrative", edits=["years.goal_mwh=1"])
    plan = dataclasses.replace(case.instance.empty_plan(), units=case.instance.min_units + 1)
    evaluation = case.evaluate(plan)
    assert not evaluation.is_feasible
    check_portfolio(case, plan, evaluation)
