"""No algorithm claims what brute force contradicts. `make bench PROBLEM=claims` draws more."""

import pytest

from tests.claims.harness import PROBLEMS, check_seeds, module_of


@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_claim_holds_against_brute_force(problem):
    count = module_of(problem).QUICK
    tally = check_seeds(problem, range(count))
    assert tally.faults == []
    assert tally.unproven == []
    assert tally.counts["refused"] <= count // 2
    assert tally.counts["proofs"] >= count
