"""A comparison as tables and a report."""

import json
import statistics
from pathlib import Path
from typing import TYPE_CHECKING

from gridwright import report, tables
from gridwright.compare.comparison import Comparison
from gridwright.problems.display import PALETTE, Chart, Section, group_thousands
from gridwright.problems.result import plain
from gridwright.report.headings import with_headings
from gridwright.tables import Cell, Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_CHARTS = 12


def verdict(comparison: Comparison) -> str:
    return " ".join(
        f"{paired.candidate} is {'worse' if paired.is_worse else 'not worse'} than "
        f"{comparison.algorithms[0]} "
        f"(wins {paired.wins}, ties {paired.ties}, losses {paired.losses})."
        for paired in comparison.against_baseline()
    )


def summary(comparison: Comparison) -> Rows:
    """One row for each algorithm; the last four columns are against the baseline."""
    rows: list[list[Cell]] = []
    for algorithm, paired in zip(
        comparison.algorithms, [None, *comparison.against_baseline()], strict=True
    ):
        trials = comparison.of(algorithm)
        rows.append(
            [
                algorithm,
                sum(trial.objective is not None for trial in trials),
                100 * statistics.fmean(map(comparison.gap_to_best, trials)),
                statistics.fmean(trial.result.solve_seconds for trial in trials),
                *(
                    (paired.wins, paired.ties, paired.losses, paired.p_value)
                    if paired
                    else [None] * 4
                ),
            ]
        )
    header = ["algorithm", "plans", "mean_gap_to_best_percent", "mean_seconds"]
    return Rows([*header, "wins", "ties", "losses", "wilcoxon_p"], rows)


def write(comparison: Comparison, folder: Path) -> None:
    """runs.csv, summary.csv, result.json and report.html."""
    header = ["instance", "algorithm", "version", "seed", "status", "objective"]
    runs = Rows(
        [*header, "gap_to_best_percent", "solve_seconds", "error"],
        [
            [
                *(t.instance, t.algorithm, t.result.algorithm_version, t.seed, t.result.status),
                *(
                    t.objective,
                    100 * comparison.gap_to_best(t),
                    t.result.solve_seconds,
                    t.result.error,
                ),
            ]
            for t in comparison.trials
        ],
    )
    totals, pairings = summary(comparison), comparison.against_baseline()
    content = {
        "baseline": comparison.algorithms[0],
        "candidates": [plain(paired) | {"is_worse": paired.is_worse} for paired in pairings],
        "runs": runs.records(),
    }
    files: dict[str, Rows | str] = {"runs.csv": runs, "summary.csv": totals}
    tables.save(
        files | {"result.json": json.dumps(content, indent=1)}, folder, inputs=comparison.inputs
    )
    instances = list(dict.fromkeys(trial.instance for trial in comparison.trials))
    explanation = (
        "Wins, ties and losses are against the first algorithm, on the same instance and seed. A "
        "Wilcoxon p below 0.05 means that chance is an unlikely cause; it takes six pairs that do "
        "not tie to get there."
    )
    sections = [
        Section("Summary", [with_headings(totals), explanation]),
        Section("Convergence", [_curves(comparison, name) for name in instances[:_MAX_CHARTS]]),
        Section("Every run", [with_headings(runs)]),
    ]
    is_bad = any(paired.is_worse for paired in pairings)
    page = report.Page(
        "Comparison",
        verdict(comparison),
        "bad" if is_bad else "good",
        sections=sections,
        warnings=[warning.message for warning in comparison.warnings if not warning.minor],
    )
    tables.save({"report.html": report.render(page)}, folder)


def _curves(comparison: Comparison, instance: str) -> Chart:
    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        for index, algorithm in enumerate(comparison.algorithms):
            colour = PALETTE[index % len(PALETTE)]
            axes.plot([], [], color=colour, label=algorithm)
            for result in (t.result for t in comparison.of(algorithm) if t.instance == instance):
                points = [
                    (p.seconds, p.objective) for p in result.progress if p.objective is not None
                ]
                if points:
                    steps = zip(*points, (result.solve_seconds, points[-1][1]), strict=True)
                    axes.step(*steps, where="post", color=colour, marker=".", alpha=0.7)
        axes.set(title=instance, xlabel="Seconds", ylabel="Best objective")
        group_thousands(axes)
        axes.legend()

    return Chart(f"Convergence on {instance}, a line for each seed", draw, 3.0)
