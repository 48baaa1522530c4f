"""Small instances as tables in memory: the tiny example to edit, and random ones."""

import numpy as np

from gridwright.problems.quality.problem import PROBLEM
from tests.claims.drawing import example_tables


def tiny(**changes):
    """The tiny example, with whole tables or settings replaced."""
    tables = example_tables(PROBLEM, "tiny")
    return tables | changes | {"settings": tables["settings"] | changes.get("settings", {})}


def rows(header, *values):
    return [dict(zip(header.split(), row, strict=True)) for row in values]


def investments(*values):
    return rows("year kind id amount_keur", *values)


def observations(*values):
    return rows("district year cml_min", *values)


def replanned(**changes):
    """The tiny example after its first year, in which A came out worse than forecast."""
    closed = {
        "history": observations(("A", 2030, 97), ("B", 2030, 59)),
        "committed": investments((2030, "local", "A", 30)),
        "settings": {"last_closed_year": 2030},
    }
    return tiny(**closed | changes)


def random_instance(seed, num_districts=2, num_years=3, num_upgrades=2):
    """Round numbers, so that plans often sit exactly on thresholds, under any mix of rules."""
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    years, names = range(2030, 2030 + num_years), [f"d{n}" for n in range(num_districts)]
    tables = {
        "settings": {
            "discount_rate": pick(0, 0.07, 0.25),
            "average_years": pick(1, 2, 2, 3),
            "payment_lag_years": pick(0, 2),
            "pay_from": pick("standard", "standard", "band_edge"),
            "final_limit": pick("none", "none", "none", "standard"),
            "limit_basis": pick("nominal", "nominal", "worst"),
            "gain_multipliers": pick("0.8;1;1.2", "0.5;1", "1", "0;1.25"),
            "failure_probability": pick(0, 0.2, 0.2),
            "failure_years": pick(0, 1, 2),
            "samples": 0,
        },
        "years": rows(
            "year budget_keur penalty_instalments",
            *[(year, pick(None, 10, 20, 30, 40), pick(0, 2, 3, 4)) for year in years],
        ),
        "rates": rows(
            "class from_min nondomestic_keur_per_mw_min domestic_keur_per_mw_min",
            *[("c", start, pick(0, 0.2, 0.3, 0.5), 0.1) for start in (0, 88, 96)],
        ),
        "districts": rows(
            "district region class cml_min nondomestic_mw domestic_mw",
            *[
                (name, "r" if name == "d0" else pick("r", "s"), "c", 100, 15, pick(0, 10))
                for name in names
            ],
        ),
        "stages": [
            {
                "district": name,
                "stage": stage,
                "up_to_keur": end,
                "gain_min_per_keur": pick(0, 0.1, 0.2, 0.4, 0.6),
            }
            for name in names
            for stage, end in enumerate(
                np.cumsum(rng.choice([0, 10, 10, 20], pick(0, 2, 3, 3, 3))).tolist()
            )
        ],
        "standards": [
            {
                "district": name,
                "year": year,
                "standard_min": pick(100, 98, 96, 95) - 2 * (year - 2030),
                "band_below_min": pick(0, 1, 2),
                "band_above_min": pick(0, 1, 2),
                "max_reward_keur": pick(None, None, 0, 20, 40),
                "max_penalty_keur": pick(None, None, 0, 20, 40),
                "limit_min": pick(*[None] * 12, 99, 96),
            }
            for name in names
            for year in years
        ],
        "region_budgets": rows("region year budget_keur", ("r", pick(*years), pick(0, 10, 20))),
        "upgrades": rows(
            "upgrade cost_keur first_year",
            *[(f"u{n}", pick(0, 10, 20, 30), pick(None, None, 2031)) for n in range(num_upgrades)],
        ),
        "upgrade_gains": rows(
            "upgrade district gain_min",
            *[(f"u{n}", name, pick(0, 0, 2, 3, 5)) for n in range(num_upgrades) for name in names],
        ),
        "history": observations(*[(name, 2029, pick(96, 100, 104)) for name in names]),
    }
    if num_years > 1 and rng.random() < 0.3:
        tables["settings"]["last_closed_year"] = 2030
        tables["history"] += observations(*[(name, 2030, pick(96, 99, 103)) for name in names])
        tables["committed"] = investments((2030, "local", "d0", pick(5, 10)))
        if num_upgrades and pick(True, False):
            tables["committed"] += investments((2030, "upgrade", "u0", None))
    return tables
