"""The bound by phases, and the search by shortlists."""

import pytest

from gridwright.problems.automation.devices import BREAKER
from gridwright.problems.automation.generator import GeneratorParameters, generate
from gridwright.problems.automation.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.automation._auto.phases import PhaseBound
from gridwright_plugins.automation._auto.route_tables import RouteTables
from gridwright_plugins.automation.auto import auto
from tests.claims.bounds import check_bounds
from tests.support.sampling import slow


def test_brute_force_refutes_no_bound_by_phases():
    counts = check_bounds("automation", range(40))
    assert counts["faults"] == 0
    assert min(counts[name] for name in ("ties", "cable_guard", "fuse", "joints", "tight")) > 0


def test_the_phases_of_a_line_by_hand():
    """Two sections, with 10 and 30 customers at their ends. Only the second fails, once a year."""
    tables = {
        "nodes": [
            {"node": "s", "source": 1},
            {"node": "a", "customers": 10},
            {"node": "b", "customers": 30},
        ],
        "sections": [
            {"section": name, "from_node": top, "to_node": name, "length_km": 1}
            | {"failures_per_year": rate}
            for name, top, rate in (("a", "s", 0), ("b", "a", 1))
        ],
    }
    instance = load(PROBLEM, tables).instance
    phases = PhaseBound(instance, instance.simulator().sections, 0)
    items = RouteTables(instance).routes[0].items
    # All 40 wait for the crew and for one halving. Then the 30 at b wait for generators.
    assert phases.least_loss(items[:0], 1.0) == pytest.approx(40 * (42 + 10) + 30 * 120)
    items["price"] = 0.0
    assert phases.least_loss(items[items["kind"] == BREAKER], 1.0) == pytest.approx(30 * (42 + 120))


@pytest.mark.parametrize("settings", [{}, slow({"budget_eur": 200_000})])
def test_a_long_route_with_ties_gets_a_plan_and_a_bound(settings):
    parameters = GeneratorParameters(sections=1300, routes=1, switch_share=0.1, fuse_share=0.1)
    message = generate(parameters, 1)
    result, _ = run_algorithm(auto, message, settings=settings, time_limit=3)
    assert (result.is_feasible, result.error) == (True, "")
    assert 0 < result.objective < result.bound < load(PROBLEM, message).instance.max_benefit_eur
