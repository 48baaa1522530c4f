"""python -m tests.claims PROBLEM FIRST LAST checks the instances of those seeds."""

import sys

from tests.claims.harness import check_seeds

problem, first, last = sys.argv[1:]
tally = check_seeds(problem, range(int(first), int(last) + 1))
print(*tally.unproven, dict(tally.counts), sep="\n")
sys.exit(bool(tally.faults))
