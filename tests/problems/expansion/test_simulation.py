import numpy as np
import pytest

from gridwright.problems.expansion import Plan
from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.expansion.simulation import SimulationParameters
from gridwright.problems.loading import load
from tests.problems.expansion.networks import two_towns, with_stages

STEADY = {"load_spread": 0.0, "bus_spread": 0.0}


def simulate(tables, new, samples=1000, seed=0, **options):
    instance = load(PROBLEM, tables).instance
    plan = Plan(np.array(new))
    return PROBLEM.simulate(instance, plan, SimulationParameters(**options), samples, seed)


def test_outages_shed_as_the_binomial_law_says():
    """One of two circuits out sheds 50 MW, and both 150 MW."""
    draws = simulate(two_towns(), [1], unavailability=0.2, **STEADY)
    assert set(draws.values.round(6)) == {0, 50, 150}
    assert draws.metrics["shed_probability"] == pytest.approx(0.36, abs=0.05)
    assert draws.metrics["expected_shed_mw"] == pytest.approx(0.32 * 50 + 0.04 * 150, abs=4)


def test_load_sheds_when_it_passes_the_rating():
    """200 MW is one standard deviation above the mean."""
    draws = simulate(two_towns(), [1], unavailability=0.0, load_spread=1 / 3, bus_spread=0.0)
    assert draws.metrics["shed_probability"] == pytest.approx(0.159, abs=0.04)
    assert [row[0] for row in draws.tables["causes_of_shed"].rows] == ["no outage"]


def test_an_outage_that_does_no_harm_is_not_blamed():
    tables = two_towns()
    tables["buses"].append({"bus": "spur"})
    tables["circuits"].append(tables["circuits"][0] | {"circuit": "spur", "to_bus": "spur"})
    draws = simulate(tables, [0, 0], 300, unavailability=0.3, **STEADY)
    causes = {row[0]: row[1] for row in draws.tables["causes_of_shed"].rows}
    assert causes == pytest.approx({"no outage": 50, "outage of line": draws.values.mean() - 50})


def test_a_fixed_schedule_follows_the_load():
    draws = simulate(two_towns(redispatch=False), [3], 100, unavailability=0.0)
    assert draws.metrics["shed_probability"] == 0


def test_the_seed_decides_the_draws():
    first, again, other = (simulate(two_towns(), [0], 20, seed).values for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


def test_stages_count_by_their_years_and_scenarios_by_their_hours():
    """The town sheds only at the peak of the last stage, which is one year in six."""
    hours = [
        {"scenario": "peak", "hours": 3000},
        {"scenario": "low", "hours": 1000, "load_factor": 0.5},
    ]
    tables = with_stages(two_towns(value_of_lost_load=10)) | {"scenarios": hours}
    calm = {"unavailability": 0.0, **STEADY}
    metrics = simulate(tables, [0, 0], 400, **calm).metrics
    assert metrics["shed_probability"] == pytest.approx(0.75 / 6, abs=0.05)
    assert metrics["expected_shed_mwh_per_year"] == pytest.approx(50 * 3000 / 6)
    yearly = 10 * metrics["expected_shed_mwh_per_year"]
    assert metrics["expected_operating_cost_per_year"] == pytest.approx(yearly)
    assert simulate(tables, [0, 0], 50, stage="soon", **calm).values.max() == 0
    assert simulate(tables, [0, 1], 50, stage="late", **calm).values.max() == 0
