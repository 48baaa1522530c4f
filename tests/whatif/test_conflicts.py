"""An algorithm's proof of infeasibility is narrowed to the pins that cause it."""

import pytest

from gridwright.problems.features import ALL_FEATURES
from gridwright.sdk import algorithm
from gridwright.sdk.testing import run_algorithm

PINS = [f"customer=C{number}" for number in range(1, 13)]


@pytest.mark.parametrize("cause", [[], PINS[3:4], [PINS[0], PINS[6], PINS[11]], PINS])
def test_a_proof_that_names_every_pin_is_narrowed(cause):
    @algorithm(
        problem="inspection",
        name="blunt",
        version="1",
        kind="exact",
        summary="Knows one conflict, and blames every pin.",
        features=ALL_FEATURES,
    )
    def blunt(instance, parameters, run):
        conflicts = [pin.conflict() for pin in instance.pins]
        if set(cause) <= {conflict.subject[0] for conflict in conflicts}:
            run.infeasible(f"{len(conflicts)} pins", conflicts)

    result, _ = run_algorithm(blunt, "example:tiny-12", pins=PINS, time_limit=600)
    assert (result.status, result.message) == ("infeasible", f"{len(cause)} pins")
    assert [violation.subject[0] for violation in result.violations] == cause
