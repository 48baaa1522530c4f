"""Compiles the kernels, by using them on the smallest example."""

import numpy as np

from gridwright.problems.loading import load
from gridwright.problems.quality.problem import PROBLEM
from gridwright.sdk import Run
from gridwright_plugins.quality.model import Model


def warm() -> None:
    case = load(PROBLEM, PROBLEM.example(PROBLEM.tiny_example))
    model = Model(case.instance, Run(case), expected=False, most_outcomes=1)
    timing = model.timing(0, model.nothing().upgrade_year)
    model.best_schedule(0, timing, model.discount, tolerance=1.0, most_nodes=1)
    model.value(0, timing, np.zeros(model.num_years))
