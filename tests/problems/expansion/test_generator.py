import pytest

from gridwright.problems.expansion.generator import GeneratorParameters
from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.expansion.reinforcement import reinforce_quickly
from gridwright.problems.loading import load
from gridwright.tables import InputError


def test_the_seed_decides_the_network():
    first, again, other = (PROBLEM.generate(GeneratorParameters(buses=15), s) for s in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    "options",
    [{"buses": 4}, {"buses": 30, "scenarios": 3}, {"buses": 20, "security": "n-1", "load_mw": 90}],
)
@pytest.mark.parametrize("redispatch", [True, False])
def test_a_network_is_valid_and_can_be_served(options, redispatch):
    parameters = GeneratorParameters(**options)
    case = load(PROBLEM, PROBLEM.generate(parameters, 0), {"redispatch": redispatch})
    instance, plan = case.instance, case.instance.empty_plan()
    assert (instance.num_buses, len(instance.scenarios)) == (parameters.buses, parameters.scenarios)
    assert reinforce_quickly(instance, plan.new, lambda: False)
    assert case.evaluate(plan).is_feasible


def test_loads_beyond_any_candidate_are_refused():
    with pytest.raises(InputError, match="lower load_mw"):
        PROBLEM.generate(GeneratorParameters(buses=6, load_mw=1e5), 0)


def test_a_priced_network_has_a_year_of_hours_in_each_stage():
    parameters = GeneratorParameters(buses=10, stages=3, scenarios=4, priced=True)
    case = load(PROBLEM, PROBLEM.generate(parameters, 0))
    assert set(PROBLEM.features(case.instance)) == {"stages", "operating_cost"}
    assert sum(scenario.hours for scenario in case.instance.scenarios) == 3 * 8760
    assert case.warnings == []
