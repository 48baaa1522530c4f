"""`auto`, `exact` and their parts, against the evaluator and brute force."""

from itertools import product
from pathlib import Path
from random import Random

import numpy as np
import pytest

from gridwright.problems.automation.generator import GeneratorParameters, generate
from gridwright.problems.automation.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.sdk.testing import check_algorithm, run_algorithm
from gridwright_plugins.automation._auto import branch_and_bound, coupling
from gridwright_plugins.automation._auto.bounds import Prover
from gridwright_plugins.automation._auto.route_tables import RouteTables
from gridwright_plugins.automation._shared.route_loss import loss_with, new_scorer
from gridwright_plugins.automation.auto import auto
from gridwright_plugins.automation.exact import exact
from tests.cases import case, expected
from tests.claims import automation as claims
from tests.claims.drawing import Draw
from tests.claims.harness import check_seeds
from tests.problems.automation.networks import random_tables, with_few_switches
from tests.support.sampling import sampled, slow

RUNNING = np.zeros(1, np.uint8)
SLOW_REMOTE = Path(__file__).parents[2] / "data" / "claims" / "automation-slow-remote"


def drawn_instance(seed, size):
    """A network with odd response times. Every other one has few switches."""
    random = Random(seed)
    tables = random_tables(random, size)
    tables["settings"] |= {
        "arrival_min": random.choice([42, 5]),
        "visit_min": random.choice([10, 40]),
    }
    return load(PROBLEM, with_few_switches(random, tables) if seed % 2 else tables).instance


@pytest.mark.parametrize("algorithm", [auto, exact])
def test_the_contract_is_kept(algorithm):
    assert check_algorithm(algorithm, time_limit=30).objective == pytest.approx(355760)


def test_remembered_losses_are_those_of_the_evaluator():
    for seed in range(20):
        instance, rng = drawn_instance(seed, 14), np.random.default_rng(seed)
        tables, scorer = RouteTables(instance), new_scorer(instance)
        devices, is_bought = list(instance.candidates), np.zeros(len(instance.candidates), bool)
        for flipped in rng.integers(len(devices), size=25):
            is_bought[flipped] ^= True
            evaluation = PROBLEM.evaluate(instance, [devices[n] for n in np.flatnonzero(is_bought)])
            loss = sum(
                loss_with(
                    scorer, route.index, route.items, np.flatnonzero(is_bought[route.candidates])
                )
                for route in tables.routes
            )
            benefit = evaluation.metrics["benefit_eur"] if evaluation.is_feasible else -np.inf
            assert tables.base_loss - loss == pytest.approx(benefit, abs=1e-4), seed
            is_bought[flipped] &= evaluation.is_feasible


@pytest.mark.parametrize("first", sampled(range(0, 150, 30), quick=1))
def test_the_relaxation_of_any_plan_is_no_higher_than_its_loss(first):
    for seed in range(first, first + 30):
        instance, rng = drawn_instance(seed, 16), np.random.default_rng(seed)
        scorer, prover = new_scorer(instance), Prover(instance, RUNNING)
        for route in RouteTables(instance).routes:
            route.items["is_locked"] = True
            route.items["price"] = 0.0
            is_bought = rng.random(len(route.items)) < rng.uniform(0, 0.6)
            _, bound = prover.relax(scorer, route, tuple(is_bought), 0.0)
            assert (
                bound
                <= loss_with(scorer, route.index, route.items, np.flatnonzero(is_bought)) + 1e-6
            )


@pytest.mark.parametrize("first", sampled(range(0, 40, 10), quick=1))
def test_branch_and_bound_finds_the_best_plan_unaided(first):
    for seed in range(first, first + 10):
        tables = claims.draw(Draw(seed), max_candidates=7)
        for name in ("budget_eur", "max_saidi_min", "max_cml_per_year"):
            tables["settings"].pop(name, None)
        loaded = load(PROBLEM, tables | {"pins": []})
        best = max(e.objective for e in map(loaded.evaluate, claims.plans(loaded)) if e.is_feasible)
        routes, scorer = RouteTables(loaded.instance), new_scorer(loaded.instance)
        prover = Prover(loaded.instance, RUNNING)
        for route, scope in zip(routes.routes, routes.coupling.scopes, strict=True):
            for setting in product((False, True), repeat=len(scope)):
                relaxation, bound = prover.relax(scorer, route, setting, 1e6)
                with route.searched_by(scorer) as recorder:
                    outcome = branch_and_bound.search(
                        scorer, route.index, relaxation, recorder, RUNNING, limit=1e18, work=1e12
                    )
                assert outcome.is_done and bound <= outcome.limit + 1e-6
                route.note(outcome.best, outcome.limit)
        routes.combine()
        assert routes.base_loss - routes.loss() == pytest.approx(best, abs=1e-3), seed


@pytest.mark.parametrize(
    "name",
    [
        *("worked-example", "thesis-17", "cigre-mv", "cigre-mv-pgm"),
        *(slow("synthetic-172"), slow("simbench-urban"), slow("simbench-rural")),
    ],
)
def test_the_known_optima_are_proven(name):
    folder = case("automation", name)
    result, _ = run_algorithm(auto, folder, time_limit=120)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected(folder)["best"]["objective"], abs=0.01)


def test_remote_switching_that_is_slower_than_the_crew_gives_no_false_proof():
    loaded = load(PROBLEM, SLOW_REMOTE / "instance")
    better = loaded.evaluate(loaded.read_plan(SLOW_REMOTE / "better.csv"))
    result, _ = run_algorithm(claims.unannealed, loaded.data, time_limit=120)
    assert result.status == "optimal"
    assert result.objective >= better.objective - 0.01


@pytest.mark.parametrize("settings", [slow({}), {"budget_eur": 150_000}])
def test_ties_too_dense_to_combine_still_give_a_plan_and_a_valid_bound(monkeypatch, settings):
    message = generate(GeneratorParameters(sections=40, routes=5, ties_per_route=2), 0)
    best, _ = run_algorithm(exact, message, settings=settings, time_limit=120)
    monkeypatch.setattr(coupling, "MAX_AT_ONCE", 2)
    result, _ = run_algorithm(
        auto, message, settings=settings, parameters={"curve": True}, time_limit=120
    )
    assert not result.error
    assert 0.9 * best.objective < result.objective <= best.objective + 0.01 < result.bound


def test_an_infeasible_start_does_no_harm():
    start = {"plan": [{"device": "breaker", "section": s} for s in ("s7", "s8", "s10", "s5")]}
    result, _ = run_algorithm(auto, PROBLEM.example("thesis-17"), start=start, time_limit=60)
    assert result.objective == pytest.approx(841455.36)


def pinned(*pins):
    message = load(PROBLEM, "example:worked-example").message
    for pin in pins:
        message.pins.add(**pin)
    return message


def test_a_pinned_device_that_brings_a_candidate_switch_gives_no_false_bound():
    tally = check_seeds("automation", [994, 1058, 1095], [Draw])
    assert tally.faults == tally.unproven == []


def test_a_pinned_device_is_paid_for():
    others = [{"device": kind, "max": 0} for kind in ("breaker", "cable_guard")]
    others += [{"device": "smart_substation", "node": node, "max": 0} for node in "ACDEF"]
    result, _ = run_algorithm(
        auto, pinned({"device": "smart_substation", "node": "B", "min": 1}, *others)
    )
    assert (result.status, result.metrics["cost_eur"]) == ("optimal", 72_000)
    assert result.objective == pytest.approx(-42_800)


@pytest.mark.parametrize(
    ("pins", "settings", "named"),
    [
        (
            [{"section": "b", "min": 1}, {"device": "breaker", "max": 0}],
            {},
            ["section=b", "device=breaker"],
        ),
        ([{"section": "b", "min": 2}, {"section": "c", "min": 1}], {}, ["section=b"]),
        ([{"section": s, "min": 1} for s in "bcd"], {}, ["section=b", "section=c", "section=d"]),
        ([{"section": "b", "min": 1}], {"budget_eur": 9000}, ["section=b"]),
    ],
)
def test_pins_that_cannot_be_met_are_named(pins, settings, named):
    result, _ = run_algorithm(auto, pinned(*pins), settings=settings)
    assert result.status == "infeasible"
    assert [v.subject[0] for v in result.violations if v.code == "pin"] == named
