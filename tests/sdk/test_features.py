"""An algorithm is refused, by name, for a feature that it does not declare."""

import pytest

from gridwright import InputError, problems, tables
from gridwright.problems.loading import load
from gridwright.sdk import ALL_FEATURES, algorithm
from gridwright.sdk.testing import run_algorithm


def declared(problem, features):
    return algorithm(
        problem=problem, name="mine", version="1", kind="heuristic", summary="", features=features
    )(lambda instance, parameters, run: run.detail(ran=True))


def with_pin(name, **limits):
    """The tiny example, with a pin on its first decision."""
    problem = problems.get(name)
    case = load(problem, f"example:{problem.tiny_example}")
    key = problem.decisions(case.instance).key(0)
    pinned = tables.read({"pins": [key | limits]}, problem.instance_message, tables.Findings())
    case.message.MergeFrom(pinned)
    return case.message


@pytest.mark.parametrize("name", problems.NAMES)
def test_a_feature_must_be_declared_where_it_can_change_the_answer(name):
    with pytest.raises(InputError, match="the algorithm mine does not handle pins"):
        run_algorithm(declared(name, ()), with_pin(name, min=1))
    for features, limits in (((), {"min": 0}), (["pins"], {"min": 1}), (ALL_FEATURES, {"min": 1})):
        result, _ = run_algorithm(declared(name, features), with_pin(name, **limits))
        assert result.details["ran"]


def test_a_feature_has_a_plain_name():
    with pytest.raises(ValueError, match="feature is 'Pins!'"):
        declared("expansion", ["Pins!"])
