"""The objective, metrics and violations of a plan."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from gridwright.problems.automation.decisions import amounts
from gridwright.problems.automation.devices import BREAKER, GUARD, SMART, SWITCH
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.changes.pins import pin_violations
from gridwright.problems.evaluation import Evaluation, Violation


def evaluate(instance: Instance, plan: Plan) -> Evaluation:
    base = instance.base_outages
    outages = instance.outages(plan)
    customers = instance.customers
    cml, base_cml = float(outages.cml_per_year.sum()), float(base.cml_per_year.sum())
    superfluous = outages.superfluous_indicators - base.superfluous_indicators
    cml_revenue_eur = instance.settings.cml_value_eur * (base_cml - cml)
    indicator_revenue_eur = instance.settings.indicator_value_eur * superfluous
    benefit_eur = cml_revenue_eur + indicator_revenue_eur
    cost_eur = math.fsum(map(instance.price_eur, plan))
    counts = Counter(device.kind for device in plan)
    metrics = {
        "customers": customers,
        "cml_per_year": cml,
        "base_cml_per_year": base_cml,
        "saidi_min": cml / customers,
        "base_saidi_min": base_cml / customers,
        "saifi": float((outages.per_year * outages.customers).sum()) / customers,
        "base_saifi": float((base.per_year * base.customers).sum()) / customers,
        "cml_revenue_eur": cml_revenue_eur,
        "indicator_revenue_eur": indicator_revenue_eur,
        "benefit_eur": benefit_eur,
        "cost_eur": cost_eur,
        "breakers": counts[BREAKER],
        "cable_guards": counts[GUARD],
        "smart_substations": counts[SMART],
        "switches": counts[SWITCH],
        "superfluous_indicators": superfluous,
    }
    if instance.budget_eur < math.inf:
        metrics["unspent_eur"] = instance.budget_eur - cost_eur
    violations = [
        *_not_candidates(instance, plan),
        *_crowded_trails(instance, plan),
        *_exceeded_limits(instance, cost_eur, cml),
    ]
    if instance.pins:
        violations += pin_violations(instance.pins, amounts(instance, plan))
    return Evaluation(benefit_eur - cost_eur, metrics, violations)


def _exceeded_limits(instance: Instance, cost_eur: float, cml: float) -> Iterator[Violation]:
    if cost_eur > instance.max_cost_eur:
        budget_eur = instance.budget_eur
        message = f"the plan costs EUR {cost_eur:,.2f}, and the budget is EUR {budget_eur:,.2f}"
        yield Violation("budget", (), cost_eur - budget_eur, message)
    if cml > instance.max_cml:
        saidi = cml / instance.customers
        target = instance.target_cml / instance.customers
        message = f"the plan leaves a SAIDI of {saidi:.7g} minutes, and the target is {target:.7g}"
        yield Violation("target", (), cml - instance.target_cml, message)


def _not_candidates(instance: Instance, plan: Plan) -> list[Violation]:
    network = instance.network
    return [
        Violation(
            "not_a_candidate",
            tuple(device.cells(network).values()),
            None,
            f"the {device.label(network)} is not a candidate",
        )
        for device in plan
        if device not in instance.candidates
    ]


def _crowded_trails(instance: Instance, plan: Plan) -> list[Violation]:
    network = instance.network
    limit = instance.settings.max_breakers_per_trail
    before = network.total_on_trail(instance.equipment().has_breaker)
    after = network.total_on_trail(instance.equipment(plan).has_breaker)
    return [
        Violation(
            "breakers_per_trail",
            (network.node_ids[leaf],),
            float(after[leaf] - limit),
            f"the trail to {network.node_ids[leaf]} has {after[leaf]:.0f} breakers; "
            f"at most {limit} are allowed",
        )
        for leaf in np.flatnonzero(network.is_leaf & (after > before) & (after > limit)).tolist()
    ]
