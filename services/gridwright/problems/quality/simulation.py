"""Samples of the profit of a plan."""

from gridwright.problems import sampling
from gridwright.problems.quality.evaluator import with_exact_past
from gridwright.problems.quality.instance import Instance, Plan
from gridwright.problems.quality.uncertainty import Outlook, profit_statistics


def simulate(instance: Instance, plan: Plan, samples: int, seed: int) -> sampling.Draws:
    outlook = Outlook(instance, with_exact_past(instance, plan))
    profits = outlook.sample_profits(samples, seed)
    return sampling.Draws(
        "Profit (k€)",
        profits,
        worst="low",
        cvar_level=instance.cvar_level,
        metrics={
            "expected_profit_keur": outlook.expected_profit_keur,
            "expected_limit_misses": outlook.expected_limit_misses,
            **profit_statistics(profits, instance.cvar_level),
        },
        assumptions=[
            "Each local programme and each upgrade draws its gain multiplier, and whether it "
            "fails at first, independently of the others. The plan does not react to the draws."
        ],
    )
