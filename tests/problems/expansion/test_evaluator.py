import subprocess
import sys
import tempfile

import numpy as np
import pytest

from gridwright.problems.expansion import evaluator
from gridwright.problems.expansion.generator import GeneratorParameters
from gridwright.problems.expansion.power_flow import screening
from gridwright.problems.expansion.power_flow.operation import operate
from gridwright.problems.expansion.power_flow.screening import screen
from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.expansion.reinforcement import reinforce_quickly
from gridwright.problems.loading import load
from tests.cases import each_case, expected
from tests.problems.expansion.networks import (
    evaluate,
    random_network,
    reference_shed,
    two_towns,
    with_devices,
    with_directions_and_contingencies,
    with_stages,
)
from tests.support.sampling import sampled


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


@pytest.mark.parametrize("seed", sampled(range(90), quick=30))
def test_sheds_equal_those_of_an_independent_lp(seed, monkeypatch):
    tables = random_network(seed) if seed < 25 else with_devices(random_network(seed), seed)
    tables = tables if seed < 60 else with_directions_and_contingencies(tables, seed)
    instance = load(PROBLEM, tables).instance
    new = np.random.default_rng(seed).integers(instance.circuits.max_new + 1)
    states = instance.states(new)
    found = [reference_shed(tables, new, instance.scenarios[s].name, row) for s, row in states]
    wanted = pytest.approx(found, abs=1e-6)
    assert np.nan_to_num(screen(instance, new, states, np.inf), nan=np.inf, posinf=0) == wanted
    assert [operate(instance, s, new).shed_mw for s in states] == wanted
    monkeypatch.setattr(evaluator, "_MIN_OUTAGES_FOR_ANALYSIS", 1)
    assert evaluator.least_sheds(instance, new, states) == wanted


def test_power_flows_settle_the_outages_that_are_served_and_no_others():
    network = PROBLEM.generate(GeneratorParameters(buses=40), 2)
    instance = load(PROBLEM, network, {"security": "n-1"}).instance
    new = instance.empty_plan().new
    assert reinforce_quickly(load(PROBLEM, network).instance, new, lambda: False)
    states = instance.states(new)
    sheds = evaluator.least_sheds(instance, new, states, screened=False) > 0
    unsettled = set(evaluator.unsettled(instance, instance.counts(new), states))
    assert 5 < sheds.sum() < len(states) - 20
    assert set(np.flatnonzero(sheds)) <= unsettled and len(unsettled) <= sheds.sum() + 3


def test_the_evaluator_and_the_report_import_no_numba():
    program = (
        "import sys, gridwright;"
        "gridwright.evaluate('expansion', 'example:garver', {'plan': []}).write('out');"
        "sys.exit('numba' in sys.modules)"
    )
    with tempfile.TemporaryDirectory() as folder:
        assert (
            subprocess.run([sys.executable, "-c", program], cwd=folder, check=False).returncode == 0
        )


def beside_the_line(tables, **circuit):
    tables["circuits"].append(tables["circuits"][0] | {"circuit": "other"} | circuit)
    return tables


def test_a_phase_shift_can_overload_a_loop_whatever_is_shed():
    found = evaluate(beside_the_line(two_towns(), shift_deg=12))
    assert [(v.code, v.subject, v.amount) for v in found.violations] == [
        ("loop_flow", ("base",), None)
    ]


def test_an_unlimited_circuit_carries_a_loop_flow_larger_than_the_load():
    tables = two_towns()
    tables["circuits"][0]["capacity_mw"] = None
    assert evaluate(beside_the_line(tables, shift_deg=40)).is_feasible


def test_couplers_in_a_loop_share_flow_by_their_reactances():
    tables = beside_the_line(two_towns(), reactance_pu=1e-12, capacity_mw=60)
    beside_the_line(tables, circuit="third", reactance_pu=2e-12)
    assert evaluate(tables).metrics["shed_mw"] == pytest.approx(60)


def test_a_replacement_removes_the_old_circuits_and_excludes_its_rivals():
    tables = beside_the_line(two_towns(), existing=0, capacity_mw=140, replaces="line")
    beside_the_line(tables, circuit="rival", existing=0, replaces="line")
    assert evaluate(tables, other=1).metrics["shed_mw"] == pytest.approx(10)
    assert evaluate(tables, other=1, line=1).is_feasible
    [violation] = evaluate(tables, other=1, rival=1).violations
    assert (violation.code, violation.subject) == ("replaces", ("line", "other", "rival"))


def test_stages_are_ordered_by_year_discounted_and_named_in_violations():
    tables = with_stages(two_towns(), discount_rate=0.1)
    assert [v.subject for v in evaluate(tables).violations] == [("late", "base")]
    assert evaluate(tables, "late", line=1).objective == pytest.approx(10 / 1.1**5)
    tables["circuits"][0]["first_year"] = 2031
    assert [v.code for v in evaluate(tables, "soon", line=1).violations] == ["first_year"]


@pytest.mark.parametrize(
    ("lost_load", "per_hour"), [(1000, 100 * 20 + 50 * 1000), (None, 100 * 20)]
)
def test_shed_is_paid_for_only_where_lost_load_has_a_value(lost_load, per_hour):
    tables = two_towns(value_of_lost_load=lost_load, money_per_cost_unit=100)
    tables["generators"][0]["cost_per_mwh"] = 20
    found = evaluate(tables | {"scenarios": [{"scenario": "peak", "hours": 30}]})
    assert found.objective == found.metrics["operating_cost"] == pytest.approx(30 * per_hour / 100)
    assert found.metrics["unserved_mwh"] == pytest.approx(30 * 50)
    assert found.is_feasible == (lost_load is not None)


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
