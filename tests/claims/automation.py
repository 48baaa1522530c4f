"""Automation: tiny networks with every kind of device, pins, budgets and targets."""

from itertools import compress, product
from unittest import mock

from gridwright.problems.automation.devices import KIND_NAMES
from gridwright.problems.automation.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.sdk import ALL_FEATURES, algorithm
from gridwright_plugins.automation._auto import layout, phases, route_tables
from gridwright_plugins.automation._auto.bounds import Prover
from gridwright_plugins.automation._auto.solving import CurveParameters, Effort, solve, warm
from gridwright_plugins.automation._shared.route_loss import new_scorer
from gridwright_plugins.automation.auto import auto
from gridwright_plugins.automation.exact import exact
from tests.claims.drawing import scaled
from tests.claims.harness import Contender
from tests.problems.automation.networks import random_tables, with_few_switches

_MONEY = {
    "candidates": ["cost_eur"],
    "settings": ["cml_value_eur", "indicator_value_eur", "budget_eur"],
}
_POWER = {"nodes": ["load_kva"], "sections": ["capacity_kva"]}


@algorithm(
    problem="automation",
    name="unannealed",
    version="1.0.0",
    kind="exact",
    summary="The proofs, from plans that only descents have found.",
    warm=warm,
    sdk_version=2,
    features=ALL_FEATURES,
)
def unannealed(instance, parameters, run):
    solve(instance, run, CurveParameters(), Effort(moves=0, sweeps=0, is_patient=True))


@algorithm(
    problem="automation",
    name="as-if-long",
    version="1.0.0",
    kind="heuristic",
    summary="Treats every route as a very long one: shortlists, and the bound by phases alone.",
    warm=warm,
    sdk_version=2,
    features=ALL_FEATURES,
)
def as_if_long(instance, parameters, run):
    with (
        mock.patch.object(route_tables, "LONG_ROUTE_ITEMS", 0),
        mock.patch.object(layout, "MAX_CELLS", 0),
    ):
        solve(instance, run, CurveParameters(), Effort(moves=2, sweeps=1))


CONTENDERS = [
    Contender(unannealed),
    Contender(auto, every=3),
    Contender(exact, every=10),
    Contender(as_if_long, proves=False, every=2),
]
QUICK = 30


def draw(rng, max_candidates=6, max_size=8, max_ties=5):
    tables = random_tables(rng, rng.randint(3, max_size))
    dropped = {f"t{index}" for index in range(max_ties, 5)}
    for name in ("sections", "devices"):
        tables[name] = [row for row in tables[name] if row.get("section") not in dropped]
    if rng.chance(0.5):
        tables = with_few_switches(rng, tables)
    settings = tables["settings"]
    settings["cml_value_eur"] = rng.choice([20, 20, 0, rng.untidy(0, 40)])
    settings["indicator_value_eur"] = rng.choice([10_000, 0, rng.untidy(0, 50_000)])
    if rng.chance(0.5):
        for name, high in ("remote_min", 130), ("arrival_min", 60), ("visit_min", 40):
            settings[name] = rng.untidy(0, high, zeros=0.15)
        settings["generator_min"] = rng.choice([0, rng.untidy(0, 200), 100_000])
        settings["guard_prevention"] = rng.choice([0, 1, 0.71, rng.untidy(0, 1)])
    for row in tables["sections"]:
        row["failures_per_year"] = rng.choice([0, *[rng.rounded(row["failures_per_year"])] * 9])
        if rng.chance(0.3):
            row["capacity_kva"] = rng.limit([node.get("load_kva", 0) for node in tables["nodes"]])

    instance = load(PROBLEM, tables).instance
    devices = rng.sample(list(instance.candidates), min(max_candidates, len(instance.candidates)))
    keys = [device.cells(instance.network) for device in devices]
    prices = [
        rng.choice([0, 3000, 3000, 20_000, 70_000, *(rng.untidy(0, 40_000) for _ in range(4))])
        for _ in keys
    ]
    if rng.chance(0.5):
        settings["budget_eur"] = rng.limit(prices)
    if prices and rng.chance(0.1):
        prices[0] = rng.no_limit()
    tables["candidates"] = [key | {"cost_eur": p} for key, p in zip(keys, prices, strict=True)]
    if rng.chance(0.45):
        some = tuple(device for device in devices if rng.chance(0.6))
        saidi = PROBLEM.evaluate(instance, some).metrics["saidi_min"]
        saidi = rng.on_limit(saidi) if rng.chance(0.67) else saidi * rng.uniform(0.7, 1.2)
        is_saidi = rng.chance(0.6)
        target = saidi if is_saidi else saidi * instance.customers
        settings["max_saidi_min" if is_saidi else "max_cml_per_year"] = target
    if keys and rng.chance(0.35):
        limits = [{"min": 1}, {"min": 1}, {"max": 0}, {"max": 0}, {"min": 0.5, "max": 1.5}]
        tables["pins"] = [rng.choice(keys) | rng.choice(limits) for _ in range(rng.randint(1, 3))]
    return tables


def draw_for_bounds(rng):
    """Often with few ties and visits that take no time, where the bound by phases is tight.

    Limits and pins reach it only as prices and installed devices, so there are none.
    """
    tables = draw(rng, rng.choice([1, 3, 5]), max_size=14, max_ties=rng.choice([0, 1, 1, 2, 5]))
    if rng.chance(0.5):
        tables["settings"]["visit_min"] = 0
    tables.pop("pins", None)
    for name in ("budget_eur", "max_saidi_min", "max_cml_per_year"):
        tables["settings"].pop(name, None)
    if rng.chance(0.6):  # Their revenue is bounded roughly, which would hide a fault.
        tables["settings"]["indicator_value_eur"] = 0
    return tables


def bounds(case, rng, counts):
    """By phases, sometimes with a reach so short that these routes pass it."""
    instance = case.instance
    network = instance.network
    kinds = {KIND_NAMES[device.kind] for device in (*instance.installed, *instance.candidates)}
    counts.update(kinds, ties=int(network.is_tie.any()), joints=int(network.is_joint.any()))
    counts.update(fleets=len(network.heads) > 1)
    tables = route_tables.RouteTables(instance)
    prover, scorer = Prover(instance, None), new_scorer(instance)
    with mock.patch.object(phases, "MAX_REACH", rng.choice([1, 2, 400, 400, 400])):
        yield tables.base_loss - sum(prover.by_phases(scorer, route) for route in tables.routes)


def plans(case):
    devices = list(case.instance.candidates)
    return (tuple(compress(devices, flags)) for flags in product((0, 1), repeat=len(devices)))


def scales_exactly(tables, factor):
    """A rating's tolerance is absolute, and so is a budget's at ordinary prices."""
    return factor != 1 and "budget_eur" not in tables["settings"]


def rescaled(tables, rng):
    unit = rng.unit()
    if rng.chance(0.25):
        return scaled(tables, unit, _POWER), 1.0
    return scaled(tables, unit, _MONEY), unit
