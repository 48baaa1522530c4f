"""Holds a bound itself against brute force, which is far quicker than whole runs are.

A problem's module has `bounds(case, rng, counts)` for this. It yields bounds on the objective, and
counts the features that they meet. `python -m tests.claims.bounds PROBLEM FIRST LAST` checks a
range of seeds.
"""

import sys
from collections import Counter

from gridwright import problems
from gridwright.problems.loading import load
from gridwright.problems.optimality import Optimality
from gridwright.tables import InputError
from tests.claims.drawing import ClearDraw, Draw, TiedDraw
from tests.claims.harness import Truth, module_of


def check_bounds(problem, seeds):
    """Counts of instances, `faults` and `tight` bounds. One instance in three is rescaled."""
    module, counts = module_of(problem), Counter()
    for seed in seeds:
        rng = (Draw, TiedDraw, Draw, ClearDraw)[seed % 4](seed)
        tables = getattr(module, "draw_for_bounds", module.draw)(rng)
        if seed % 3 == 0:
            tables, _ = module.rescaled(tables, rng)
        try:
            case = load(problems.get(problem), tables)
        except InputError:
            continue
        best = Truth(case, module.plans(case), True).best
        if best is None:
            continue
        counts["instances"] += 1
        rule = Optimality(case.problem, case.instance)
        for bound in module.bounds(case, rng, counts):
            counts["bounds"] += 1
            counts["tight"] += rule.proves(best, bound)
            if bound != bound or rule.refutes(best, bound):
                counts["faults"] += 1
                print(f"seed {seed}: the bound is {bound}, but a plan of {best} exists")
    return counts


if __name__ == "__main__":
    name, first, last = sys.argv[1:]
    print(dict(found := check_bounds(name, range(int(first), int(last) + 1))))
    sys.exit(bool(found["faults"]))
