"""Pins, units and huge limits. Tiny random instances with all three are in `tests/claims`."""

import pytest

import gridwright
from gridwright.problems.portfolio.generator import GeneratorParameters, generate
from gridwright.problems.portfolio.problem import PROBLEM
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.portfolio.auto import auto
from gridwright_plugins.portfolio.milp import milp
from gridwright_plugins.portfolio.tslp import tslp
from tests.claims.drawing import example_tables, scaled
from tests.support.sampling import slow

exact = pytest.mark.parametrize("algorithm", [auto, milp], ids=lambda algorithm: algorithm.name)


def one_year(**changes):
    """A hub costs 10 and lets 2 meters be fitted. A meter costs 10 and earns 110."""
    tables = {
        "settings": {"discount_rate": 0, "energy_value_per_mwh": 110},
        "years": [{"year": 1}],
        "actions": [{"action": "hub", "market": 9}, {"action": "meter", "max_per_year": 5}],
        "budgets": [{"year": 1, "resource": "capex", "limit": 100}],
        "costs": [{"action": a, "resource": "capex", "amount": 10} for a in ("hub", "meter")],
        "recovery": [{"action": "meter", "age_years": 0, "energy_mwh": 1}],
        "dependencies": [{"action": "meter", "requires": "hub", "ratio": 0.5}],
    }
    return tables | changes


@exact
def test_pinned_units_are_paid_for(algorithm):
    result, plan = run_algorithm(algorithm, one_year(pins=[{"action": "hub", "min": 7}]))
    assert (result.status, result.objective) == ("optimal", 230)
    assert plan.units.ravel().tolist() == [7, 3]


@exact
@pytest.mark.parametrize(
    ("pins", "codes"),
    [
        ([{"action": "meter", "min": 6}], ["pin", "max_units"]),
        (
            [{"action": "meter", "min": 3}, {"action": "hub", "max": 1}],
            ["pin", "pin", "dependency"],
        ),
        ([{"action": "meter", "min": 3}, {"action": "hub", "min": 8}], ["pin", "pin", "budget"]),
    ],
)
def test_a_conflict_names_its_pins_and_limits(algorithm, pins, codes):
    result, _ = run_algorithm(algorithm, one_year(pins=pins), time_limit=100)
    assert result.status == "infeasible"
    assert [violation.code for violation in result.violations] == codes


def test_the_papers_heuristic_is_refused():
    with pytest.raises(gridwright.InputError, match="tslp does not handle pins"):
        run_algorithm(tslp, one_year(pins=[{"action": "hub", "min": 1}]))


def test_a_large_instance_stays_near_its_bound_with_pins_on_totals():
    message = generate(GeneratorParameters("utility", 6, 160), 2)
    instance = gridwright.load_case("portfolio", message).instance
    mass = [j for j in instance.unit_npv[:, 0].argsort() if instance.market[j] > 100]
    for j in mass[:5]:
        message.pins.add(action=instance.actions[j], min=instance.market[j] // 2)
    result, _ = run_algorithm(auto, message, settings={"optimality_gap": 0.03}, time_limit=100)
    assert (result.status, result.error) == ("optimal", "")


@exact
def test_a_trillion_units_are_counted_exactly(algorithm):
    tables = one_year(
        actions=[{"action": "hub", "market": 10**15}, {"action": "meter", "market": 10**12}],
        budgets=[{"year": 1, "resource": "capex"}],
    )
    result, plan = run_algorithm(algorithm, tables, time_limit=100)
    assert (result.status, result.objective) == ("optimal", pytest.approx(95e12))
    assert plan.units[1, 0] == 10**12


@exact
@pytest.mark.parametrize("unit", [1e-6, slow(1e9)])
def test_the_unit_of_money_changes_no_decision(algorithm, unit):
    tables = example_tables(PROBLEM, "illustrative")
    tables["settings"]["optimality_gap"] = 0
    money = {"actions": ["energy_value_per_mwh"], "budgets": ["limit"], "costs": ["amount"]}
    other = scaled(tables, unit, money | {"settings": ["energy_value_per_mwh"]})
    result, _ = run_algorithm(algorithm, other, time_limit=100)
    assert result.status == "optimal"
    assert result.objective / unit == pytest.approx(8676033.276, rel=1e-9)
