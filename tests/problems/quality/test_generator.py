import pytest

from gridwright.problems.loading import load
from gridwright.problems.parameters import construct
from gridwright.problems.quality.generator import GeneratorParameters, generate
from gridwright.problems.quality.problem import PROBLEM
from gridwright.tables import InputError


def test_the_seed_decides_the_instance():
    parameters = GeneratorParameters(districts=5, upgrades=2)
    assert generate(parameters, 3) == generate(parameters, 3) != generate(parameters, 4)


@pytest.mark.parametrize(("districts", "upgrades", "years"), [(1, 2, 1), (7, 14, 3), (40, 9, 15)])
def test_instances_are_valid_and_of_the_size_asked(districts, upgrades, years):
    case = load(PROBLEM, generate(GeneratorParameters(districts, upgrades, years), 0))
    instance = case.instance
    assert (len(instance.districts), len(instance.upgrades)) == (districts, upgrades)
    assert instance.budget_keur.tolist() == [140 * districts] * years
    assert max(len(district.upgrades) for district in instance.districts) <= 2
    assert not case.warnings


def test_more_upgrades_than_fit_are_refused():
    with pytest.raises(InputError, match="at most 4"):
        construct(GeneratorParameters, {"districts": "2", "upgrades": "5"})
