"""Theft scoring, on synthetic data."""

from gridwright.problems.inspection.generator import GeneratorParameters, generate
from gridwright.problems.inspection.scoring.history import read_history
from gridwright.problems.inspection.scoring.model import Settings
from gridwright.problems.inspection.scoring.scores import score
from tests import cases
from tests.benchmarks.harness import benchmark, table


def row(name, source):
    metrics = score(read_history(source), Settings()).result["metrics"]
    money = metrics["expected_to_actual_ratio"]
    return [name, f"{metrics['auc']:.3f}", f"{metrics['brier']:.3f}", f"{money:.0%}"]


@benchmark("Synthetic customers")
def synthetic():
    """`score` with its defaults, on the hold-out of 6,000 customers. The bills come from
    `generate inspection --param bills=true`, in which fraud shows only in meters and remarks.
    These figures test the method, and say nothing of accuracy in the field."""
    bills = generate(GeneratorParameters(customers=6000, bills=True), 0)
    rows = [row("monthly readings, `score-synthetic`", cases.case("inspection", "score-synthetic"))]
    rows.append(row("bills", bills))
    for bill in bills.consumption:
        bill.ClearField("meter")
        bill.others.clear()
    rows.append(row("the same bills, without meters and remarks", bills))
    return table(["data", "AUC", "Brier score", "predicted share of the money found"], rows)
