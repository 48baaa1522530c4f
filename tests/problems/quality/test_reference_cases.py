import pytest

from gridwright import tables
from gridwright.problems.loading import load
from gridwright.problems.quality.problem import PROBLEM
from tests.cases import each_case, expected


@pytest.mark.parametrize("folder", each_case("quality"))
def test_reference_plans_score_as_expected_and_survive_a_file(folder, tmp_path):
    case = load(PROBLEM, folder)
    for name, known in expected(folder)["plans"].items():
        plan = case.read_plan(folder / "plans" / f"{name}.csv")
        evaluation = case.evaluate(plan)
        assert evaluation.objective == pytest.approx(known["objective"], abs=1e-6), name
        metrics = {key: evaluation.metrics[key] for key in known["metrics"]}
        assert metrics == pytest.approx(known["metrics"], abs=1e-6), name
        broken = [":".join((v.code, *v.subject)) for v in evaluation.violations]
        assert sorted(broken) == sorted(known["violations"]), name

        rows = tables.table_rows(PROBLEM.write_plan(case.instance, plan), "plan")
        tables.write_rows(rows, tmp_path / "plan.csv")
        assert case.evaluate(case.read_plan(tmp_path / "plan.csv")) == evaluation, name
