"""Profit when projects turn out otherwise than stated: its exact mean, and samples of it."""

from dataclasses import dataclass

import numpy as np

from gridwright.problems import sampling
from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.quality.instance import Instance, Plan
from gridwright.problems.quality.regulation import joint_gains, project_gains, settle

_DRAWS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Prospect:
    """One district's payments in every joint outcome of the projects that touch it."""

    projects: Ints
    """Districts count from 0, and upgrades follow them."""
    net_keur: Floats
    expected_keur: float
    miss_probability: float
    """Of breaking a ceiling in any year."""
    nominal_reward_keur: float = 0.0
    """Discounted, if every project gains as stated. So is the penalty."""
    nominal_penalty_keur: float = 0.0
    idle_keur: float = 0.0
    """The balance if nothing is done in the open years."""


class Outlook:
    """What may come of a plan."""

    def __init__(self, instance: Instance, plan: Plan) -> None:
        self._instance = instance
        self.prospects = [_prospect(instance, plan, i) for i in range(len(instance.districts))]
        self.investment_keur = float(instance.yearly_spend_keur(plan) @ instance.discount)

    @property
    def expected_profit_keur(self) -> float:
        return sum(prospect.expected_keur for prospect in self.prospects) - self.investment_keur

    @property
    def expected_limit_misses(self) -> float:
        return sum(prospect.miss_probability for prospect in self.prospects)

    def sample_profits(self, samples: int, seed: int) -> Floats:
        """Unbuilt upgrades draw too, so that all plans meet the same luck under one seed."""
        instance = self._instance
        rng = np.random.default_rng(seed)
        num_projects = len(instance.districts) + len(instance.upgrades)
        edges = np.cumsum(instance.outcomes.probability)[:-1]
        profits = np.full(samples, -self.investment_keur)
        step = max(1, _DRAWS_AT_ONCE // num_projects)
        for start in range(0, samples, step):
            batch = profits[start : start + step]
            draws = rng.random((len(batch), num_projects))
            for prospect in self.prospects:
                if len(prospect.projects):
                    drawn = np.searchsorted(edges, draws[:, prospect.projects].T, side="right")
                    shape = (len(edges) + 1,) * len(drawn)
                    batch += prospect.net_keur[np.ravel_multi_index(tuple(drawn), shape)]
                else:
                    batch += prospect.net_keur[0]
        return profits


def profit_statistics(profits_keur: Floats, cvar_level: float) -> dict[str, float]:
    statistics = sampling.statistics(profits_keur, "low", cvar_level)
    names = ("mean", "std", "p05", "p50", "p95", "cvar")
    return {f"profit_{name}_keur": statistics[name] for name in names}


def _prospect(instance: Instance, plan: Plan, index: int) -> Prospect:
    district = instance.districts[index]
    outcomes = instance.outcomes
    gains, upgrades = project_gains(instance, plan, index)
    projects = np.append(index, len(instance.districts) + upgrades)
    matters = gains.any(axis=1)
    chance, total = joint_gains(gains[matters], outcomes.probability, outcomes.factor)
    # Two more rows cost far less than two more settlements.
    nominal, idle = len(total), len(total) + 1
    rows = np.vstack([total, gains.sum(axis=0), np.zeros(instance.num_years)])
    settlement = settle(instance, district, rows)
    ceiling = district.ceiling_min + instance.tolerance_min
    misses = (settlement.cml_min[:nominal] > ceiling).any(axis=1)
    net = settlement.net_keur
    return Prospect(
        projects[matters],
        net[:nominal],
        expected_keur=float(chance @ net[:nominal]),
        miss_probability=float(chance[misses].sum()),
        nominal_reward_keur=float(settlement.discounted_reward_keur[nominal].sum()),
        nominal_penalty_keur=float(settlement.discounted_penalty_keur[nominal].sum()),
        idle_keur=float(net[idle]),
    )
