"""What the top of a report says of a plan."""

from gridwright.problems.automation.instance import Instance
from gridwright.problems.display import format_value
from gridwright.problems.result import Result

_COUNTED = {
    "breakers": ("breaker", "breakers"),
    "cable_guards": ("cable guard", "cable guards"),
    "smart_substations": ("smart substation", "smart substations"),
}


def answer(result: Result) -> str:
    metrics = result.metrics
    before, after = (format_value(metrics[name]) for name in ("base_saidi_min", "saidi_min"))
    bought = [
        f"{count:,.0f} {words[count != 1]}"
        for name, words in _COUNTED.items()
        if (count := metrics.get(name))
    ]
    if not bought:
        return f"Buy nothing: the average customer is without supply {before} minutes a year."
    listed = " and ".join(filter(None, [", ".join(bought[:-1]), bought[-1]]))
    return (
        f"Buy {listed} for EUR {metrics['cost_eur']:,.0f}: the average customer's time without "
        f"supply goes from {before} to {after} minutes a year, for a net value of "
        f"EUR {result.objective:z,.0f}."
    )


def caveats(instance: Instance) -> list[str]:
    value = format_value(instance.settings.cml_value_eur)
    return [
        f"Losing one customer minute less each year is valued at EUR {value}, once.",
        "Switching is checked against the capacity of cables and lines, but not against voltage "
        "limits or protection settings.",
    ]
