"""Invented inputs on which a status or bound is easy to get wrong.

Each folder under `tests/data/claims/<problem>` has an `instance`, and perhaps a plan `better.csv`
that the evaluator accepts and that a model without its tolerances, or badly scaled, would miss.
"""

from pathlib import Path

import pytest

import gridwright
from gridwright.problems.optimality import Optimality
from gridwright.sdk.testing import run_algorithm
from tests.claims.harness import module_of

FOLDERS = [
    folder
    for problem in ("portfolio", "quality")
    for folder in sorted((Path(__file__).parents[1] / "data" / "claims" / problem).iterdir())
]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_the_optimum_is_proven_and_no_plan_beats_it(folder):
    case = gridwright.load_case(folder.parent.name, folder / "instance")
    contenders = [each for each in module_of(folder.parent.name).CONTENDERS if each.every == 1]
    results = [
        run_algorithm(each.algorithm, case.data, parameters=each.parameters, time_limit=100)[0]
        for each in contenders
        if each.algorithm.name in ("auto", "milp")
    ]
    # There the better plan overspends a tiny budget, so the proof holds only within the budgets.
    overspends = folder.name == "tiny-money"
    wanted = ("feasible", True, "") if overspends else ("optimal", None, "")
    assert [
        (result.status, result.details.get("best_within_stated_limits"), result.error)
        for result in results
    ] == [wanted] * 2
    objectives = [result.objective for result in results]
    if (folder / "better.csv").exists():
        better = case.evaluate(case.read_plan(folder / "better.csv"))
        assert better.is_feasible
        objectives.append(better.objective)
    rule = Optimality(case.problem, case.instance)
    assert not any(rule.refutes(max(objectives), result.bound) for result in results)
