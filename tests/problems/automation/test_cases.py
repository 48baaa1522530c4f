"""The reference cases: every stored plan, the candidates and the published indices."""

from collections import Counter

import pytest

from gridwright.problems.automation.devices import KIND_NAMES
from gridwright.problems.automation.problem import PROBLEM
from gridwright.problems.loading import load
from tests.cases import case, each_case, expected


@pytest.mark.parametrize("folder", each_case("automation"))
def test_every_plan_scores_as_expected(folder):
    loaded = load(PROBLEM, folder)
    for name, wanted in expected(folder)["plans"].items():
        evaluation = loaded.evaluate(loaded.read_plan(folder / "plans" / f"{name}.csv"))

        assert evaluation.objective == pytest.approx(wanted["objective"], abs=1e-3), name
        metrics = {metric: evaluation.metrics[metric] for metric in wanted["metrics"]}
        assert metrics == pytest.approx(wanted["metrics"], rel=1e-9, abs=1e-6), name
        assert {v.code for v in evaluation.violations} == set(wanted["violations"]), name


@pytest.mark.parametrize("folder", each_case("automation"))
def test_candidates_and_other_settings_give_what_is_expected(folder):
    counts = Counter(KIND_NAMES[d.kind] for d in load(PROBLEM, folder).instance.candidates)
    assert counts == Counter(expected(folder)["candidates"])

    for override in expected(folder).get("overrides", []):
        loaded = load(PROBLEM, folder, override["set"])
        plan = loaded.read_plan(folder / "plans" / f"{override['plan']}.csv")
        assert loaded.evaluate(plan).objective == pytest.approx(override["objective"], abs=1e-3)


@pytest.mark.parametrize(("name", "saidi_hours"), [("rbts-bus2", 3.61), ("rbts-bus2-spare", 0.77)])
def test_rbts_bus_2_gives_its_published_indices(name, saidi_hours):
    metrics = load(PROBLEM, case("automation", name)).evaluate(()).metrics

    assert round(metrics["saifi"], 3) == 0.248
    assert round(metrics["saidi_min"] / 60, 2) == saidi_hours


@pytest.mark.parametrize("name", ["rbts-bus4", "rbts-bus6"])
def test_rbts_as_drawn_gives_its_indices(name):
    folder = case("extended/automation", name)
    metrics, wanted = load(PROBLEM, folder).evaluate(()).metrics, expected(folder)["empty_plan"]

    assert {index: metrics[index] for index in wanted} == pytest.approx(wanted, rel=1e-4)
