"""The rules once more, in plain loops over the raw tables, to hold the evaluator against."""

import itertools
import math


def payments(tables, name, spend, built, factors):
    """One district's discounted payments; `factors[project](t)` multiplies a project's gain."""
    settings, years = tables["settings"], [row["year"] for row in tables["years"]]
    cml = _cml(tables, name, spend, built, factors)
    window, discount = settings["average_years"], 1 / (1 + settings["discount_rate"])
    terms = [row for row in tables["standards"] if row["district"] == name]
    average = [sum(cml[year - back] for back in range(window)) / window for year in years]
    total = 0.0
    for t, (level, term) in enumerate(zip(average, terms, strict=True)):
        standard = term["standard_min"]
        low, high = standard - term["band_below_min"], standard + term["band_above_min"]
        is_edge = settings["pay_from"] == "band_edge"
        worth, value = discount ** (t + settings["payment_lag_years"]), _value(tables, name, level)
        if level <= low + 1e-6:
            reward = _value(tables, name, low if is_edge else standard) - value
            total += worth * _capped(reward, term["max_reward_keur"])
        elif level > high + 1e-6:
            penalty = value - _value(tables, name, high if is_edge else standard)
            count = max(1, tables["years"][t]["penalty_instalments"])
            for k in range(count):
                later = range(t + 1, min(t + k + 1, len(years)))
                if not any(average[s] <= terms[s]["standard_min"] + 1e-6 for s in later):
                    total -= (
                        worth * discount**k * _capped(penalty, term["max_penalty_keur"]) / count
                    )
    return total


def expected_payments(tables, name, spend, built):
    settings = tables["settings"]
    multipliers = [float(text) for text in settings["gain_multipliers"].split(";")]
    failure, delay = settings["failure_probability"], settings["failure_years"]
    outcomes = [
        (chance / len(multipliers), lambda t, size=size, wait=wait: size * (t >= wait))
        for size in multipliers
        for chance, wait in ((1 - failure, 0), (failure, delay))
    ]
    projects, total = [name, *built], 0.0
    for joint in itertools.product(outcomes, repeat=len(projects)):
        chances, factors = zip(*joint, strict=True)
        paid = payments(tables, name, spend, built, dict(zip(projects, factors, strict=True)))
        total += math.prod(chances) * paid
    return total


def _capped(amount, cap):
    return min(max(amount, 0), math.inf if cap is None else cap)


def _value(tables, name, minutes):
    district = next(row for row in tables["districts"] if row["district"] == name)
    total = 0.0
    for band in reversed(tables["rates"]):
        price = sum(
            district[f"{kind}_mw"] * band[f"{kind}_keur_per_mw_min"]
            for kind in ("nondomestic", "domestic")
        )
        total += price * max(0, minutes - band["from_min"])
        minutes = min(minutes, band["from_min"])
    return total


def _gain(tables, name, spent):
    total = start = 0.0
    for stage in tables["stages"]:
        if stage["district"] == name:
            total += stage["gain_min_per_keur"] * max(0, min(spent, stage["up_to_keur"]) - start)
            start = stage["up_to_keur"]
    return total


def _cml(tables, name, spend, built, factors):
    first = tables["years"][0]["year"]
    closed = tables["settings"].get("last_closed_year", first - 1) - first + 1
    level = next(row["cml_min"] for row in tables["districts"] if row["district"] == name)
    cml = dict.fromkeys(range(first - 5, first), level)
    cml |= {row["year"]: row["cml_min"] for row in tables["history"] if row["district"] == name}
    start = cml[first + closed - 1] if closed else level
    for t in range(closed, len(spend)):
        local = _gain(tables, name, sum(spend[: t + 1])) - _gain(tables, name, sum(spend[:closed]))
        cml[first + t] = start - factors[name](t) * local
        for row in tables["upgrade_gains"]:
            if row["district"] == name and closed <= built.get(row["upgrade"], math.inf) <= t:
                cml[first + t] -= factors[row["upgrade"]](t) * row["gain_min"]
    return cml
