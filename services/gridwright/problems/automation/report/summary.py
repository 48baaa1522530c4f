"""What the top of a report says of a plan."""

import math

from gridwright.problems.automation.instance import Instance
from gridwright.problems.display import format_value
from gridwright.problems.result import Result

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
        found.append(
            f"EUR {unspent:,.0f} of the budget stays unspent: nothing was found that fits in it "
            "and brings more than it costs."
        )
    if not (len(instance.network.no_top_switch) or len(instance.network.no_bottom_switch)):
        found.append(
            "Every section is taken to have a switch at both ends. Where some have none, "
            "outages are longer than shown."
        )
    found.append(
        "Switching is checked against the capacity of cables and lines, but not against voltage "
        "limits or protection settings."
    )
    return found
