"""No algorithm claims what brute force contradicts. `make bench PROBLEM=claims` draws more."""

import pytest

from tests.claims.harness import PROBLEMS, check_seeds, module_of
from tests.support.sampling import slow


@pytest.mark.parametrize("is_sample", [True, slow(False)], ids=["sample", "rest"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_claim_holds_against_brute_force(problem, is_sample):
    every = range(module_of(problem).QUICK)
    split = len(every) // 3
    seeds = every[:split] if is_sample else every[split:]
    tally = check_seeds(problem, seeds)
    assert tally.faults == []
    assert tally.unproven == []
    assert tally.counts["refused"] <= len(seeds) // 2
    assert tally.counts["proofs"] >= len(seeds)
