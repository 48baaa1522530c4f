"""Portfolio: up to six pairs of action and year, with every plan enumerated."""

import itertools

import numpy as np

from gridwright.problems.portfolio import Plan
from gridwright.problems.portfolio.formulation import Formulation
from gridwright.sdk import Run, algorithm
from gridwright_plugins.portfolio._auto import patterns, pricing
from gridwright_plugins.portfolio._auto.incumbent import Incumbent
from gridwright_plugins.portfolio._auto.rounding import round_prices
from gridwright_plugins.portfolio._shared import start
from gridwright_plugins.portfolio._shared.small_limits import within_stated_limits
from gridwright_plugins.portfolio._shared.working_plan import PlanBuilder
from gridwright_plugins.portfolio.auto import auto
from gridwright_plugins.portfolio.galp import galp
from gridwright_plugins.portfolio.milp import milp
from tests.claims.drawing import scaled
from tests.claims.harness import Contender

MAX_UNITS = 3
MONEY = {"actions": ["energy_value_per_mwh"], "budgets": ["limit"], "costs": ["amount"]}
ENERGY = {"years": ["goal_mwh"], "recovery": ["energy_mwh"]}


@algorithm(
    problem="portfolio", name="patterns", version="1", kind="exact", summary="", features="pins"
)
@within_stated_limits
def patterns_alone(instance, parameters, run):
    """The bounds of the yearly patterns, without the dive that usually settles a tiny instance."""
    if patterns.applies(formulation := Formulation(instance)):
        run.offer(instance.empty_plan())
        patterns.solve(Incumbent(PlanBuilder(formulation), run), run)


@algorithm(
    problem="portfolio", name="prices", version="1", kind="exact", summary="", features="pins"
)
@within_stated_limits
def prices_alone(instance, parameters, run):
    """What `auto` does first for a large portfolio."""
    builder = PlanBuilder(Formulation(instance))
    if start.offer_minimal_plan(builder, run) and run.best_plan is not None:
        best = Incumbent(builder, run)
        portfolio = pricing.PricedPortfolio(builder)
        priced = pricing.find_prices(portfolio, best.units, run, run.time_limit)
        round_prices(best, portfolio.families, priced, run.time_limit)


QUICK = 20
CONTENDERS = [
    Contender(auto),
    Contender(milp, {"solver": "highs"}),
    Contender(milp, {"solver": "scip"}, every=3),
    Contender(milp, {"solver": "cp-sat"}, proves=False, every=4),
    Contender(patterns_alone, proves=False),
    Contender(prices_alone, proves=False),
    Contender(galp, proves=False, every=5),
]


def draw(rng, needs=0.6):
    num_actions, num_years = rng.choice([(3, 2), (3, 2), (2, 3), (2, 2), (5, 1), (3, 1)])
    actions, years = list("abcde"[:num_actions]), list(range(2030, 2030 + num_years))
    is_plain = rng.chance(0.2)
    resources = ["money"] if is_plain else ["money", "crew"][: rng.randint(1, 2)]
    amount = {(a, r): rng.untidy(0, 8, zeros=0.1) for a in actions for r in resources}
    if rng.chance(0.1):
        amount[rng.choice(actions), "money"] = rng.no_limit()
    energy = {(a, age): rng.untidy(0, 6, zeros=0.2) for a in actions for age in range(3)}

    def budget(resource):
        sizes = [amount[a, resource] for a in actions if amount[a, resource] < 10]
        return None if rng.chance(0.05) else rng.limit(2 * sizes)

    def action(name):
        limits = [rng.randint(0 if rng.chance(0.1) else 1, MAX_UNITS)]
        limits.append(rng.choice([None, rng.no_limit(), rng.randint(1, 2 * MAX_UNITS)]))
        rng.shuffle(limits)
        return {"action": name, "energy_value_per_mwh": rng.untidy(1, 5, zeros=0.1)} | dict(
            zip(("market", "max_per_year"), limits, strict=True)
        )

    tables = {
        "settings": {
            "discount_rate": rng.choice([0, 0.1, 0.1, 0.333333]),
            "goal_mode": "ignore" if is_plain else rng.choice(["limit", "unpaid", "ignore"]),
            "count_after_horizon": rng.chance(0.5),
            "optimality_gap": rng.choice([0, 0, 1e-4, 0.05]),
        },
        "years": [
            {"year": year, "goal_mwh": rng.limit([energy[a, 0] for a in 3 * actions])}
            for year in years
        ],
        "actions": [action(name) for name in actions],
        "budgets": [
            {"year": y, "resource": r, "limit": budget(r)} for y in years for r in resources
        ],
        "costs": [{"action": a, "resource": r, "amount": n} for (a, r), n in amount.items()],
        "recovery": [
            {"action": a, "age_years": age, "energy_mwh": mwh} for (a, age), mwh in energy.items()
        ],
        "resources": [{"resource": r, "price": rng.choice([1, 1, 0, 0.333333])} for r in resources],
        "pins": [_pin(rng, actions, years) for _ in range(rng.choice([0, 0, 0, 1, 1, 2]))],
    }
    if not is_plain:
        ratios = [1, 1, 0.5, 1.5, 2, rng.rounded(2 / 3), 0.666667, rng.rounded(1 / 3), 1e-9, 1e9]
        tables["dependencies"] = [
            {"action": a, "requires": b, "ratio": rng.choice(ratios), "lag_years": lag}
            for a, b in itertools.combinations(actions, 2)
            for lag in [rng.choice([0, 0, 1])]
            if rng.chance(needs / num_actions)
        ]
        cap = {"action": rng.choice(actions), "year": rng.choice(years)}
        cap |= {"min_units": rng.choice([0, 0, 1, 2]), "max_units": rng.randint(2, MAX_UNITS)}
        tables["caps"] = [cap] * rng.chance(0.4)
    return tables


def draw_for_bounds(rng):
    """With more chains, and more actions that have several prerequisites."""
    return draw(rng, needs=2.0)


def bounds(case, rng, counts):
    """At prices of every size, and at those that column generation finds."""
    instance = case.instance
    builder = PlanBuilder(Formulation(instance))
    portfolio = pricing.PricedPortfolio(builder)
    is_loose = portfolio.families.is_loose
    counts.update(families=not is_loose.all(), chains=int((~is_loose).sum() > 1))
    counts.update(loose=int(is_loose.any()), unpaid=instance.has_unpaid_excess)
    counts.update(pins=bool(instance.pins), commitments=int(instance.min_units.any()))
    for _ in range(3):
        prices = [rng.choice([0, 10 ** rng.uniform(-2, 1)]) for _ in portfolio.limits]
        yield portfolio.bound(np.array(prices, dtype=np.float64))[0]
    run = Run(case)
    if start.offer_minimal_plan(builder, run) and run.best_plan is not None:
        pricing.find_prices(portfolio, 1.0 * run.best_plan.units.ravel(), run, run.time_limit)
        yield run.best_bound


def _pin(rng, actions, years):
    low, high = rng.choice([(1, None), (1, None), (None, 0), (None, 1), (2, 2), (1.5, 1e9)])
    return {"action": rng.choice(actions), "year": rng.choice([None, *years])} | {
        "min": low,
        "max": high,
    }


def plans(case):
    """The plans that may be feasible: the worst, then the best ones until one is accepted."""
    instance = case.instance
    shape = instance.min_units.shape
    units = np.indices([MAX_UNITS + 1] * instance.min_units.size).reshape(*shape, -1)
    units = units.transpose(2, 0, 1)
    use = units.transpose(0, 2, 1) @ instance.amount
    fits = (use <= 1.001 * instance.limit + 1e-5).all(axis=(1, 2))
    fits &= (units.sum(axis=2) <= instance.market).all(axis=1)
    fits &= ((units <= instance.max_units) & (units >= instance.min_units)).all(axis=(1, 2))
    units = units[fits]
    # Unpaid energy only lowers the NPV, so no plan is better than its nominal value.
    nominal = (units * instance.unit_npv).sum(axis=(1, 2))
    best = -np.inf
    for index in np.argsort(-nominal):
        if nominal[index] < best:
            break
        if (evaluation := case.evaluate(plan := Plan(units[index]))).is_feasible:
            best = max(best, evaluation.objective)
            yield plan
    yield from (Plan(units[index]) for index in np.argsort(nominal)[:10])


def rescaled(tables, rng):
    factor = rng.unit()
    if rng.chance(0.7):
        return scaled(tables, factor, MONEY), factor
    energy = scaled(tables, factor, ENERGY)
    return scaled(energy, 1 / factor, {"actions": ["energy_value_per_mwh"]}), 1.0
