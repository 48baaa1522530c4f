"""Every built-in algorithm keeps the contract, and the helper notices one that does not."""

from importlib import metadata

import pytest

from gridwright.runner.catalog import ENTRY_POINT_GROUP
from gridwright.sdk.testing import check_algorithm
from tests.support.puppet import puppet
from tests.support.sampling import slow

ENTRY_POINTS = sorted(metadata.entry_points(group=ENTRY_POINT_GROUP))


@pytest.mark.parametrize(
    "entry_point",
    [entry if entry.name.endswith(".auto") else slow(entry) for entry in ENTRY_POINTS],
    ids=lambda entry_point: entry_point.name,
)
def test_a_built_in_algorithm_keeps_the_contract(entry_point):
    algorithm = entry_point.load()
    assert entry_point.name == f"{algorithm.problem}.{algorithm.name}"
    assert check_algorithm(algorithm, time_limit=10).is_feasible


@pytest.mark.parametrize(
    ("steps", "breach"),
    [
        ("bound:1", "offered no plan"),
        ("empty", "its plan is infeasible"),
        ("best,bound:500", "bound 500 is invalid"),
        ("best,sleep:2.2", "s are allowed"),
    ],
)
def test_a_breach_of_the_contract_is_named(steps, breach):
    with pytest.raises(AssertionError, match=breach):
        check_algorithm(puppet, "example:garver", parameters={"steps": steps}, time_limit=0.1)
