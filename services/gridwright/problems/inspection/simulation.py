"""What a plan may really earn: each visit finds fraud or does not."""

from dataclasses import dataclass

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.evaluator import timetable
from gridwright.problems.inspection.instance import Customers, Instance, Plan
from gridwright.problems.parameters import parameter
from gridwright.problems.sampling import Draws
from gridwright.tables import InputError

_DRAWS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class SimulationParameters:
    probability_scale: float = parameter(
        1.0, "Multiplies every chance of fraud, to try scores that are too high or low.", min=0
    )
    value_spread: float = parameter(
        0.0, "Sigma of a lognormal factor, of mean 1, on the money from each fraud.", min=0, max=5
    )
    default_probability: float = parameter(
        1.0, "Chance of fraud at a customer who has only an expected return.", min=1e-6, max=1
    )
    cvar_level: float = parameter(
        0.05, "Share of the worst samples that CVaR averages.", min=1e-6, max=1
    )


def simulate(
    instance: Instance, plan: Plan, parameters: SimulationParameters, samples: int, seed: int
) -> Draws:
    visited = np.unique(plan.visits)
    stated = _stated_probability(instance.customers, visited)
    probability = np.nan_to_num(stated, nan=parameters.default_probability)
    value = instance.customers.expected_return[visited] / np.where(probability > 0, probability, 1)
    probability = np.minimum(parameters.probability_scale * probability, 1.0)
    income, frauds = _draw(probability, value, parameters.value_spread, samples, seed)
    cost = float(timetable(instance, plan).cost.sum())
    if np.isnan(cost):
        raise InputError("the plan has a leg that does not exist, so its cost is unknown")
    assumptions = ["Visits find fraud independently of each other. The plan's cost is certain."]
    if unknown := int(np.isnan(stated).sum()):
        assumptions.append(
            f"No chance of fraud is known for {unknown:,} of the customers visited. They are given "
            f"default_probability, {parameters.default_probability:g}, and a value that keeps "
            "their expected return."
        )
    metrics = {
        "expected_profit": float(probability @ value) - cost,
        "loss_probability": float((income < cost).mean()),
        "mean_frauds_found": float(frauds.mean()),
    }
    return Draws(
        "Profit", income - cost, "low", parameters.cvar_level, metrics, assumptions=assumptions
    )


def _stated_probability(customers: Customers, visited: Ints) -> Floats:
    """The chance of fraud as given, or as the expected return and value imply; otherwise NaN."""
    expected = customers.expected_return[visited]
    value = customers.fraud_value[visited]
    given = customers.fraud_probability[visited]
    implied = np.divide(
        expected, value, out=np.full(len(visited), np.nan), where=(value > 0) & (value >= expected)
    )
    # A filled expected return wins over a chance of 0 that contradicts it.
    return np.where((given > 0) | ((given == 0) & (expected == 0)), given, implied)


def _draw(
    probability: Floats, value: Floats, spread: float, samples: int, seed: int
) -> tuple[Floats, Floats]:
    """Each sample's income and number of frauds, a block of samples at a time."""
    rng = np.random.default_rng(seed)
    income = np.zeros(samples)
    frauds = np.zeros(samples)
    block = max(1, _DRAWS_AT_ONCE // max(len(value), 1))
    for first in range(0, samples, block):
        count = min(block, samples - first)
        found = rng.random((count, len(value))) < probability
        recovered = found * value
        if spread:
            recovered[found] *= rng.lognormal(-(spread**2) / 2, spread, int(found.sum()))
        income[first : first + count] = recovered.sum(axis=1)
        frauds[first : first + count] = np.count_nonzero(found, axis=1)
    return income, frauds
