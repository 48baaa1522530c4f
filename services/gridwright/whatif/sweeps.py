"""`sweep`: solve an instance for several values of one input."""

import dataclasses
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gridwright.engine import Engine, SolveOptions, TypedChanges, Watch, engine_for
from gridwright.engine.requests import InstanceSource, Values, from_keywords, numbered
from gridwright.problems import display
from gridwright.problems.changes.keys import key_text
from gridwright.problems.display import Chart, Section, format_value
from gridwright.problems.loading import Case
from gridwright.problems.result import plain
from gridwright.report import Page
from gridwright.report.results import is_nearly_optimal
from gridwright.solution import Solution
from gridwright.tables import Cell, Rows, format_cell
from gridwright.whatif import files, pages, starts
from gridwright.whatif.results import Chosen, Key, chosen_decisions, metrics_of, objective_of
from gridwright.whatif.targets import points, target_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gridwright.client import Client

_COLUMNS = ("value", "status", "objective", "bound")
_NOT_RUN = "not_run"


@dataclass(frozen=True, repr=False)
class Sweep:
    """One solution for each value of a target."""

    target: str
    values: Sequence[Cell]
    solutions: Sequence[Solution]
    missing: Sequence[Cell] = ()
    """The values that were asked for and never solved; None for one that is not known."""

    def __repr__(self) -> str:
        return f"<Sweep: {self.answer}>"

    @property
    def answer(self) -> str:
        """The course of the objective, in a few sentences."""
        return " ".join(self._sentences())

    def rows(self) -> Rows:
        """The table of sweep.csv: value, status, objective, bound, and then the metrics."""
        metrics = [metrics_of(solution) for solution in self.solutions]
        names = list(dict.fromkeys(name for found in metrics for name in found))
        header = [*_COLUMNS, *(f"metric_{name}" if name in _COLUMNS else name for name in names)]
        rows = [
            [value, s.result.status, objective_of(s), s.result.bound, *map(found.get, names)]
            for value, s, found in zip(self.values, self.solutions, metrics, strict=True)
        ]
        blanks = [None] * (len(header) - 2)
        return Rows(header, [*rows, *([value, _NOT_RUN, *blanks] for value in self.missing)])

    def better_starts(self) -> dict[int, int]:
        """For each point that another point's plan would improve, the index of that other."""
        return {index: origin for index, origin, _ in self._improvements()}

    def improved(self) -> "Sweep":
        """Each point with the best of all the plans that are feasible there.

        So a looser limit never has a worse plan than a tighter one.
        """
        solutions = list(self.solutions)
        for index, origin, offer in self._improvements():
            name = f"{self.target}={format_cell(self.values[origin])}"
            solutions[index] = starts.with_offer(solutions[index], offer, name)
        return dataclasses.replace(self, solutions=solutions)

    def to_json(self) -> dict[str, Any]:
        """What `sweep --json` prints."""
        points = [
            dict(zip(_COLUMNS, row, strict=False)) | {"metrics": metrics_of(s), "folder": folder}
            for row, (folder, s) in zip(self.rows().rows, self._folders.items(), strict=False)
        ]
        shared = [
            {"key": dict(key), "name": name, "min": min(amounts), "max": max(amounts)}
            for key, (name, amounts) in self._shared.items()
        ]
        content = {"problem": self.solutions[0].result.problem, "target": self.target}
        warnings = [*pages.input_warnings(self.solutions), *self._notes]
        return dict(
            plain(
                content
                | {
                    "points": points,
                    "missing": self.missing,
                    "shared": shared,
                    "warnings": warnings,
                }
            )
        )

    def page(self) -> Page:
        """The report, which `report.render` turns into HTML."""
        label, first = target_label(self.target), self.solutions[0]
        results = [
            (text, pages.status(s.result), objective_of(s), s.result.bound)
            for text, s in self._points
        ]
        table = Rows(["Value", "Result", self._objective_label, "Bound"], results)
        curve = Chart(f"{self._objective_label} against {label}", self._draw, 3.6)
        metrics = [metrics_of(solution) for solution in self.solutions]
        figures = [
            [pages.metric_label(first, name), *(found.get(name) for found in metrics)]
            for name in dict.fromkeys(name for found in metrics for name in found)
        ]
        texts = [text for text, _ in self._points]
        sections = [
            Section(label, [curve, table] if metrics.count({}) < len(metrics) else [table]),
            *self._decision_sections(),
            Section("Figures at each value", [Rows(["Figure", *texts], figures)], collapsed=True),
        ]
        return pages.page(
            f"Sweep: {label}", self._sentences(), self.solutions, self._notes, sections
        )

    def write(self, out: str | os.PathLike[str], *, with_report: bool = True) -> list[Path]:
        """Write sweep.csv, sweep.json, report.html and each point's folder; return the paths."""
        page = self.page() if with_report else None
        folder, first = Path(out), self.solutions[0]
        earlier = files.earlier_points(folder)
        own: dict[str, Any] = {files.SWEEP_TABLE: self.rows(), files.SWEEP_JSON: self.to_json()}
        written = files.write(folder, own, page, first, self._folders)
        for name in earlier:
            if name not in self._folders:  # It must not pass for a point of this sweep.
                files.remove_result(folder / name, first.case.inputs)
        return written

    def _sentences(self) -> list[str]:
        if not self.missing:
            return self._course()
        count = f"{len(self.values):,} of its {len(self.values) + len(self.missing):,} values"
        return [f"This sweep is not complete: only {count} were run.", *self._course()]

    def _course(self) -> list[str]:
        feasible = [(text, objective_of(s)) for text, s in self._points if s.result.is_feasible]
        if not feasible:
            return ["No feasible plan was found at any value."]
        ends = dict.fromkeys(f"{format_value(y)} at {x}" for x, y in (feasible[0], feasible[-1]))
        sentences = [f"{self._objective_label} is {' and '.join(ends)}."]
        if missing := [text for text, s in self._points if not s.result.is_feasible]:
            sentences.append(f"No feasible plan was found at {', '.join(missing)}.")
        if len(feasible) > 1:
            shared, taken = len(self._shared), len(self._taken)
            sentences.append(f"Decisions that every plan takes: {shared:,} of {taken:,}.")
        return sentences

    def _improvements(self) -> Iterator[tuple[int, int, Any]]:
        for index, solution in enumerate(self.solutions):
            others = [place for place in range(len(self.solutions)) if place != index]
            if found := starts.better_offer(solution, [self.solutions[o] for o in others]):
                yield index, others[found[0]], found[1]

    @property
    def _points(self) -> list[tuple[str, Solution]]:
        texts = [format_cell(value) or "blank" for value in self.values]
        return list(zip(texts, self.solutions, strict=True))

    @property
    def _folders(self) -> dict[str, Solution]:
        return dict(zip(files.point_folders(len(self.values)), self.solutions, strict=True))

    @property
    def _objective_label(self) -> str:
        return " or ".join(dict.fromkeys(map(pages.objective_label, self.solutions)))

    @property
    def _notes(self) -> list[str]:
        notes = pages.notes({f"the run at {text}": solution for text, solution in self._points})
        if not self.missing:
            return notes
        known = ", ".join(format_cell(value) for value in self.missing if value is not None)
        return [f"The curve lacks the values that were not run{known and ': '}{known}.", *notes]

    @cached_property
    def _plans(self) -> list[tuple[str, dict[Key, Chosen]]]:
        return [(text, chosen_decisions(s)) for text, s in self._points if s.result.is_feasible]

    @cached_property
    def _taken(self) -> dict[Key, tuple[str, list[float]]]:
        """The name of each decision that any plan takes, and its amount in each plan."""
        plans = [plan for _, plan in self._plans]
        names = {key: chosen.name for plan in plans for key, chosen in plan.items()}
        return {
            key: (name, [plan[key].amount if key in plan else 0.0 for plan in plans])
            for key, name in names.items()
        }

    @property
    def _shared(self) -> dict[Key, tuple[str, list[float]]]:
        return {
            key: (name, amounts) for key, (name, amounts) in self._taken.items() if all(amounts)
        }

    def _decision_sections(self) -> Iterator[Section]:
        if not self._plans:
            return
        amount = self.solutions[0].case.problem.amount_label
        header = ["Decision", *(f"At {text}" for text, _ in self._plans), "Key"]
        for title, is_shared in (("every plan takes", True), ("only some plans take", False)):
            rows: list[list[Cell]] = [
                [name, *amounts, key_text(dict(key))]
                for key, (name, amounts) in self._taken.items()
                if all(amounts) == is_shared
            ]
            parts: list[Any] = [f"{amount}, at each value:", Rows(header, rows)]
            parts = parts if rows else ["None."]
            if is_shared and (moved := self._moved()):
                parts.append(
                    f"Every plan also takes these, at different times: {'; '.join(moved)}."
                )
            yield Section(f"Decisions that {title}", parts)

    def _moved(self) -> list[str]:
        """The things that every plan takes, but in no year or stage that all have in common."""
        case = self.solutions[0].case
        decisions = case.problem.decisions(case.instance)

        def things(keys: Iterable[Key]) -> set[Key]:
            return {tuple(pair for pair in key if pair[0] != decisions.period) for key in keys}

        moved = set.intersection(*(things(plan) for _, plan in self._plans)) - things(self._shared)
        return sorted(
            decisions.names[i] for key in moved for i in decisions.matching(dict(key))[:1]
        )

    def _draw(self, figure: "Figure") -> None:
        axes, texts = figure.subplots(), [text for text, _ in self._points]
        try:
            positions, line = np.array(texts, dtype=np.float64), "-"
            axes.set_xticks(positions, map(format_value, positions.tolist()))
        except ValueError:  # Choices have no order, so no line joins them.
            positions, line = np.arange(len(texts), dtype=np.float64), "none"
            axes.set_xticks(positions, texts)
        order = np.argsort(positions)
        objectives = np.array([objective_of(s) for s in self.solutions], dtype=np.float64)
        bounds = np.array([s.result.bound for s in self.solutions], dtype=np.float64)
        axes.plot(positions[order], objectives[order], "o", linestyle=line, label="Plan")
        results = [solution.result for solution in self.solutions]
        has_gap = any(r.status == "feasible" or is_nearly_optimal(r) for r in results)
        if np.isfinite(bounds).any() and has_gap:
            axes.plot(positions, bounds, "_", markersize=14, label="No plan is better than this")
            axes.legend()
        for position in positions[np.isnan(objectives)]:
            axes.axvline(position, color=display.RED, linestyle=":")
            place: Any = {"xycoords": axes.get_xaxis_transform(), "ha": "right", "va": "center"}
            axes.annotate("no plan", (position, 0.5), rotation=90, color=display.RED, **place)
        axes.set(xlabel=target_label(self.target), ylabel=self._objective_label)
        display.group_thousands(axes)


def sweep(
    problem: str,
    instance: InstanceSource,
    target: str,
    values: Iterable[Cell],
    *,
    settings: Values = None,
    edits: Sequence[str] = (),
    pins: Sequence[str] = (),
    client: "Client | None" = None,
    cancel: threading.Event | None = None,
    on_point: Callable[[Cell, Solution], None] = lambda value, solution: None,
    **options: Any,
) -> Sweep:
    """Solve for each value of a setting, or of the left side of an edit.

    A target such as `budgets.limit[resource=capex]*` scales cells by each value. Every point has
    the whole time limit. Here each starts from the best plan of those before it; with `client`
    all are queued at once. Setting `cancel` keeps what has been found. Further `options` go to
    `solve`.
    """
    engine = engine_for(client)
    base = engine.open(problem, instance, TypedChanges(settings, edits, pins))
    search, watch = from_keywords(options | {"cancel": cancel})
    return solve_points(engine, target, points(base, target, values), search, watch, on_point)


def solve_points(
    engine: Engine,
    target: str,
    cases: Sequence[tuple[Cell, Case[Any, Any]]],
    options: SolveOptions,
    watch: Watch,
    on_point: Callable[[Cell, Solution], None],
) -> Sweep:
    """As `sweep`, for what `points` gave."""
    values = [value for value, _ in cases]
    solved = engine.solve_many(
        [options.on(case, key=numbered(options.key, i)) for i, (_, case) in enumerate(cases)],
        watch,
        on_solution=lambda index, solution: on_point(values[index], solution),
        better_start=starts.best_start,
    )
    missing = [value for index, value in enumerate(values) if index not in solved]
    found = tuple(values[index] for index in solved)
    return Sweep(target, found, [*solved.values()], missing).improved()
