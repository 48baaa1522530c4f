"""The generator, the simulation, the crews' files and the report."""

import json

import numpy as np
import pytest

import gridwright
from gridwright.problems.inspection.generator import GeneratorParameters
from gridwright.problems.inspection.instance import Plan, Route
from gridwright.problems.inspection.problem import PROBLEM
from gridwright.problems.inspection.simulation import SimulationParameters
from gridwright.problems.loading import load
from tests.problems.inspection.support import example


def test_a_city_repeats_with_its_seed_and_follows_its_parameters():
    parameters = GeneratorParameters(2000, 0.2, depots=3, mandatory_share=0.1, vary_service=True)
    message = PROBLEM.generate(parameters, 1)
    assert message == PROBLEM.generate(parameters, 1) != PROBLEM.generate(parameters, 2)
    instance = load(PROBLEM, message).instance
    assert len(instance.depots) == 3
    assert instance.customers.fraud_probability.mean() == pytest.approx(0.2, abs=1e-4)
    assert instance.customers.is_mandatory.mean() == pytest.approx(0.1, abs=0.03)
    assert set(instance.customers.service_minutes) == {5, 10, 15, 30}


def test_history_gives_scoring_input():
    message = PROBLEM.generate(GeneratorParameters(100, history=True), 1)
    assert len(message.customers) == 100
    assert len(message.inspections) > 50


@pytest.mark.parametrize("spread", [0.0, 0.8])
def test_simulated_profit_has_the_mean_and_variance_of_independent_visits(spread):
    case, plan = example("city-200"), Plan.numbered([(0, range(40))])
    customers = case.instance.customers
    chance, value = customers.fraud_probability[:40], customers.fraud_value[:40]
    std = np.sqrt((value**2 * chance * (np.exp(spread**2) - chance)).sum())
    draws = PROBLEM.simulate(case.instance, plan, SimulationParameters(1, spread), 40_000, 0)
    assert draws.values.mean() == pytest.approx(case.evaluate(plan).objective, abs=4 * std / 200)
    assert draws.values.std() == pytest.approx(std, rel=0.03)


def test_an_expected_return_alone_is_certain_and_the_result_says_so():
    case, plan = example("hand-3"), Plan.numbered([(0, [0, 1])])
    draws = PROBLEM.simulate(case.instance, plan, SimulationParameters(), 10, 0)
    assert draws.values == pytest.approx(case.evaluate(plan).objective)
    assert "default_probability" in draws.assumptions[-1]


def test_a_sheet_has_arrival_minutes_and_no_id_in_its_name():
    plan = Plan([Route("../north", 0, np.array([0, 1]))])
    files = PROBLEM.exports(example("hand-3").instance, plan)
    assert set(files) == {
        "routes.csv",
        "routes/route-001.csv",
        "routes/route-001.html",
        "findings.csv",
    }
    stops = [(r["customer"], r["arrival_minutes"]) for r in files["routes/route-001.csv"].records()]
    assert stops == [(None, 0), ("A", 15), ("B", 45), (None, 80)]


def test_geojson_runs_from_start_to_end_with_longitude_first():
    files = PROBLEM.exports(example("tiny-12-options").instance, Plan.numbered([(1, [0])]))
    line, stop = json.loads(files["routes.geojson"])["features"]
    path = [[-56.2, -34.88], [-56.12127, -34.8773], [-56.15, -34.88]]
    assert line["geometry"]["coordinates"] == path
    assert stop["properties"]["customer"] == "001"


@pytest.mark.parametrize("routes", [0, 2, 12])
def test_the_report_has_a_map_and_counts_the_unreachable(tmp_path, routes):
    case = example("city-200", shift_minutes=100)
    plan = case.plan_data(Plan.numbered((0, [2 * n, 2 * n + 1]) for n in range(routes)))
    gridwright.evaluate("inspection", case, plan).write(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"Unreachable within one shift: {(~case.instance.is_reachable).sum()}." in page
    assert ("Return against number of inspections" in page) == (routes > 0)
    assert "Map of the customers" in page
