"""A report does not depend on which metrics the release that stored a result knew."""

import dataclasses

import pytest

import gridwright
from gridwright import report
from gridwright.problems.display import format_value
from gridwright.report import statements

CASES = {
    "expansion": ("three-bus", {}),
    "automation": ("worked-example", {"budget_eur": 50_000}),
    "inspection": ("hand-3", {}),
    "portfolio": ("by-hand", {}),
    "quality": ("tiny", {}),
}


@pytest.fixture(scope="module", params=CASES)
def solution(request):
    example, settings = CASES[request.param]
    return gridwright.solve(request.param, f"example:{example}", settings=settings)


def stored_with(solution, **fields):
    return dataclasses.replace(solution, result=dataclasses.replace(solution.result, **fields))


def top_of(solution):
    return report.result_top(solution.case, solution.result, solution.plan, solution.created)


def test_missing_metrics_are_calculated_again(solution):
    stored = stored_with(solution, metrics={})
    assert top_of(stored) == top_of(solution)
    assert stored.file_names() == solution.file_names()
    assert stored.frames().keys() == solution.frames().keys()
    compared = gridwright.diff(stored, solution).to_json()["metrics"]
    assert {name: pair["base"] for name, pair in compared.items()} == pytest.approx(
        solution.result.metrics
    )


def test_no_figure_is_borrowed_from_an_evaluator_that_disagrees(solution):
    objective = 2 * solution.result.objective
    stored = stored_with(solution, metrics={}, objective=objective)
    assert [value for _, value in top_of(stored).figures] == [format_value(objective)]
    compared = gridwright.diff(stored, solution).to_json()["metrics"]
    assert {pair["base"] for pair in compared.values()} == {None}


@pytest.mark.parametrize("solution", ["automation"], indirect=True)
def test_what_is_left_out_is_said(solution):
    top = top_of(stored_with(solution, metrics={}, objective=1.0))
    assert top.answer == top.caveats[0] == statements.LEFT_OUT
    assert statements.LEFT_OUT not in report.render(top_of(solution))


@pytest.mark.parametrize("solution", ["portfolio"], indirect=True)
def test_a_simulation_shows_only_the_statistics_that_it_has(solution):
    simulated = gridwright.simulate("portfolio", solution.case, solution, samples=20)
    stored = stored_with(simulated, metrics={"p05": 7.0})
    assert top_of(stored).figures == [("5% quantile", "7")]
    assert b"20 samples" in stored.file("report.html")
