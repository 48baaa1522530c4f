import io

import pytest
from matplotlib.figure import Figure

from gridwright.problems.display import Chart
from gridwright.problems.loading import load
from gridwright.problems.quality.problem import PROBLEM
from gridwright.sdk.outcome import evaluated
from gridwright.sdk.testing import run_algorithm
from gridwright_plugins.quality.auto import auto
from tests.problems.quality.instances import investments, replanned, tiny

PLAN = {"plan": investments((2030, "local", "A", 30), (2031, "upgrade", "sub", 30))}


def judged(tables):
    case = load(PROBLEM, tables)
    plan = case.read_plan(PLAN)
    return case.instance, plan, evaluated(case, case.evaluate(plan))


def test_the_headline_is_the_gain_over_doing_nothing():
    instance, _, result = judged(tiny())
    label, gain = PROBLEM.headline(instance, result)[0]
    assert "doing nothing" in label
    assert gain == pytest.approx(result.objective + 169.12)


def test_the_payments_table_adds_up_to_the_metrics():
    instance, plan, result = judged(replanned())
    total = PROBLEM.describe(instance, plan, result)[0].parts[1].rows[-1]
    names = ("rewards", "penalties", "investment", "profit", "baseline_profit")
    assert total[1:] == pytest.approx([result.metrics[f"{name}_keur"] for name in names])


def test_the_forecast_is_exported_by_district_and_year():
    instance, plan, _ = judged(tiny())
    records = PROBLEM.exports(instance, plan)["district_years.csv"].records()
    assert [row["cml_min"] for row in records] == [94, 90, 90, 60, 54, 54]
    assert [row["indicator_min"] for row in records] == [97, 92, 90, 60, 57, 54]


def test_every_chart_draws_whatever_a_district_is_called():
    tables = tiny(settings={"final_limit": "standard"})
    for name in ("districts", "stages", "standards", "upgrade_gains"):
        for row in tables[name]:
            row["district"] = row["district"].replace("B", r"$\bad{$")
    sections = PROBLEM.describe(*judged(tables))
    charts = [part for section in sections for part in section.parts if isinstance(part, Chart)]
    assert len(charts) == 3
    for chart in charts:
        figure = Figure(layout="constrained")
        chart.draw(figure)
        figure.savefig(io.BytesIO(), format="svg")


def test_the_report_opens_with_the_expected_gain_and_the_risk():
    result, plan = run_algorithm(auto, "example:p18", time_limit=300)
    instance = load(PROBLEM, "example:p18").instance
    assert "668 k€ more than doing nothing" in PROBLEM.answer(instance, plan, result)
    gains, risk = PROBLEM.caveats(instance, plan, result)
    assert "expected gain is 215 k€" in gains
    assert "about 25%" in risk
