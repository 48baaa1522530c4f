"""A plan's profit, metrics and violations."""

from collections.abc import Iterator

import numpy as np

from gridwright.problems.changes.pins import Pin, pin_violations
from gridwright.problems.evaluation import Evaluation, Violation
from gridwright.problems.quality.instance import Instance, Plan
from gridwright.problems.quality.regulation import nominal_settlements, project_gains
from gridwright.problems.quality.uncertainty import Outlook, profit_statistics

_OPTIMALITY_SHARE = 1e-4
"""A plan this near its bound, as a share of the objective, counts as optimal."""
_MIN_SCALE_SHARE = 1e-6
"""Of the instance's scale of money. Solvers cannot close a smaller gap."""


def evaluate(instance: Instance, plan: Plan) -> Evaluation:
    plan = with_exact_past(instance, plan)
    outlook = Outlook(instance, plan)
    rewards = sum(each.nominal_reward_keur for each in outlook.prospects)
    penalties = sum(each.nominal_penalty_keur for each in outlook.prospects)
    idle = sum(each.idle_keur for each in outlook.prospects)
    past = plan.before(instance.num_closed)
    metrics = {
        "profit_keur": rewards - penalties - outlook.investment_keur,
        "expected_profit_keur": outlook.expected_profit_keur,
        "baseline_profit_keur": idle - float(instance.yearly_spend_keur(past) @ instance.discount),
        "rewards_keur": rewards,
        "penalties_keur": penalties,
        "investment_keur": outlook.investment_keur,
        "spend_keur": float(instance.yearly_spend_keur(plan).sum()),
        "upgrades_built": int((plan.upgrade_year < instance.num_years).sum()),
        "expected_limit_misses": outlook.expected_limit_misses,
    }
    if instance.samples:
        profits = outlook.sample_profits(instance.samples, instance.sample_seed)
        metrics |= profit_statistics(profits, instance.cvar_level)
    objective = metrics["expected_profit_keur" if instance.maximises_expectation else "profit_keur"]
    violations = [
        *_overspending(instance, plan),
        *_missed_windows(instance, plan),
        *broken_ceilings(instance, plan),
        *_rewritten_past(instance, plan),
        *broken_pins(instance, plan),
    ]
    return Evaluation(objective, metrics, violations)


def nominal_profit(instance: Instance, plan: Plan) -> float:
    payments = sum(float(each.net_keur) for each in nominal_settlements(instance, plan))
    return payments - float(instance.yearly_spend_keur(plan) @ instance.discount)


def optimality_tolerance(objective: float, scale_keur: float = 1000.0) -> float:
    """0.01% of the objective, or else 0.1 k€, moved into line with a very small or large scale."""
    return max(
        _OPTIMALITY_SHARE * abs(objective),
        min(max(0.1, _MIN_SCALE_SHARE * scale_keur), _OPTIMALITY_SHARE * scale_keur),
    )


def pin_tolerance(instance: Instance, pin: Pin, limit: float) -> float:
    """The tolerance of a pin's `min` or `max`: that of money, but none for 0 or for upgrades."""
    is_local = pin.members[-1] < len(instance.districts) * instance.num_years
    return float(instance.money_tolerance_keur(limit)) if is_local and limit else 0.0


def broken_pins(instance: Instance, plan: Plan) -> Iterator[Violation]:
    amounts = instance.amounts(plan).ravel()
    for pin in instance.pins:
        limit = pin.min if amounts[pin.members].sum() < pin.min else pin.max
        yield from pin_violations([pin], amounts, pin_tolerance(instance, pin, limit))


def broken_ceilings(instance: Instance, plan: Plan) -> Iterator[Violation]:
    basis = " in the worst outcome" if instance.limits_worst_case else ""
    for index, district in enumerate(instance.districts):
        if np.isinf(district.ceiling_min).all():
            continue
        gain = project_gains(instance, plan, index)[0].sum(axis=0)
        cml = district.start_cml_min - instance.ceiling_factor * gain
        for year in np.flatnonzero(cml > district.ceiling_min + instance.tolerance_min):
            ceiling = district.ceiling_min[year]
            yield Violation(
                "limit",
                (district.id, str(instance.years[year])),
                float(cml[year] - ceiling),
                f"district {district.id} has a CML of {cml[year]:.9g} minutes in "
                f"{instance.years[year]}{basis}, above its ceiling of {ceiling:.9g}",
            )


def _overspending(instance: Instance, plan: Plan) -> Iterator[Violation]:
    for region in (None, *instance.regions):
        if region is None:
            code = "budget"
            ids = []
            spender = "the plan"
            spent = instance.yearly_spend_keur(plan)
            budget = instance.budget_keur
        else:
            code = "region_budget"
            ids = [region.id]
            spender = f"region {region.id}"
            spent = plan.spend_keur[region.districts].sum(axis=0)
            budget = region.budget_keur
        tolerance = instance.money_tolerance_keur(budget)
        for year in range(instance.num_closed, instance.num_years):
            if (excess := float(spent[year] - budget[year])) > tolerance[year]:
                yield Violation(
                    code,
                    (*ids, str(instance.years[year])),
                    excess,
                    f"{spender} spends {spent[year]:,.10g} k€ in {instance.years[year]}, "
                    f"above its budget of {budget[year]:,.10g}",
                )


def _missed_windows(instance: Instance, plan: Plan) -> Iterator[Violation]:
    for upgrade, year in zip(instance.upgrades, plan.upgrade_year.tolist(), strict=True):
        is_open = instance.num_closed <= year < instance.num_years
        if is_open and not upgrade.first <= year <= upgrade.last:
            is_early = year < upgrade.first
            side = "before its first" if is_early else "after its last"
            edge = instance.years[0] + (upgrade.first if is_early else upgrade.last)
            message = (
                f"upgrade {upgrade.id} is built in {instance.years[year]}, {side} year, {edge}"
            )
            yield Violation("upgrade_window", (upgrade.id,), None, message)


def with_exact_past(instance: Instance, plan: Plan) -> Plan:
    """Closed years' amounts that are within the tolerance of `committed` count as committed."""
    committed = instance.committed.spend_keur
    is_same = np.abs(plan.spend_keur - committed) <= instance.money_tolerance_keur(committed)
    is_same[:, instance.num_closed :] = False
    return Plan(np.where(is_same, committed, plan.spend_keur), plan.upgrade_year)


def _rewritten_past(instance: Instance, plan: Plan) -> Iterator[Violation]:
    past = plan.before(instance.num_closed)
    committed = instance.committed
    difference = np.abs(past.spend_keur - committed.spend_keur)
    for index in np.flatnonzero(difference.any(axis=1)):
        name = instance.districts[index].id
        year = int(difference[index].argmax())
        yield Violation(
            "committed",
            ("local", name),
            float(difference[index].sum()),
            f"district {name} spends {past.spend_keur[index, year]:,.10g} k€ in the closed year "
            f"{instance.years[year]}, where {committed.spend_keur[index, year]:,.10g} is committed",
        )
    when = [*(f"in {year}" for year in instance.years), "in no closed year"]
    for index in np.flatnonzero(past.upgrade_year != committed.upgrade_year):
        name = instance.upgrades[index].id
        yield Violation(
            "committed",
            ("upgrade", name),
            None,
            f"the plan builds upgrade {name} {when[past.upgrade_year[index]]}, "
            f"but it is committed {when[committed.upgrade_year[index]]}",
        )
