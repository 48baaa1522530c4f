"""What a plan is worth if the actions recover more or less than estimated."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridwright.problems.parameters import parameter
from gridwright.problems.portfolio.evaluator import accounts
from gridwright.problems.portfolio.instance import Instance, Plan, allowance
from gridwright.problems.portfolio.report.summary import money_label
from gridwright.problems.sampling import Draws
from gridwright.tables import Rows

_CELLS_AT_A_TIME = 4_000_000


@dataclass(frozen=True)
class SimulationParameters:
    spread: float = parameter(
        0.2,
        "Standard deviation of an action's recovery, as a share of its estimate.",
        min=0,
        max=10,
    )
    cvar_level: float = parameter(0.05, "The worst share that CVaR averages.", min=1e-6, max=1)


def simulate(
    instance: Instance, plan: Plan, parameters: SimulationParameters, samples: int, seed: int
) -> Draws:
    rng = np.random.default_rng(seed)
    horizon = instance.num_years
    sigma = math.sqrt(math.log1p(parameters.spread**2))
    recovered = instance.recovery_mwh(plan.units)
    yearly = accounts(instance, plan)
    worth = instance.energy_value * (recovered @ instance.discount)
    values, classes = instance.value_classes
    action, year = np.nonzero(recovered[:, :horizon])
    places = action, classes[action] * horizon + year
    spread_out = sparse.csr_array(
        (recovered[action, year], places), (len(worth), len(values) * horizon)
    )
    cost = yearly.cost
    if instance.goal_is_limit:  # The evaluator pays for a planned excess, and calls it a violation.
        planned = (np.ones(len(worth)) @ spread_out).reshape(len(values), horizon)
        cost = cost - instance.unpaid_value(planned)
    npv = []
    misses = np.zeros(horizon)
    step = max(1, _CELLS_AT_A_TIME // max(spread_out.shape))
    for done in range(0, samples, step):
        factors = rng.lognormal(-(sigma**2) / 2, sigma, (min(step, samples - done), len(worth)))
        by_class = (factors @ spread_out).reshape(len(factors), len(values), horizon)
        npv.append(
            factors @ worth - (instance.unpaid_value(by_class) + cost) @ instance.discount[:horizon]
        )
        misses += (allowance(by_class.sum(axis=1)) < instance.goal_mwh).sum(axis=0)
    rows = [
        (
            instance.years[t],
            float(instance.goal_mwh[t]),
            float(yearly.recovered_mwh[t]),
            misses[t] / samples,
        )
        for t in np.flatnonzero(np.isfinite(instance.goal_mwh)).tolist()
    ]
    header = ["year", "goal_mwh", "planned_mwh", "chance_of_missing"]
    drawn = np.concatenate(npv)
    return Draws(
        money_label(instance, "Net present value"),
        drawn,
        "low",
        parameters.cvar_level,
        metrics={"loss_probability": float((drawn < 0).mean())},
        tables={"goals": Rows(header, rows)} if rows else {},
        assumptions=[
            "Each action's recovery is its estimate times a lognormal factor of mean 1 and "
            f"standard deviation {parameters.spread:g}: one factor for all its years, independent "
            "of the other actions'. Costs are certain.",
            *(["Recovery above a year's goal earns nothing."] if rows else []),
        ],
    )
