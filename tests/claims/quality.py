"""Quality: two districts, with spending enumerated on the amounts at which something changes.

Spending is continuous, so this may miss the optimum. Each algorithm's plan therefore tests the
others' claims too.
"""

import itertools
import random

import numpy as np

from gridwright.problems.quality import regulation
from gridwright.sdk import algorithm
from gridwright_plugins.quality._auto.branch_and_price import Search
from gridwright_plugins.quality._shared.ceilings import prepare, report_infeasible
from gridwright_plugins.quality._shared.model import Model, warm
from gridwright_plugins.quality.auto import auto
from gridwright_plugins.quality.milp import milp
from tests.claims.drawing import scaled
from tests.claims.harness import Contender
from tests.plugins.quality.brute_force import extreme_plans
from tests.problems.quality.instances import investments, observations, rows

_LEVELS = {1: 120, 2: 18, 3: 8}
"""The most levels of a district's cumulative spending, by the number of open years."""
_MONEY = {
    "years": ["budget_keur"],
    "stages": ["up_to_keur"],
    "rates": ["nondomestic_keur_per_mw_min", "domestic_keur_per_mw_min"],
    "standards": ["max_reward_keur", "max_penalty_keur"],
    "region_budgets": ["budget_keur"],
    "upgrades": ["cost_keur"],
    "committed": ["amount_keur"],
}


@algorithm(
    problem="quality", name="tree", version="1", kind="exact", summary="", warm=warm, features="*"
)
def tree_alone(instance, parameters, run):
    """Branch and price without the greedy start, the dive or the MILP to fall back on."""
    if (normalised := prepare(instance, run)) is not None:
        expected = instance.maximises_expectation
        model = Model(normalised, run, expected=expected, max_outcomes=4000, tolerant=True)
        search = Search(model, None)
        if run.best_plan is not None:
            search.seed(model.decisions(run.best_plan))
        search.solve()
        if search.is_infeasible:
            report_infeasible(instance, run)


QUICK = 12
IS_EXHAUSTIVE = False
CONTENDERS = [
    Contender(auto),
    Contender(tree_alone, proves=False, every=3),
    Contender(milp, {"backend": "highs"}, proves=False),
    Contender(milp, {"backend": "scip"}, proves=False, every=5),
]


def draw(rng, num_upgrades=(0, 1, 1, 2)):
    years, names = list(range(2030, 2030 + rng.choice([1, 2, 2, 3]))), ["A", "B"]
    upgrades = [f"u{n}" for n in range(rng.choice(num_upgrades))]
    costs = [rng.no_limit() if rng.chance(0.08) else rng.untidy(0, 30, 0.1) for _ in upgrades]
    stages = [row for name in names for row in _stages(rng, name)]
    amounts = [10, 20, *(size for size in (*costs, *(row[2] for row in stages)) if size < 50)]

    def cap():
        return rng.choice([None, None, 0, rng.untidy(5, 40), rng.no_limit()])

    def standard(name, year):
        level = rng.choice([100, 98, 96, 95, rng.untidy(92, 101)]) - 2 * (year - 2030)
        bands = [rng.untidy(0, 2, zeros=0.3) for _ in range(2)]
        ceiling = rng.choice([99, rng.on_limit(96), rng.no_limit()]) if rng.chance(0.1) else None
        return name, year, level, *bands, cap(), cap(), ceiling

    tables = {
        "settings": {
            "objective": rng.choice(["deterministic", "deterministic", "expected"]),
            "discount_rate": rng.choice([0, 0.07, 0.25]),
            "average_years": rng.choice([1, 1, 2, 2, 3]),
            "payment_lag_years": rng.choice([0, 0.5, 2]),
            "pay_from": rng.choice(["standard", "standard", "band_edge"]),
            "final_limit": "standard" if rng.chance(0.06) else "none",
            "limit_basis": rng.choice(["nominal", "nominal", "worst"]),
            "gain_multipliers": rng.choice(["0.8;1;1.2", "0.666667;1", "1", "0;1.25"]),
            "failure_probability": rng.choice([0, 0.2, 0.2]),
            "failure_years": rng.choice([0, 1, 2]),
            "tolerance_min": rng.choice([1e-6] * 6 + [0, 0.25]),
            "samples": 0,
        },
        "years": rows(
            "year budget_keur penalty_instalments",
            *[
                (year, None if rng.chance(0.15) else rng.limit(rng.sample(amounts, 2)), parts)
                for year in years
                for parts in [rng.choice([0, 2, 3])]
            ],
        ),
        "rates": rows(
            "class from_min nondomestic_keur_per_mw_min domestic_keur_per_mw_min",
            *[("c", start, rng.untidy(0, 6, 0.1) / 10, 0.1) for start in (0, 88, 96)],
        ),
        "districts": rows(
            "district region class cml_min nondomestic_mw domestic_mw",
            ("A", "r", "c", 100, rng.untidy(10, 40), rng.choice([0, 10])),
            ("B", rng.choice("rs"), "c", rng.choice([100, rng.on_limit(98)]), 15, 10),
        ),
        "stages": rows("district stage up_to_keur gain_min_per_keur", *stages),
        "standards": rows(
            "district year standard_min band_below_min band_above_min max_reward_keur "
            "max_penalty_keur limit_min",
            *[standard(name, year) for name in names for year in years],
        ),
        "region_budgets": rows(
            "region year budget_keur",
            *[("r", rng.choice(years), rng.limit([10, 20]))] * rng.chance(0.4),
        ),
        "upgrades": rows(
            "upgrade cost_keur first_year last_year",
            *[
                (name, cost, *rng.choice([(None, None), (None, None), (2031, None), (None, 2030)]))
                for name, cost in zip(upgrades, costs, strict=True)
            ],
        ),
        "upgrade_gains": rows(
            "upgrade district gain_min",
            *[(upgrade, name, rng.untidy(1, 5, 0.3)) for upgrade in upgrades for name in names],
        ),
        "history": observations(*[(name, 2029, rng.untidy(96, 104)) for name in names]),
        "pins": [_pin(rng, years, upgrades) for _ in range(rng.choice([0, 0, 0, 1, 1, 2]))],
    }
    if len(years) > 1 and rng.chance(0.25):
        tables["settings"]["last_closed_year"] = 2030
        tables["history"] += observations(*[(name, 2030, rng.untidy(96, 103)) for name in names])
        built = [(2030, "upgrade", name, None) for name in upgrades if rng.chance(0.3)]
        tables["committed"] = investments((2030, "local", "A", rng.untidy(0, 12)), *built)
    return tables


def _stages(rng, name):
    slopes = [0, 0.1, 0.2, 0.4, 0.6, rng.rounded(1 / 3), rng.rounded(1 / 7), rng.rounded(2 / 3)]
    lengths = [
        rng.choice([0, 10, 10, 20, rng.untidy(1, 20)]) for _ in range(rng.choice([0, 1, 2, 3, 3]))
    ]
    stages = [
        (name, n, end, rng.choice(slopes)) for n, end in enumerate(itertools.accumulate(lengths))
    ]
    if rng.chance(0.15):
        end = rng.no_limit()
        stages.append((name, 9, end, rng.choice([0, 1 / end])))
    return stages


def _pin(rng, years, upgrades):
    if upgrades and rng.chance(0.4):
        key, limits = ("upgrade", rng.choice(upgrades)), rng.choice([(1, None), (None, 0)])
    else:
        key, amount = ("local", rng.choice("AB")), rng.choice([5, 10, rng.untidy(1, 25)])
        limits = rng.choice([(amount, None), (None, amount), (None, 0), (amount, amount), (1, 1e9)])
    return rows("kind id year min max", (*key, rng.choice([None, *years]), *limits))[0]


def plans(case):
    instance = case.instance
    count = _LEVELS[instance.num_years - instance.num_closed]
    yield from extreme_plans(instance, [_levels(instance, index, count) for index in (0, 1)])


def _levels(instance, index, count):
    """Corners, limits with most of their tolerance, and what just passes each threshold."""
    district, programme = instance.districts[index], instance.remaining_programme(index)
    budgets = np.array([instance.budget_keur, *(each.budget_keur for each in instance.regions)])
    limits = np.append(budgets, [limit for pin in instance.pins for limit in (pin.min, pin.max)])
    limits = limits[np.isfinite(limits)]
    limits = limits + 0.9 * instance.money_tolerance_keur(limits)
    levels = {
        *programme.spend_keur,
        *limits,
        *np.subtract.outer(limits, instance.upgrade_cost_keur).flat,
    }
    _, indicator = regulation.trajectory(instance, district, np.zeros(instance.num_years))
    edges = [district.reward_edge_min, district.standard_min, district.penalty_edge_min]
    misses = np.ravel(indicator - np.array(edges) - 0.9 * instance.tolerance_min)
    gains = [*np.outer(misses, [1, instance.average_years]).flat]
    gains += [*(district.start_cml_min - district.ceiling_min - 0.9 * instance.tolerance_min)]
    for built in (0, *district.upgrade_gain_min):
        levels |= {programme.spending_for(gain - built) for gain in gains if gain > built}
    positive = sorted(level for level in levels if 0 < level < 1e15)
    return [0.0, *sorted(random.Random(0).sample(positive, min(count, len(positive))))]


def rescaled(tables, rng):
    factor = rng.unit()
    return in_unit(tables, factor), factor


def in_unit(tables, factor):
    """The tables with every amount of money times the factor."""
    other = scaled(scaled(tables, factor, _MONEY), 1 / factor, {"stages": ["gain_min_per_keur"]})
    pins = tables.get("pins", [])
    local = {"pins": [pin for pin in pins if pin["kind"] == "local"]}
    other["pins"] = scaled(local, factor, {"pins": ["min", "max"]})["pins"]
    other["pins"] += [pin for pin in pins if pin["kind"] != "local"]
    return other
