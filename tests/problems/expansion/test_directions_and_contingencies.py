"""Ratings that differ by direction, and named outages, on networks to check by hand."""

import pytest

from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.sdk.testing import run_algorithm
from gridwright.tables import InputError
from gridwright_plugins.expansion.auto import auto
from gridwright_plugins.expansion.disjunctive_milp import disjunctive_milp
from gridwright_plugins.expansion.villasana_garver import villasana_garver
from tests.problems.expansion.networks import evaluate, two_towns
from tests.problems.expansion.test_report import sections
from tests.problems.expansion.test_simulation import STEADY, simulate


def against_the_flow(reverse_mw, security="none", **columns):
    tables = two_towns(security=security)
    tables["circuits"][0] |= {"from_bus": "town", "to_bus": "plant", "reverse_mw": reverse_mw}
    tables["circuits"][0] |= columns
    return tables


def with_tower(**settings):
    """Two of the line's circuits share their towers."""
    rows = [{"contingency": "tower", "circuit": "line"}] * 2
    return two_towns(**{"security": "n-1"} | settings) | {"contingencies": rows}


@pytest.mark.parametrize("kind", ["ac", "dc"])
@pytest.mark.parametrize(("reverse_mw", "shed_mw"), [(None, 50), (0, 150), (40, 110), (170, 0)])
def test_the_reverse_rating_limits_the_flow_towards_from_bus(kind, reverse_mw, shed_mw):
    found = evaluate(against_the_flow(reverse_mw, kind=kind))
    assert found.metrics["shed_mw"] == pytest.approx(shed_mw)


def test_the_reverse_rating_rises_with_the_emergency_rating():
    tables = against_the_flow(80, "n-1", emergency_mw=125)
    assert evaluate(tables, line=1).metrics["shed_mw"] == pytest.approx(50)
    draws = simulate(tables, [1], 50, unavailability=0.5, **STEADY)
    assert set(draws.values.round(6)) == {0, 50, 150}


def test_the_loading_is_a_share_of_the_rating_in_the_direction_of_the_flow():
    assert sections(against_the_flow(200))["Binding circuits"][-1].rows[0][-1] == 75


def test_a_contingency_takes_a_circuit_for_each_of_its_rows():
    found = evaluate(with_tower(), line=2)
    assert [(v.subject, round(v.amount, 6)) for v in found.violations] == [(("base", "tower"), 50)]
    assert sections(with_tower(), line=2)["What is not served"][-1].rows[0][1] == "tower"


def test_a_contingency_counts_only_under_n_minus_1():
    assert evaluate(with_tower(security="none"), line=1).is_feasible


@pytest.mark.parametrize("algorithm", [auto, disjunctive_milp], ids=lambda each: each.name)
def test_the_exact_algorithms_build_for_them(algorithm):
    plant = with_tower() | {"contingencies": [{"contingency": "plant", "generator": "G"}]}
    found = [run_algorithm(algorithm, t)[0] for t in (against_the_flow(60), with_tower(), plant)]
    assert [result.status for result in found] == ["optimal", "optimal", "infeasible"]
    assert [result.objective for result in found[:2]] == [20, 30]
    assert "with the contingency plant sheds at least 150 MW" in found[2].message


@pytest.mark.parametrize(
    ("tables", "feature"),
    [(against_the_flow(60), "reverse_ratings"), (with_tower(), "contingencies")],
)
def test_the_thesis_methods_refuse_them_by_name(tables, feature):
    with pytest.raises(InputError, match=f"does not handle {feature}"):
        run_algorithm(villasana_garver, tables)


def test_the_simulation_draws_and_blames_contingencies():
    draws = simulate(
        with_tower(), [2], 300, unavailability=0, contingency_probability=0.3, **STEADY
    )
    assert draws.metrics["expected_shed_mw"] == pytest.approx(0.3 * 50, abs=4)
    assert [row[0] for row in draws.tables["causes_of_shed"].rows] == ["outage of tower"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"contingency": "tower"}, "a circuit or a generator is required"),
        ({"contingency": "line", "circuit": "line"}, "must differ from every circuit's id"),
    ],
)
def test_a_contingency_needs_an_element_and_an_id_of_its_own(row, message):
    with pytest.raises(InputError, match=message):
        load(PROBLEM, with_tower() | {"contingencies": [row]})


@pytest.mark.parametrize(("existing", "max_new"), [(0, 0), (0, 1), (1, 0)])
def test_a_contingency_of_a_circuit_that_can_never_exist_gets_a_warning(existing, max_new):
    tables = with_tower() | {"contingencies": [{"contingency": "tower", "circuit": "spare"}]}
    spare = {"circuit": "spare", "existing": existing, "max_new": max_new}
    tables["circuits"].append(tables["circuits"][0] | spare)
    found = ["loss checks nothing" in text for text in load(PROBLEM, tables).warnings]
    assert found == ([] if existing or max_new else [True])
