"""Pricing bounds a timing of upgrades by those that are earlier.

`python -m tests.plugins.quality.test_timings COUNT` checks more instances.
"""

import itertools
import sys
from collections import Counter

import numpy as np

from gridwright.problems.loading import load
from gridwright.problems.quality.problem import PROBLEM
from gridwright.sdk import Run
from gridwright.tables import InputError
from gridwright_plugins.quality._auto.pricing import _bound_from_earlier
from gridwright_plugins.quality._shared.model import Model
from gridwright_plugins.quality._shared.normalised import Normalised
from tests.claims.drawing import Draw, TiedDraw
from tests.claims.quality import draw

ROUNDING_KEUR = 1e-6


def check(seeds):
    counts = Counter()
    for seed in seeds:
        rng = (Draw, TiedDraw)[seed % 2](seed)
        try:
            case = load(PROBLEM, draw(rng, num_upgrades=(1, 2, 2)))
        except InputError:
            continue
        normalised = Normalised(case.instance)
        if normalised.is_contradictory or not normalised.never:
            continue
        expected = case.instance.maximises_expectation
        model = Model(normalised, Run(case), expected=expected, max_outcomes=4000, tolerant=True)
        price = model.discount + np.array([rng.choice([0, rng.random()]) for _ in model.discount])
        pairs = counts["timings"]
        for district, upgrades in enumerate(model.upgrades_of):
            uppers = {}
            for timing in itertools.product(*(model.options[u] for u in upgrades)):
                found = model.best_schedule(district, timing, price, tolerance=1e-7, max_nodes=500)
                uppers[timing] = found.bound
                if (bound := _bound_from_earlier(timing, uppers)) < np.inf:
                    counts["timings"] += 1
                    if found.value > bound + ROUNDING_KEUR:
                        counts["faults"] += 1
                        print(f"seed {seed}: {timing} has {found.value}, above {bound}")
        if counts["timings"] > pairs:
            counts.update(instances=1, expected=int(expected), pins=int(bool(case.instance.pins)))
    return counts


def test_no_schedule_is_worth_more_with_an_upgrade_a_year_later():
    counts = check(range(30))
    assert counts["faults"] == 0
    assert counts["expected"] > 0


if __name__ == "__main__":
    print(dict(check(range(int(sys.argv[1])))))
