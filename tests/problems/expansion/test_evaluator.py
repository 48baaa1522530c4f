import numpy as np
import pytest

from gridwright.problems.expansion import screening
from gridwright.problems.expansion.operation import operate
from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.expansion.screening import screen
from gridwright.problems.loading import load
from tests.cases import each_case, expected
from tests.problems.expansion.networks import evaluate, random_network, reference_shed, two_towns


@pytest.mark.parametrize("folder", each_case("expansion"))
def test_reference_evaluations_match(folder):
    for wanted in expected(folder)["evaluations"]:
        case = load(PROBLEM, folder, wanted["settings"])
        found = case.evaluate(case.read_plan(folder / wanted["plan"]))
        assert found.objective == pytest.approx(wanted["objective"])
        assert found.is_feasible == wanted["feasible"]
        assert len(found.violations) == wanted["violations"]
        metrics = wanted["metrics"] | {"operating_cost": 0, "unserved_mwh": 0}
        assert found.metrics == pytest.approx(metrics, abs=1e-5)


def test_a_violation_names_scenario_outage_and_shed():
    found = evaluate(two_towns(security="n-1"))
    assert [(v.code, v.subject, round(v.amount, 6)) for v in found.violations] == [
        ("shed", ("base", "line"), 150),
        ("shed", ("base",), 50),
    ]


def test_emergency_ratings_hold_only_during_an_outage():
    tables = two_towns(security="n-1")
    tables["circuits"][0]["emergency_mw"] = 150
    assert evaluate(tables).metrics["intact_shed_mw"] == pytest.approx(50)
    assert evaluate(tables, line=1).is_feasible


@pytest.mark.parametrize(("tolerance_mw", "is_feasible"), [(50, True), (49.999, False)])
def test_the_tolerance_accepts_shed_up_to_itself(tolerance_mw, is_feasible):
    assert evaluate(two_towns(shed_tolerance_mw=tolerance_mw)).is_feasible == is_feasible


def test_a_plan_beyond_its_limit_is_evaluated_as_written():
    found = evaluate(two_towns(), line=5)
    assert found.objective == 50
    assert [(v.code, v.subject, v.amount) for v in found.violations] == [("max_new", ("line",), 2)]


def test_a_further_circuit_can_make_a_plan_worse():
    best = {"3-5": 1, "4-6": 3}
    assert evaluate("example:garver", **best).is_feasible
    worse = evaluate("example:garver", **best, **{"4-5": 1})
    assert worse.metrics["shed_mw"] == pytest.approx(23.57, abs=0.01)


@pytest.mark.parametrize("seed", range(40))
def test_sheds_equal_those_of_an_independent_lp(seed):
    tables = random_network(seed)
    instance = load(PROBLEM, tables).instance
    new = np.random.default_rng(seed).integers(instance.circuits.max_new + 1)
    states = instance.states(new)
    wanted = [reference_shed(tables, new, instance.scenarios[s].name, row) for s, row in states]
    assert screen(instance, new, states, np.inf) == pytest.approx(wanted, abs=1e-6)
    assert [operate(instance, s, new).shed_mw for s in states] == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("reactance_pu", [1e-4, 1e-7, 1e-9])
def test_a_near_short_circuit_beside_a_line_is_evaluated_rightly(reactance_pu):
    tables = two_towns(security="n-1")
    tie = {"circuit": "tie", "reactance_pu": reactance_pu, "capacity_mw": 500}
    tables["circuits"].append(tables["circuits"][0] | tie)
    assert [(v.subject, round(v.amount, 4)) for v in evaluate(tables).violations] == [
        (("base", "tie"), 50)
    ]


def test_states_that_the_screening_leaves_open_go_to_the_lp(monkeypatch):
    monkeypatch.setattr(screening.Screen, "solve", lambda _, __, at, ___: np.full(len(at), np.nan))
    instance, new = load(PROBLEM, two_towns(security="n-1")).instance, np.array([1])
    assert screening.sheds(instance, new, instance.states(new)) == pytest.approx([0, 50])
    assert screening.any_violated(instance, new, instance.states(new)) == (0, 0)
