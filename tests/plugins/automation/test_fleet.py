"""One budget and one target for several networks, and the curves of benefit against budget."""

import pytest

from gridwright import InputError
from gridwright.problems.automation.generator import GeneratorParameters, generate
from gridwright.problems.automation.problem import PROBLEM
from gridwright.problems.automation.report import fleet
from gridwright.problems.loading import load
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.automation._auto import curves, layout
from gridwright_plugins.automation.auto import auto
from gridwright_plugins.automation.greedy import greedy
from tests.cases import case, expected
from tests.claims import automation as claims
from tests.claims.drawing import Draw

FLEET = case("extended/automation", "fleet-4")
WANTED = expected(FLEET)


def solve_with_curves(source, settings=None, **parameters):
    """The case, and each curve's steps with their plans."""
    loaded = load(PROBLEM, source, settings)
    result, plan = run_algorithm(
        auto, source, settings=settings, parameters={"curve": True, **parameters}, time_limit=300
    )
    assert not result.error
    files, steps = PROBLEM.result_exports(loaded.instance, plan, result), {}
    for row in files["curve.csv"].records():
        steps.setdefault(row["network"], []).append(row | {"plan": []})
    for row in files["curve_plans.csv"].records():
        steps[row.pop("network")][row.pop("step")]["plan"].append(row)
    return loaded, steps


@pytest.mark.parametrize("wanted", WANTED["runs"], ids=lambda run: run["name"])
def test_every_run_is_matched_and_proven(wanted):
    result, _ = run_algorithm(auto, FLEET, settings=wanted["set"], time_limit=120)

    assert (result.status, result.error) == (wanted["status"], "")
    if wanted["status"] == "optimal":
        assert result.objective == pytest.approx(wanted["objective"], abs=0.01)
        for metric in ("cost_eur", "benefit_eur", "saidi_min"):
            assert result.metrics[metric] == pytest.approx(wanted[metric], abs=0.01)


@pytest.mark.parametrize(
    ("settings", "lowest"),
    [
        ({"max_saidi_min": 6}, "is 6.83 minutes"),
        ({"max_saidi_min": 8, "budget_eur": 9000}, "budget is 22.65"),
    ],
)
def test_a_missed_target_gives_the_lowest_saidi(monkeypatch, settings, lowest):
    result, _ = run_algorithm(auto, FLEET, settings=settings, time_limit=120)
    assert result.status == "infeasible"
    assert lowest in result.message

    monkeypatch.setattr(layout, "MAX_CELLS", 0)
    result, _ = run_algorithm(auto, FLEET, settings=settings, time_limit=120)
    assert result.status == "no_solution"
    assert lowest in result.message


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_unit_of_money_changes_no_decision(unit):
    message = load(PROBLEM, FLEET).message
    for candidate in message.candidates:
        candidate.cost_eur *= unit
    money = {"budget_eur": 45_000, "cml_value_eur": 20, "indicator_value_eur": 10_000}
    settings = {name: value * unit for name, value in money.items()}
    result, _ = run_algorithm(auto, message, settings=settings, time_limit=120)
    assert (result.status, result.objective) == ("optimal", pytest.approx(306_816 * unit))


def test_every_curve_is_matched_and_proven():
    _, steps = solve_with_curves(FLEET, {"budget_eur": 45_000})
    loaded = load(PROBLEM, FLEET)

    for network, wanted in {"": WANTED["fleet_curve"], **WANTED["network_curves"]}.items():
        for step, figures in zip(steps[network], wanted, strict=True):
            assert {name: step[name] for name in figures} == pytest.approx(figures, abs=0.01)
            assert step["bound"] == step["objective"]
            evaluation = loaded.evaluate(loaded.read_plan({"plan": step["plan"]}))
            assert evaluation.is_feasible
            assert evaluation.objective == pytest.approx(step["objective"], abs=1e-6)


def test_a_short_curve_keeps_its_ends():
    _, steps = solve_with_curves(FLEET, curve_points=5)
    assert [step["cost_eur"] for step in steps[""]] == [0, 47_000, 100_000, 161_000, 187_000]


@pytest.mark.parametrize("is_listed", [True, False])
def test_curves_and_their_bounds_hold_against_brute_force(monkeypatch, is_listed):
    if not is_listed:
        monkeypatch.setattr(curves, "_MAX_LISTED_SETTINGS", 0)
    for seed in range(12):
        tables = claims.draw(Draw(seed)) | {"pins": []}
        for name in ("budget_eur", "max_saidi_min", "max_cml_per_year"):
            tables["settings"].pop(name, None)
        loaded, steps = solve_with_curves(tables)
        network = loaded.instance.network
        scored = [(plan, loaded.evaluate(plan)) for plan in claims.plans(loaded)]
        for name, curve in steps.items():
            own = [
                (e.metrics["cost_eur"], e.objective)
                for plan, e in scored
                if e.is_feasible
                and all(
                    name in ("", network.network_ids[network.network_of[d.lower]]) for d in plan
                )
            ]
            for step in curve:
                best = max(value for cost, value in own if cost <= step["cost_eur"] + 1e-9)
                assert step["objective"] - 1e-6 <= best <= step["bound"] + 1e-6, seed
            if is_listed:
                assert curve[-1]["objective"] == pytest.approx(max(v for _, v in own), abs=0.01)


def test_the_networks_add_up_to_the_fleet():
    loaded = load(PROBLEM, FLEET, {"budget_eur": 140_000, "max_saidi_min": 9})
    plan = loaded.read_plan(FLEET / "plans" / "budget-1000000.csv")
    evaluation, rows = loaded.evaluate(plan), fleet.network_rows(loaded.instance, plan).records()

    assert [row["network"] for row in rows] == ["town", "hill", "port", "dune"]
    for name in ("customers", "cost_eur", "benefit_eur"):
        assert sum(row[name] for row in rows) == pytest.approx(evaluation.metrics[name])
    minutes = sum(row["saidi_min"] * row["customers"] for row in rows)
    assert minutes == pytest.approx(evaluation.metrics["cml_per_year"])
    assert [(v.code, v.amount) for v in evaluation.violations] == [("budget", 47_000)]
    assert evaluation.metrics["unspent_eur"] == -47_000


def test_a_generated_fleet_with_few_switches_is_proven_under_a_budget():
    parameters = GeneratorParameters(
        sections=14, routes=2, networks=3, switch_share=0.7, fuse_share=0.5, joint_share=0.2
    )
    result, _ = run_algorithm(
        auto, generate(parameters, 1), settings={"budget_eur": 70_000}, time_limit=300
    )
    assert result.status == "optimal"
    assert result.metrics["switches"] > 0


@pytest.mark.parametrize(
    ("setting", "feature"), [("budget_eur", "budget"), ("max_saidi_min", "target")]
)
def test_an_algorithm_that_ignores_a_limit_is_refused_by_name(setting, feature):
    with pytest.raises(
        InputError, match=f"greedy does not handle {feature} .the setting {setting}"
    ):
        run_algorithm(greedy, FLEET, settings={setting: 20})
