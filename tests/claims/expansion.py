"""Expansion: three to five buses with every feature, and at most 36 plans."""

import itertools
import math

import numpy as np

from gridwright.problems.expansion import Plan
from gridwright.problems.expansion.evaluator import building_violations
from gridwright.problems.expansion.limits import limits_of, with_forced_circuits
from gridwright.problems.expansion.power_flow.operation import Operator
from gridwright.sdk import ALL_FEATURES, Run, algorithm
from gridwright_plugins.expansion._auto.cost_sharing import CostSharing
from gridwright_plugins.expansion._auto.hybrid_milp import HybridMilp
from gridwright_plugins.expansion._auto.incumbent import Incumbent
from gridwright_plugins.expansion._auto.lazy_milp import solve_lazily
from gridwright_plugins.expansion._auto.master import Master
from gridwright_plugins.expansion._auto.operating import min_operating_cost
from gridwright_plugins.expansion._auto.tree import Tree, Workspace, suits_tree
from gridwright_plugins.expansion._shared.fences import regions
from gridwright_plugins.expansion._shared.infeasibility import allowed_limits, declare_infeasible
from gridwright_plugins.expansion._shared.investment import Investment
from gridwright_plugins.expansion.auto import auto
from gridwright_plugins.expansion.disjunctive_milp import disjunctive_milp
from tests.claims.drawing import scaled
from tests.claims.harness import Contender

QUICK = 20
_MAX_PLANS = 36


def _alone(name, prove):
    """A proof as an algorithm, with no heuristic before it. `prove` says whether it refuted."""

    @algorithm(
        problem="expansion", name=name, version="1", kind="exact", summary="", features=ALL_FEATURES
    )
    def search(instance, parameters, run):
        instance = instance.normalised
        if (limits := allowed_limits(instance, run)) is not None:
            limits = with_forced_circuits(instance, limits)
            if limits.conflicts.any() or prove(instance, limits, run):
                declare_infeasible(instance, run)

    return search


def _by_tree(instance, limits, run):
    """Paused at every node."""
    if not suits_tree(instance, limits):
        return False
    tree, incumbent = (
        Tree(instance, limits, regions(instance, 3), Workspace(instance)),
        Incumbent(instance, run),
    )
    tree.ceiling = incumbent.objective
    while not (tree.is_finished or run.should_stop):
        if (found := tree.advance(1, run.stop_flag)) is not None:
            incumbent.propose(found, tree.ceiling)
        run.bound(tree.bound)
    incumbent.offer()
    return math.isinf(tree.bound)


def _by_cuts(instance, limits, run):
    master = Master(instance, limits, min_operating_cost(instance, limits), run, lambda: False)
    while not (master.is_stuck or run.is_proven or run.should_stop):
        master.iterate(run.time_left)
    return master.is_refuted


def _by_milp(instance, limits, run):
    hybrid = HybridMilp(instance, limits, min_operating_cost(instance, limits), run)
    hybrid.tighten(run.time_left)
    return solve_lazily(Investment(instance, limits), [], hybrid.fences, run, run.time_left)


def _by_hybrid_milp(instance, limits, run):
    hybrid = HybridMilp(instance, limits, min_operating_cost(instance, limits), run)
    hybrid.tighten(run.time_left)
    hybrid.pay_for_operation()
    hybrid.solve(run.time_left, lambda built: None)
    return False


def _by_cost_sharing(instance, limits, run):
    if instance.operating_weights:
        sharing = CostSharing(instance, limits)
        for _ in range(5):
            sharing.iterate(lambda: False)
        run.bound(sharing.bound)
    return False


CONTENDERS = [
    Contender(auto),
    Contender(disjunctive_milp),
    Contender(disjunctive_milp, {"solver": "scip"}),
    Contender(_alone("tree", _by_tree), proves=False),
    Contender(_alone("cuts", _by_cuts), proves=False),
    Contender(_alone("lazy-milp", _by_milp)),
    Contender(_alone("hybrid-milp", _by_hybrid_milp), proves=False, every=2),
    Contender(_alone("cost-sharing", _by_cost_sharing), proves=False),
]


def draw(rng):
    buses = [f"b{bus}" for bus in range(rng.choice([3, 3, 4, 4, 5]))]
    loads = [rng.untidy(-10, 70, zeros=0.2) for _ in buses]
    total = sum(load for load in loads if load > 0)
    tables = {
        "settings": {
            "network_model": rng.choice(["dc"] * 5 + ["hybrid", "transport"]),
            "security": rng.choice(["none", "none", "n-1"]),
            "redispatch": rng.chance(0.8),
            "shed_tolerance_mw": rng.choice([0, 0, 0, rng.untidy(0, 10)]),
            "trip_generators": rng.chance(0.5),
        },
        "buses": [{"bus": bus, "load_mw": load} for bus, load in zip(buses, loads, strict=True)],
        "generators": [_generator(rng, unit, buses, total) for unit in range(2)],
        "circuits": [_circuit(rng, k, buses, loads) for k in range(len(buses) + rng.randint(0, 2))],
    }
    if rng.chance(0.25):
        tables["scenario_loads"] = [{"scenario": "peak", "bus": "b0", "load_mw": rng.untidy(0, 70)}]
    for add, chance in ((_add_devices, 0.4), (_add_stages, 0.3), (_add_prices, 0.3)):
        if rng.chance(chance):
            add(rng, tables)
    _limit_plans(rng, tables)
    stages = [None, *(stage["stage"] for stage in tables.get("stages", []))]
    for _ in range(rng.choice([0, 0, 1, 2])):
        key = {"circuit": rng.choice(tables["circuits"])["circuit"], "stage": rng.choice(stages)}
        limit = rng.choice([{"min": 1}, {"max": 0}, {"max": 0}, {"max": 1}, {"min": 1, "max": 1}])
        tables.setdefault("pins", []).append(key | limit)
    for add in (_add_reverse_ratings, _add_contingencies):
        if rng.chance(0.35):
            add(rng, tables)
            _ease(rng, tables)
    return tables


def _ease(rng, tables):
    """Without this, few instances with these features have any plan."""
    for generator in tables["generators"]:
        generator["min_mw"] *= rng.chance(0.2)
    for bus in tables["buses"]:
        bus["load_mw"] = abs(bus["load_mw"]) if rng.chance(0.8) else bus["load_mw"]
    for circuit in tables["circuits"]:
        circuit["existing"] += not circuit["max_new"] and rng.chance(0.7)
    tables["generators"][0] |= {"max_mw": 400, "scheduled_mw": 400}
    tables["pins"] = tables.get("pins", [])[: rng.randint(0, 1)]


def _generator(rng, unit, buses, total):
    max_mw = rng.choice([total + 50, total + 50, rng.on_limit(total), rng.no_limit()]) + 0.0
    max_mw = max_mw if unit == 0 else rng.untidy(20, 150)
    return {
        "generator": f"g{unit}",
        "bus": rng.choice(buses),
        "max_mw": max_mw,
        "min_mw": min(rng.choice([0, 0, 15, -20]), max_mw),
        "scheduled_mw": min(rng.on_limit(total), max_mw),
    }


def _circuit(rng, k, buses, loads):
    ends = (buses[k], buses[(k + 1) % len(buses)]) if k < len(buses) else rng.sample(buses, 2)
    on_load = rng.limit([abs(load) for load in loads]) / rng.choice([1, 1, 2])
    capacity = (
        rng.choice([None, on_load, on_load, *(rng.untidy(25, 130) for _ in range(4))]) or None
    )
    is_odd = rng.chance(0.06)
    return {
        "circuit": f"c{k}",
        "from_bus": ends[0],
        "to_bus": ends[1],
        "reactance_pu": rng.choice([1e-12, 1e-6, 1e-4, 10, 1e4])
        if is_odd
        else rng.untidy(3, 60) / 100,
        "capacity_mw": capacity,
        "emergency_mw": capacity and capacity * rng.choice([1, 1.25]),
        "existing": rng.choice([0, 0, 1, 1, 2]),
        "max_new": rng.choice([0, 1, 1, 2, 2]),
        "cost": rng.no_limit() if rng.chance(0.02) else rng.untidy(1, 30, zeros=0.08),
        "contingency": rng.chance(0.8),
    }


def _add_devices(rng, tables):
    circuits = tables["circuits"]
    for circuit in circuits:
        if rng.chance(0.12):
            circuit["reactance_pu"] *= -rng.choice([0.2, 0.5, 1])
        if rng.chance(0.15) and circuit["reactance_pu"] > 0.01:
            circuit["shift_deg"] = rng.untidy(-12, 12)
        elif rng.chance(0.12):
            circuit["kind"] = "dc"
    old = rng.choice(circuits)
    for circuit in circuits:
        if circuit is not old and rng.chance(0.2):
            circuit["replaces"] = old["circuit"]


def _add_reverse_ratings(rng, tables):
    for circuit in tables["circuits"]:
        if rng.chance(0.4):
            circuit["reverse_mw"] = rng.choice([0, rng.untidy(1, 40), rng.untidy(25, 200)])


def _add_contingencies(rng, tables):
    """Single outages are made rare, so that the named ones decide."""
    tables["settings"]["security"] = "n-1"
    for circuit in tables["circuits"]:
        circuit["contingency"] &= rng.chance(0.3)
    tables["contingencies"] = []
    for name in ("storm", "fire")[: rng.randint(1, 2)]:
        first, second = (rng.choice(tables["circuits"])["circuit"] for _ in range(2))
        lost = rng.choice([[first, first], [first, second], [first], [None]])
        unit = rng.choice(["g1", "g1", "g1", "g1", "g1", "g0", *[None] * 6 * (lost != [None])])
        tables["contingencies"] += [
            {"contingency": name, "circuit": circuit, "generator": unit} for circuit in lost
        ]


def _add_stages(rng, tables):
    tables["settings"]["discount_rate"] = rng.choice([0, 0.07, 0.25])
    tables["stages"] = [
        {
            "stage": f"t{place}",
            "year": 2030 + 4 * place,
            "load_factor": rng.choice([2 / 3, 0.857143, 1]),
            "discount_factor": rng.untidy(1, 4) / 3 if rng.chance(0.1) else None,
        }
        for place in range(rng.choice([2, 2, 3]))
    ]
    rng.choice(tables["circuits"])["first_year"] = rng.choice([2030, 2033, 2040])
    tables["generators"][1][rng.choice(["first_year", "last_year"])] = 2034


def _add_prices(rng, tables):
    tables["settings"] |= {
        "value_of_lost_load": rng.choice([None, None, 0, 300, 10_000]),
        "money_per_cost_unit": rng.choice([1e5, 1e6]),
    }
    tables["scenarios"] = [
        {"scenario": "usual", "hours": rng.untidy(100, 8000), "load_factor": 0.9}
    ]
    for generator in tables["generators"]:
        generator["cost_per_mwh"] = rng.untidy(-10, 120, zeros=0.2)


def _limit_plans(rng, tables):
    stages, circuits = len(tables.get("stages", [None])), tables["circuits"]
    while math.prod(math.comb(c["max_new"] + stages, stages) for c in circuits) > _MAX_PLANS:
        circuit = rng.choice([circuit for circuit in circuits if circuit["max_new"]])
        circuit["max_new"] -= 1
        circuit["existing"] = max(circuit["existing"], 1)


def draw_for_bounds(rng):
    """As `draw`, but most have a plan, and more have several scenarios with a cost."""
    tables = draw(rng)
    _ease(rng, tables)
    if "scenarios" in tables:
        hours = rng.untidy(1, 700)
        tables["scenarios"].append({"scenario": "peak", "hours": hours, "load_factor": 1.2})
    return tables


def bounds(case, rng, counts):
    """Of cost sharing, and of the hybrid MILP with the fences that random fractions break."""
    instance = case.instance.normalised
    limits = with_forced_circuits(instance, limits_of(instance))
    counts.update(case.problem.features(case.instance).keys())
    if instance.operating_weights:
        run = Run(case)
        _by_cost_sharing(instance, limits, run)
        counts["cost sharing"] += run.best_bound is not None
        yield from [] if run.best_bound is None else [run.best_bound]
    run = Run(case, time_limit=600)
    hybrid = HybridMilp(instance, limits, min_operating_cost(instance, limits), run)
    spare = limits.high - limits.low
    hybrid.cut_off(spare * np.reshape([rng.random() for _ in spare.flat], spare.shape), math.inf)
    hybrid.tighten(run.time_left)
    hybrid.pay_for_operation()
    hybrid.solve(run.time_left, lambda built: None)
    counts["with fences"] += bool(hybrid.fences)
    yield from [] if run.best_bound is None else [run.best_bound]


def plans(case):
    instance = case.instance
    ways = [
        [
            way
            for way in itertools.product(range(n + 1), repeat=len(instance.stages))
            if sum(way) <= n
        ]
        for n in instance.circuits.max_new.tolist()
    ]
    every = (np.array(choice).T.ravel() for choice in itertools.product(*ways))
    allowed = sorted(
        (new for new in every if not building_violations(instance, new)), key=instance.cost
    )
    failed = []

    def is_served(new):
        """By the evaluator's LPs, with the states that failed before tried first."""
        operator = Operator(instance.normalised, instance.counts(new))
        for state in sorted(instance.states(new), key=lambda state: state not in failed):
            if operator.least_shed(state).shed_mw > instance.normalised.max_shed_mw(state):
                failed.append(state)
                return False
        return True

    if instance.operating_weights:
        return map(Plan, allowed)
    cheapest = list(itertools.islice(filter(is_served, allowed), 1))
    dearest = itertools.islice(filter(is_served, reversed(allowed)), len(cheapest))
    return map(Plan, [*cheapest, *dearest])


def scales_exactly(tables, factor):
    """Money does; the slack on shed is in MW."""
    return factor != 1


def rescaled(tables, rng):
    factor = rng.unit()
    if rng.chance(0.5):
        money = {
            "circuits": ["cost"],
            "generators": ["cost_per_mwh"],
            "settings": ["value_of_lost_load"],
        }
        return scaled(tables, factor, money), factor
    power = {
        "settings": ["shed_tolerance_mw", "base_mva", "money_per_cost_unit"],
        "buses": ["load_mw"],
        "scenario_loads": ["load_mw"],
        "generators": ["max_mw", "min_mw", "scheduled_mw"],
        "circuits": ["capacity_mw", "emergency_mw", "reverse_mw"],
    }
    with_base = tables | {"settings": tables["settings"] | {"base_mva": 100}}
    return scaled(with_base, factor, power), 1.0
