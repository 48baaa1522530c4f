"""What the top of a report says of a plan."""

import math

import numpy as np

from gridwright.problems.automation.instance import Instance
from gridwright.problems.display import format_value
from gridwright.problems.result import Result
from gridwright.problems.wording import counted

_NOTABLE_SHARE = 0.05
_COUNTED = {
    "breakers": ("breaker", "breakers"),
    "cable_guards": ("cable guard", "cable guards"),
    "smart_substations": ("smart substation", "smart substations"),
    "switches": ("manual switch", "manual switches"),
}


def answer(instance: Instance, result: Result) -> str:
    metrics = result.metrics
    before, after = (format_value(metrics[name]) for name in ("base_saidi_min", "saidi_min"))
    bought = [
        f"{count:,.0f} {words[count != 1]}"
        for name, words in _COUNTED.items()
        if (count := metrics[name])
    ]
    if not bought:
        return f"Buy nothing: the average customer is without supply {before} minutes a year."
    listed = " and ".join(filter(None, [", ".join(bought[:-1]), bought[-1]]))
    has_budget = instance.budget_eur < math.inf
    budget = f" of a budget of EUR {instance.budget_eur:,.0f}" if has_budget else ""
    value = f", for a net value of EUR {result.objective:z,.0f}" if metrics["benefit_eur"] else ""
    return (
        f"Buy {listed} for EUR {metrics['cost_eur']:,.0f}{budget}: the average customer's time "
        f"without supply goes from {before} to {after} minutes a year{value}."
    )


def caveats(instance: Instance, result: Result) -> list[str]:
    value = instance.settings.cml_value_eur
    found = []
    if value:
        found.append(
            f"Each customer minute saved a year is valued at EUR {format_value(value)}. "
            "This is a one-off value, not a yearly one."
        )
    if instance.target_cml < math.inf:
        target = format_value(instance.target_cml / instance.customers)
        found.append(f"The SAIDI target of {target} minutes is met on average, not in every year.")
    unspent = result.metrics["unspent_eur"] if instance.budget_eur < math.inf else 0.0
    if unspent > _NOTABLE_SHARE * instance.budget_eur:
        which = "that the pins allow, that fits in it" if instance.pins else "that fits in it"
        cause = f": nothing was found {which} and brings more than it costs"
        is_searched = result.algorithm and result.stop_reason in ("completed", "time_limit")
        found.append(
            f"EUR {unspent:,.0f} of the budget stays unspent{cause if is_searched else ''}."
        )
    if not (len(instance.network.no_top_switch) or len(instance.network.no_bottom_switch)):
        found.append(
            "Every section is taken to have a switch at both ends. Where some have none, "
            "outages are longer than shown."
        )
    network = instance.network
    if sound := int(((network.failures_per_year == 0) & ~network.is_in_tie).sum()):
        found.append(
            f"{sound:,} of {counted(network.num_sections, 'section')} never fail, since their "
            "failure rate or their length is 0 or blank."
        )
    if network.is_tie.any() and instance.settings.max_ties:
        found.append(_transfer_limits(instance))
    return found


def _transfer_limits(instance: Instance) -> str:
    """What the closing of a tie is checked against."""
    network = instance.network
    rated = int(np.isfinite(network.capacity_kva).sum())
    if not rated or not network.load_kva.any():
        lacking = "load_kva" if rated else "capacity_kva"
        return (
            f"No {lacking} is given, so ties are taken to carry any load. Voltage limits and "
            "protection settings are not checked either."
        )
    which = "cables and lines"
    if rated < network.num_sections:
        which = f"the {rated:,} of {network.num_sections:,} sections that have one"
    return (
        f"Switching is checked against the capacity of {which}, but not against voltage limits or "
        "protection settings."
    )
