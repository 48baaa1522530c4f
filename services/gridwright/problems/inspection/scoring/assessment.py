"""How well a model does on inspections that it has not seen, in figures and charts."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from gridwright.problems.arrays import Flags, Floats
from gridwright.problems.display import GREY, Chart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LABELS = {
    "auc": "AUC",
    "average_precision": "Average precision",
    "brier": "Brier score",
    "expected_to_actual_ratio": "Expected over actual money",
    "top_decile_return_share": "Money in the top tenth",
    "precision_top_1_percent": "Frauds among the top 1%",
    "precision_top_5_percent": "Frauds among the top 5%",
}


def auc(score: Floats, is_fraud: Flags) -> float:
    frauds = int(is_fraud.sum())
    others = int((~is_fraud).sum())
    return float(
        (stats.rankdata(score)[is_fraud].sum() - frauds * (frauds + 1) / 2) / frauds / others
    )


def measure(
    chance: Floats, value: Floats, is_fraud: Flags, amount: Floats
) -> dict[str, float | None]:
    """A fraud of unknown amount counts at the mean of the known ones."""
    as_likely = stats.rankdata(-chance, "max")[is_fraud]
    known = amount[is_fraud & ~np.isnan(amount)]
    money = np.nan_to_num(amount, nan=known.mean() if len(known) else 0.0) * is_fraud
    top = np.argsort(-chance * value, kind="stable")[: max(1, len(money) // 10)]
    total = float(money.sum())
    return {
        "auc": auc(chance, is_fraud),
        "average_precision": float((stats.rankdata(-chance[is_fraud], "max") / as_likely).mean()),
        "brier": float(((chance - is_fraud) ** 2).mean()),
        "expected_to_actual_ratio": float(chance @ value) / total if total else None,
        "top_decile_return_share": float(money[top].sum()) / total if total else None,
        "precision_top_1_percent": _precision(chance, is_fraud, 0.01),
        "precision_top_5_percent": _precision(chance, is_fraud, 0.05),
    }


def _precision(chance: Floats, is_fraud: Flags, share: float) -> float:
    """The share with fraud among the likeliest. Those who tie with the last of them count too."""
    count = max(1, round(share * len(chance)))
    return float(is_fraud[chance >= np.sort(chance)[-count]].mean())


def calibration_chart(chance: Floats, is_fraud: Flags) -> Chart:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        tenths = np.array_split(np.argsort(chance), 10)
        axes.plot([0, 1], [0, 1], color=GREY, linestyle=":", label="Perfect")
        points = [(chance[tenth].mean(), is_fraud[tenth].mean()) for tenth in tenths]
        axes.plot(*zip(*points, strict=True), marker="o", label="Tenths of the hold-out")
        axes.set(xlabel="Predicted chance of fraud", ylabel="Share with fraud")
        axes.legend()

    return Chart("Calibration curve", draw, 3.6)


def importance_chart(gains: dict[str, float]) -> Chart:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        names = sorted(gains, key=gains.__getitem__)[-15:]
        axes.barh(names, [100 * gains[name] / sum(gains.values()) for name in names])
        axes.set(xlabel="Share of the classifier's total gain (%)")

    return Chart("Feature importance", draw)
