"""Random instances small enough to enumerate, and the model stated plainly."""

import itertools
import math
import random


def random_tables(seed):
    rng = random.Random(seed)
    years, actions = [1, 2], ["a", "b", "c"]
    resources = ["money", "crew"][: rng.randint(1, 2)]
    is_plain = seed % 3 == 0
    years = years[:1] if seed % 5 == 0 else years
    return {
        "settings": {
            "goal_mode": "ignore" if is_plain else rng.choice(["limit", "unpaid"]),
            "count_after_horizon": rng.random() < 0.5,
            "optimality_gap": 0,
        },
        "years": [{"year": year, "goal_mwh": rng.randint(4, 25)} for year in years],
        "actions": [
            {"action": a, "energy_value_per_mwh": rng.randint(2, 5), "market": rng.randint(1, 3)}
            | {"max_per_year": 2}
            for a in actions
        ],
        "budgets": [
            {"year": y, "resource": r, "limit": rng.randint(5, 25)}
            for y in years
            for r in resources
        ],
        "costs": [
            {"action": a, "resource": r, "amount": rng.randint(0, 8)}
            for a in actions
            for r in resources
        ],
        "recovery": [
            {"action": a, "age_years": age, "energy_mwh": rng.randint(0, 6)}
            for a in actions
            for age in range(3)
        ],
        "dependencies": [
            {
                "action": a,
                "requires": b,
                "ratio": rng.choice([0.4, 1, 1.5]),
                "lag_years": rng.randint(0, 1),
            }
            for a, b in (("a", "b"), ("b", "c"))
            if not is_plain and rng.random() < 0.5
        ],
        "caps": [
            {
                "action": "a",
                "year": years[-1],
                "min_units": int(not is_plain and rng.random() < 0.4),
            }
        ],
    }


def every_plan(tables):
    cells = [(a["action"], y["year"]) for a in tables["actions"] for y in tables["years"]]
    return [
        dict(zip(cells, units, strict=True))
        for units in itertools.product(range(3), repeat=len(cells))
    ]


def plain_evaluation(tables, units):
    """The NPV, and whether the plan keeps every rule."""
    mode, horizon = tables["settings"]["goal_mode"], len(tables["years"])
    value = {a["action"]: a["energy_value_per_mwh"] for a in tables["actions"]}

    def by(action, year):
        return sum(n for (a, y), n in units.items() if a == action and y <= year)

    holds = [by(a["action"], horizon) <= a["market"] for a in tables["actions"]]
    holds += [units[cap["action"], cap["year"]] >= cap["min_units"] for cap in tables["caps"]]
    holds += [
        need["ratio"] * by(need["action"], year) <= by(need["requires"], year - need["lag_years"])
        for need in tables["dependencies"]
        for year in range(1, horizon + 1)
    ]
    npv = 0.0
    for budget in tables["budgets"]:
        costs = [cost for cost in tables["costs"] if cost["resource"] == budget["resource"]]
        used = sum(cost["amount"] * units[cost["action"], budget["year"]] for cost in costs)
        holds.append(used <= budget["limit"])
        npv -= used / 1.1 ** budget["year"]
    for year in range(1, horizon + 1 + 2 * tables["settings"]["count_after_horizon"]):
        has_goal = year <= horizon and mode != "ignore"
        left = tables["years"][year - 1]["goal_mwh"] if has_goal else math.inf
        for row in sorted(tables["recovery"], key=lambda row: -value[row["action"]]):
            mwh = row["energy_mwh"] * units.get((row["action"], year - row["age_years"]), 0)
            paid = min(mwh, left) if mode == "unpaid" else mwh
            npv, left = npv + paid * value[row["action"]] / 1.1**year, left - paid
        holds.append(left >= 0)
    return npv, all(holds)
