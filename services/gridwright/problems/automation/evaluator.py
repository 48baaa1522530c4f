"""The objective, metrics and violations of a plan."""

from collections import Counter

import numpy as np

from gridwright.problems.automation.decisions import amounts
from gridwright.problems.automation.devices import BREAKER, GUARD, SMART
from gridwright.problems.automation.instance import Instance, Plan
from gridwright.problems.evaluation import Evaluation, Violation
from gridwright.problems.pins import pin_violations


def evaluate(instance: Instance, plan: Plan) -> Evaluation:
    settings, base, outages = instance.settings, instance.base_outages, instance.outages(plan)
    customers = float(instance.network.customers.sum())
    cml, base_cml = float(outages.cml_per_year.sum()), float(base.cml_per_year.sum())
    superfluous = outages.superfluous_indicators - base.superfluous_indicators
    cml_revenue_eur = settings.cml_value_eur * (base_cml - cml)
    indicator_revenue_eur = settings.indicator_value_eur * superfluous
    cost_eur = float(sum(map(instance.price_eur, plan)))
    counts = Counter(device.kind for device in plan)
    metrics = {
        "cml_per_year": cml,
        "base_cml_per_year": base_cml,
        "saidi_min": cml / customers,
        "base_saidi_min": base_cml / customers,
        "saifi": float((outages.per_year * outages.customers).sum()) / customers,
        "base_saifi": float((base.per_year * base.customers).sum()) / customers,
        "cml_revenue_eur": cml_revenue_eur,
        "indicator_revenue_eur": indicator_revenue_eur,
        "cost_eur": cost_eur,
        "breakers": counts[BREAKER],
        "cable_guards": counts[GUARD],
        "smart_substations": counts[SMART],
        "superfluous_indicators": superfluous,
    }
    violations = [*_not_candidates(instance, plan), *_crowded_trails(instance, plan)]
    if instance.pins:
        violations += pin_violations(instance.pins, amounts(instance, plan))
    return Evaluation(cml_revenue_eur + indicator_revenue_eur - cost_eur, metrics, violations)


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
    network, limit = instance.network, instance.settings.max_breakers_per_trail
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
