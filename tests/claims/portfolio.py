"""Portfolio: up to three actions in two years, with every plan enumerated."""

import itertools

import numpy as np

from gridwright.problems.portfolio import Plan
from gridwright_plugins.portfolio.auto import auto
from tests.claims.drawing import scaled
from tests.claims.harness import Contender
from tests.problems.portfolio.small import random_tables

QUICK = 3
CONTENDERS = [Contender(auto)]


def draw(rng):
    return random_tables(rng.randrange(1000))


def plans(case):
    shape = case.instance.min_units.shape
    for units in itertools.product(range(3), repeat=shape[0] * shape[1]):
        yield Plan(np.reshape(units, shape))


def rescaled(tables, rng):
    money = {"actions": ["energy_value_per_mwh"], "budgets": ["limit"], "costs": ["amount"]}
    return scaled(tables, 1000, money), 1000
