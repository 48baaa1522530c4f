"""The bounds that `auto` uses on large networks, held against brute force on small ones."""

import itertools

import numpy as np
import pytest

from gridwright.problems.expansion import State
from gridwright.problems.expansion.generator import GeneratorParameters
from gridwright.problems.expansion.limits import limits_of, with_forced_circuits
from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.sdk import Run
from gridwright_plugins.expansion._auto.fencing import FenceFinder
from gridwright_plugins.expansion._shared.fences import fences, regions
from gridwright_plugins.expansion.auto import auto
from tests.claims.bounds import check_bounds
from tests.support.sampling import slow


def ring(rng):
    """Four buses, with few ratings or many, and loads that often lie on a sum of them."""
    ratings = [[30, 100], [30, 45, 100], rng.uniform(20, 120, 7).round(1)][rng.integers(3)]
    ends = [(0, 1), (1, 2), (2, 3), (3, 0), *(rng.permutation(4)[:2] for _ in range(3))]
    return {
        "settings": {
            "security": str(rng.choice(["none", "n-1", "n-1"])),
            "trip_generators": bool(rng.integers(2)),
            "shed_tolerance_mw": int(rng.choice([0, 0, 5])),
        },
        "buses": [{"bus": f"b{b}", "load_mw": 5 * int(rng.integers(-4, 22))} for b in range(4)],
        "scenarios": [{"scenario": "peak"}, {"scenario": "low", "load_factor": 0.4}],
        "generators": [
            {"generator": "g", "bus": "b0", "max_mw": 400},
            {"generator": "h", "bus": "b2", "max_mw": 90, "min_mw": int(rng.choice([0, 0, 40]))},
        ],
        "circuits": [
            {
                "circuit": f"c{k}",
                "from_bus": f"b{start}",
                "to_bus": f"b{end}",
                "reactance_pu": 0.1,
                "capacity_mw": (rating := float(rng.choice(ratings))),
                "emergency_mw": rating * float(rng.choice([1, 1, 1.5])),
                "reverse_mw": [None, None, None, None, 0, 60][rng.integers(6)],
                "existing": int(rng.choice([0, 0, 1])),
                "max_new": int(rng.choice([0, 1, 2, 3, 4])),
                "cost": 1,
                "contingency": bool(rng.random() < 0.85),
            }
            for k, (start, end) in enumerate(ends)
        ],
    }


def plans_that_no_border_stops(instance):
    """A row for each. All feasible plans are among them."""
    circuits = instance.circuits
    new = np.array(list(itertools.product(*(range(n + 1) for n in circuits.max_new))))
    inside = np.array(list(itertools.product([False, True], repeat=instance.num_buses)))
    at_start, at_end = inside[:, circuits.from_bus], inside[:, circuits.to_bus]
    for state in instance.states(circuits.max_new):
        forward_mw, back_mw = instance.directed_ratings_mw(state)
        inward_mw = (at_end & ~at_start) * forward_mw + (at_start & ~at_end) * back_mw
        demand = instance.scenario_in(state)
        need_mw = np.maximum(-(inside @ demand.high_mw), ~inside @ demand.low_mw)
        counts = np.maximum(circuits.existing + new - instance.lost(state), 0)
        new = new[(counts @ inward_mw.T >= need_mw - instance.shed_limit_mw).all(axis=1)]
    return new


def check_fences(seeds):
    """The numbers of networks that had both plans and fences, and of those fences."""
    networks = count = 0
    for seed in seeds:
        rng = np.random.default_rng(seed)
        instance = load(PROBLEM, ring(rng)).instance
        if len(plans := plans_that_no_border_stops(instance)):
            finder = FenceFinder(instance, limits_of(instance), seed)
            points = [instance.circuits.max_new * rng.random(7) * share for share in (0, 0.4, 0.8)]
            found = np.vstack([finder.broken(0, point) for point in points])
            assert (plans @ found.T >= 1 - 1e-9).all(), seed
            networks += bool(len(found))
            count += len(found)
    return networks, count


def test_no_fence_cuts_off_a_plan():
    networks, count = check_fences(range(60))
    assert networks > 25 and count > 200


def fed_by_a_huge_unit(order, capacity_mw):
    """Beside 1e15, floating point rounds the town's 99.95 MW up to 100."""
    line = {"circuit": "line", "from_bus": "plant", "to_bus": "town", "reactance_pu": 0.1}
    tables = {
        "buses": [{"bus": "plant", "load_mw": 0}, {"bus": "town", "load_mw": 99.95}][::order],
        "generators": [{"generator": "g", "bus": "plant", "max_mw": 1e15}],
        "circuits": [line | {"capacity_mw": capacity_mw, "existing": 1, "max_new": 1, "cost": 1}],
    }
    return load(PROBLEM, tables).instance


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("capacity_mw", "is_short"), [(99.96, False), (99.94, True)])
class TestAHugeUnitDoesNotRoundTheLoad:
    def test_in_grown_fences(self, order, capacity_mw, is_short):
        instance = fed_by_a_huge_unit(order, capacity_mw)
        found = FenceFinder(instance, limits_of(instance), 0).broken(0, np.zeros(1))
        assert bool(len(found)) == is_short

    def test_in_listed_fences(self, order, capacity_mw, is_short):
        instance = fed_by_a_huge_unit(order, capacity_mw)
        _, need = fences(instance, State(0), regions(instance, 1), limits_of(instance))
        assert bool(len(need)) == is_short

    def test_in_forced_circuits(self, order, capacity_mw, is_short):
        instance = fed_by_a_huge_unit(order, capacity_mw)
        assert with_forced_circuits(instance, limits_of(instance)).low.any() == is_short


@pytest.mark.parametrize("first", [0, slow(15), slow(30)])
def test_no_bound_passes_the_optimum(first):
    counts = check_bounds("expansion", range(first, first + 15))
    assert counts["faults"] == 0 < min(counts["tight"], counts["with fences"])


def test_where_all_shed_has_a_price_the_empty_plan_is_offered_first():
    case = load(PROBLEM, PROBLEM.generate(GeneratorParameters(buses=20, priced=True), 1))
    offers = []

    def stop_at_an_offer(signal):
        if signal.HasField("offer"):
            offers.append(signal.offer)
            run.stop_flag[0] = 1

    run = Run(case, time_limit=600, send=stop_at_an_offer)
    auto.search(case.instance, None, run)
    assert offers[0].feasible and not case.read_plan(offers[0].plan).new.any()
