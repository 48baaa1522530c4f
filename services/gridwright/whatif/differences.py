"""`diff`: what differs between two results, in inputs, figures and decisions."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridwright.engine import engine_for
from gridwright.engine.requests import InstanceSource
from gridwright.problems.changes.keys import key_text
from gridwright.problems.display import Section, format_value
from gridwright.problems.numerics.tolerances import NOISE_SHARE
from gridwright.problems.optimality import Optimality
from gridwright.problems.result import plain
from gridwright.report import Page, statements
from gridwright.report.results import is_nearly_optimal
from gridwright.solution import Solution
from gridwright.tables import Cell, InputError, Rows, format_cell
from gridwright.whatif import files, pages
from gridwright.whatif.inputs import InputChange, input_changes
from gridwright.whatif.results import (
    AMOUNT_TOLERANCE,
    Chosen,
    ResultSource,
    chosen_decisions,
    has_plan,
    metrics_of,
    objective_of,
    open_pair,
)

if TYPE_CHECKING:
    from gridwright.client import Client

_SIDES = ("Base", "New")


@dataclass(frozen=True)
class Change:
    """A decision whose amount differs between two plans."""

    key: Mapping[str, str]
    base: float
    new: float
    name: str
    base_cost: float
    new_cost: float


@dataclass(frozen=True, repr=False)
class Diff:
    """Two solutions of one problem, side by side."""

    base: Solution
    new: Solution
    inputs: Sequence[InputChange]
    changes: Sequence[Change]
    """The largest change of cost first. It is empty unless both solutions have a plan."""

    def __repr__(self) -> str:
        return f"<Diff: {self.answer}>"

    @property
    def answer(self) -> str:
        """The difference in a sentence or two."""
        return " ".join(self._sentences())

    def to_json(self) -> dict[str, Any]:
        """What `diff --json` prints."""
        sides = {"base": self.base, "new": self.new}
        content = {
            "problem": self.new.result.problem,
            "objective": {side: objective_of(solution) for side, solution in sides.items()},
            "status": {side: solution.result.status for side, solution in sides.items()},
            "bound": {side: solution.result.bound for side, solution in sides.items()},
            "metrics": {
                name: {"base": before, "new": after}
                for name, (before, after) in _metrics(self.base, self.new).items()
            },
            "inputs": self.inputs,
            "changes": self.changes,
            "warnings": [*pages.input_warnings([self.base, self.new]), *self._notes()],
        }
        return dict(plain(content))

    def page(self) -> Page:
        """The report, which `report.render` turns into HTML."""
        both = dict(zip(_SIDES, (self.base, self.new), strict=True))
        return pages.page(
            "What changed",
            self._sentences(),
            [self.base, self.new],
            self._notes(),
            [
                *_inputs_section(self.inputs),
                *figures_section(self.base, self.new, _SIDES),
                *changes_section(self.new, self.changes, _SIDES),
                pages.runs_section(both),
            ],
        )

    def write(self, out: str | os.PathLike[str], *, with_report: bool = True) -> list[Path]:
        """Write diff.json and report.html into a folder, and return their paths."""
        page = self.page() if with_report else None
        return files.write(Path(out), {"diff.json": self.to_json()}, page, self.base, {})

    def _sentences(self) -> list[str]:
        before, after = objective_of(self.base), objective_of(self.new)
        if before is None and after is None:
            return ["Neither result has a plan."]
        if before is None or after is None:
            side = "base" if before is None else "new"
            return [f"The {side} result has no plan, so there are no decisions to compare."]
        label, problem = pages.objective_label(self.new), self.new.case.problem
        if label != (old_label := pages.objective_label(self.base)):
            figure = (
                f"The objective changes from {old_label}, {format_value(before)}, "
                f"to {label}, {format_value(after)}."
            )
        elif Optimality(problem, self.new.case.instance).agrees(before, after):
            figure = f"{label} stays at {format_value(after)}."
        else:
            figure = (
                f"{label} {'rises' if after > before else 'falls'} by "
                f"{format_value(abs(after - before))}, "
                f"from {format_value(before)} to {format_value(after)}."
            )
        return [figure, count_changes(self.changes)]

    def _notes(self) -> list[str]:
        notes = pages.notes({"the base result": self.base, "the new result": self.new})
        results = self.base.result, self.new.result
        if any(r.algorithm and (r.status == "feasible" or is_nearly_optimal(r)) for r in results):
            notes.append("Part of the difference may come from the search, not from the inputs.")
        return notes


def diff(
    base: ResultSource,
    new: ResultSource,
    *,
    client: "Client | None" = None,
    instances: Sequence[InstanceSource] = (),
) -> Diff:
    """Compare two solutions, result folders or, with `client`, jobs.

    `instances` are for result folders that do not keep their own.
    """
    before, after = open_pair([base, new], engine_for(client), instances)
    if before.result.problem != after.result.problem:
        raise InputError(
            f"these are results of two problems, {before.result.problem} and "
            f"{after.result.problem}; diff compares two results of the same problem"
        )
    inputs = list(input_changes(before.case, after.case))
    return Diff(before, after, inputs, decision_changes(before, after))


def decision_changes(base: Solution, new: Solution) -> list[Change]:
    """Decisions are joined by key, since the rows of a plan change with every reordering."""
    if not (has_plan(base) and has_plan(new)):
        return []
    before, after, changes = chosen_decisions(base), chosen_decisions(new), []
    for key, chosen in (before | after).items():
        absent = Chosen(chosen.name, 0.0, 0.0)
        old, now = before.get(key, absent), after.get(key, absent)
        if abs(now.amount - old.amount) > AMOUNT_TOLERANCE:
            changes.append(
                Change(dict(key), old.amount, now.amount, chosen.name, old.cost, now.cost)
            )
    return sorted(changes, key=lambda change: -abs(change.new_cost - change.base_cost))


def count_changes(changes: Sequence[Change]) -> str:
    if not changes:
        return "The decisions are the same."
    kinds = [_kind(change) for change in changes]
    counts = ", ".join(f"{kinds.count(kind):,} {kind}" for kind in sorted(set(kinds)))
    subject = "1 decision differs" if len(kinds) == 1 else f"{len(kinds):,} decisions differ"
    return f"{subject}: {counts}."


def changes_section(
    solution: Solution, changes: Sequence[Change], sides: Sequence[str]
) -> list[Section]:
    if not changes:
        return []
    rows = [
        (c.name, _kind(c), c.base, c.new, c.new_cost - c.base_cost, key_text(c.key))
        for c in changes
    ]
    amounts = [f"{solution.case.problem.amount_label}: {side.lower()}" for side in sides]
    header = ["Decision", "Change", *amounts, pages.money("Change in cost", solution), "Key"]
    return [Section("Decisions that differ", [Rows(header, rows)])]


def figures_section(base: Solution, new: Solution, sides: Sequence[str]) -> list[Section]:
    rows = [
        (pages.metric_label(new, name), before, after, _difference(before, after))
        for name, (before, after) in _metrics(base, new).items()
        if _difference(before, after) != 0 and before != after
    ]
    if not (rows and has_plan(base) and has_plan(new)):
        return []
    return [Section("Figures that differ", [Rows(["Figure", *sides, "Change"], rows)])]


def _inputs_section(inputs: Sequence[InputChange]) -> list[Section]:
    rows = [
        (
            change.table,
            _input_text(change.key),
            change.column or f"(row {'removed' if change.new is None else 'added'})",
            _input_text(change.base),
            _input_text(change.new),
        )
        for change in inputs
    ]
    table = Rows(["Table", "Row", "Item", *_SIDES], rows)
    return [Section("Inputs that differ", [table if rows else "None: the inputs are the same."])]


def _input_text(value: Cell | Mapping[str, Cell]) -> str:
    """In full, since a rounded input could look unchanged."""
    if isinstance(value, Mapping):
        return key_text({column: format_cell(cell) for column, cell in value.items()})
    return format_cell(value)


def _kind(change: Change) -> str:
    if not change.base or not change.new:
        return "added" if change.new else "dropped"
    return "raised" if change.new > change.base else "lowered"


def _metrics(base: Solution, new: Solution) -> dict[str, tuple[Any, Any]]:
    names = metrics_of(base) | metrics_of(new)
    before, after = (
        statements.metrics(side.case, side.result, side.plan, names) if has_plan(side) else {}
        for side in (base, new)
    )
    return {name: (before.get(name), after.get(name)) for name in names}


def _difference(before: Any, after: Any) -> float | None:
    """None unless both are numbers, and 0 where they differ by rounding only."""
    if not (isinstance(before, int | float) and isinstance(after, int | float)):
        return None
    return (
        after - before if abs(after - before) > NOISE_SHARE * max(abs(before), abs(after), 1) else 0
    )
