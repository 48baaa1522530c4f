"""`auto`, `exact` and their parts, against the evaluator and brute force."""

from itertools import compress, product
from random import Random

import numpy as np
import pytest

from gridwright.problems.automation.generator import GeneratorParameters, generate
from gridwright.problems.automation.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.sdk import Run
from gridwright.sdk.testing import check_algorithm, run_algorithm
from gridwright_plugins.automation._auto import coupling
from gridwright_plugins.automation._auto.branch_and_bound import new_proof, prove
from gridwright_plugins.automation._auto.route_tables import Ledger
from gridwright_plugins.automation._shared.route_loss import new_scorer
from gridwright_plugins.automation.auto import auto
from gridwright_plugins.automation.exact import exact
from tests.cases import case, expected
from tests.problems.automation.plain import random_tables


def small_case(seed):
    """Tables with a few candidates at all sorts of prices, and the best objective of any plan."""
    random = Random(seed)
    tables = random_tables(random, random.randint(4, 9))
    instance = load(PROBLEM, tables).instance
    chosen = random.sample(list(instance.candidates), min(8, len(instance.candidates)))
    tables["candidates"] = [
        device.cells(instance.network) | {"cost_eur": random.choice([0, 3000, 20000, 70000])}
        for device in chosen
    ]
    loaded = load(PROBLEM, tables)
    plans = (tuple(compress(chosen, flags)) for flags in product((0, 1), repeat=len(chosen)))
    return tables, max(e.objective for e in map(loaded.evaluate, plans) if e.is_feasible)


@pytest.mark.parametrize("algorithm", [auto, exact])
def test_the_contract_is_kept(algorithm):
    assert check_algorithm(algorithm, time_limit=30).objective == pytest.approx(355760)


@pytest.mark.parametrize("seed", range(40))
def test_a_proven_plan_is_the_best_of_all(seed):
    tables, best = small_case(seed)
    result, _ = run_algorithm(exact, tables, time_limit=60, threads=1 + seed % 2)
    assert (result.status, result.error) == ("optimal", "")
    assert result.objective == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("seed", range(40, 100))
def test_branch_and_bound_finds_the_best_plan_unaided(seed):
    tables, best = small_case(seed)
    loaded = load(PROBLEM, tables)
    ledger, scorer = Ledger(loaded.instance, Run(loaded)), new_scorer(loaded.instance)
    for route, scope in zip(ledger.routes, ledger.coupling.scopes, strict=True):
        for setting in product((False, True), repeat=len(scope)):
            proof = new_proof(loaded.instance, route.index, route.items.copy())
            proof.least[0], proof.best[:] = 1e18, route.under(setting, proof.best)
            is_done, floor = prove(scorer, proof, np.zeros(1, np.uint8))
            assert is_done and floor <= proof.least[0] + 1e-6
            route.note(proof.best, proof.least[0])
    ledger.combine()
    assert ledger.base_loss - ledger.loss() == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize(
    "name", ["worked-example", "thesis-17", "cigre-mv", "cigre-mv-pgm", "simbench-urban"]
)
def test_the_known_optima_are_proven(name):
    folder = case("automation", name)
    result, _ = run_algorithm(auto, folder, time_limit=120)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected(folder)["best"]["objective"], abs=0.01)


def test_ties_too_dense_to_combine_still_give_a_plan_and_a_valid_bound(monkeypatch):
    message = generate(GeneratorParameters(sections=50, routes=5, ties_per_route=2), 0)
    best, _ = run_algorithm(exact, message, time_limit=120)
    monkeypatch.setattr(coupling, "MAX_AT_ONCE", 2)
    result, _ = run_algorithm(auto, message, time_limit=120)
    assert not result.error
    assert 0.9 * best.objective < result.objective <= best.objective + 0.01 < result.bound


def test_an_infeasible_start_does_no_harm():
    start = {"plan": [{"device": "breaker", "section": s} for s in ("s7", "s8", "s10", "s5")]}
    result, _ = run_algorithm(auto, PROBLEM.example("thesis-17"), start=start, time_limit=60)
    assert result.objective == pytest.approx(841455.36)
