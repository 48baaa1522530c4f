"""What the console's pages show of results, made ready as plain data."""

import base64
import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridwright import report, whatif
from gridwright.client import Client
from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.changes.keys import key_text
from gridwright.problems.changes.pins import PINS, Pin, read_pins
from gridwright.problems.display import Chart, Section, format_value
from gridwright.report import Page
from gridwright.report.page import MAX_ROWS
from gridwright.solution import Solution
from gridwright.tables import Rows
from gridwright.tables.cells.words import without_accents
from gridwright.whatif.pages import money
from gridwright.whatif.results import AMOUNT_TOLERANCE


@dataclass(frozen=True)
class Picture:
    """A chart as an image, whose inline styles the page's security policy need not allow."""

    alt: str
    source: str


@dataclass(frozen=True)
class TextTable:
    """The first rows of a table of `count`, with each cell as it is shown."""

    header: Sequence[str]
    is_numeric: Sequence[bool]
    rows: Sequence[Sequence[str]]
    count: int


@dataclass(frozen=True)
class DecisionRow:
    index: int
    name: str
    key: str
    ids: str
    """The parts of the key that the name does not show."""
    period: str
    is_chosen: bool
    figures: Sequence[str]
    pin: str


@dataclass(frozen=True)
class DecisionTable:
    """Every decision of an instance, by column, with what one plan makes of it."""

    period: str
    has_periods: bool
    names: Sequence[str]
    keys: Mapping[str, Sequence[str]]
    search_texts: Sequence[str]
    is_chosen: np.ndarray[Any, np.dtype[np.bool_]]
    figures: dict[str, Floats]
    pins: dict[int, str]

    def find(self, words: str, show: str) -> Ints:
        """The decisions that have all the words; those in the plan come first."""
        found: Sequence[int] = range(len(self.names))
        for word in set(_folded(words).split()):
            found = [index for index in found if word in self.search_texts[index]]
        indices = np.array(found, dtype=np.int64)
        parts = {"chosen": self.is_chosen[indices], "unchosen": ~self.is_chosen[indices]}
        return np.concatenate([indices[parts[part]] for part in parts if show in ("", part)])

    def row(self, index: int) -> DecisionRow:
        is_chosen = bool(self.is_chosen[index])
        figures = [
            format_value(float(c[index])) if is_chosen else "" for c in self.figures.values()
        ]
        name, pin = self.names[index], self.pins.get(index, "")
        key = {column: texts[index] for column, texts in self.keys.items() if texts[index]}
        shown = _folded(name)
        ids = [t for c, t in key.items() if c != self.period and _folded(t) not in shown]
        period = key.get(self.period, "")
        return DecisionRow(
            index, name, key_text(key), " ".join(ids), period, is_chosen, figures, pin
        )


@dataclass(frozen=True)
class Overview:
    top: Page
    is_feasible: bool
    decisions: DecisionTable
    file_names: Sequence[str]


def overview(client: Client, job_id: str) -> Overview:
    solution = client.jobs.result(job_id)
    top = report.result_top(solution.case, solution.result, solution.plan, solution.created)
    if solution.result.algorithm and not solution.result.is_feasible:
        top = dataclasses.replace(top, figures=())  # They would be those of a rejected plan.
    return Overview(top, solution.result.is_feasible, _decisions(solution), solution.file_names())


def comparison(client: Client, base_id: str, new_id: str) -> Page:
    return drawn(whatif.diff(client.jobs.result(base_id), client.jobs.result(new_id)).page())


def explanation(client: Client, base_id: str, alternative_id: str) -> Page:
    """The answer to the question that the alternative's last pin asks."""
    base, alternative = client.jobs.result(base_id), client.jobs.result(alternative_id)
    cells = alternative.case.changes.pins[-1].cells
    key = {column: cell for column, cell in cells.items() if column not in ("min", "max")}
    return drawn(whatif.explain(base, key, alternative).page())


def drawn(page: Page) -> Page:
    """A page whose charts are `Picture`s and whose tables are `TextTable`s."""
    sections = [
        Section(section.title, [_drawn(part) for part in section.parts], section.collapsed)
        for section in page.sections
    ]
    return dataclasses.replace(page, sections=sections)


def _drawn(part: str | Chart | Rows) -> Any:
    if isinstance(part, str):
        return part
    if isinstance(part, Chart):
        content = base64.b64encode(report.chart_svg(part).encode()).decode()
        return Picture(part.alt, f"data:image/svg+xml;base64,{content}")
    rows = part.rows[:MAX_ROWS]
    columns = range(len(part.header))
    is_numeric = [any(isinstance(row[column], int | float) for row in rows) for column in columns]
    texts = [list(map(report.format_cell, row, part.header)) for row in rows]
    return TextTable(part.header, is_numeric, texts, len(part.rows))


def _decisions(solution: Solution) -> DecisionTable:
    case, problem = solution.case, solution.case.problem
    decisions = problem.decisions(case.instance)
    is_chosen, figures = np.zeros(len(decisions), dtype=np.bool_), {}
    if solution.plan is not None and solution.result.is_feasible:
        choices = problem.choices(case.instance, solution.plan)
        is_chosen = choices.amount > AMOUNT_TOLERANCE
        if (decisions.max_amount > 1).any() or (choices.amount[is_chosen] != 1).any():
            figures[problem.amount_label] = choices.amount
        for label, values in (("Cost", choices.cost), ("Return", choices.returns)):
            if np.nan_to_num(values[is_chosen]).any():
                figures[money(label, solution)] = values
    pins = read_pins(case.tables[PINS], lambda: decisions)
    keys = (key_text(decisions.key(index)) for index in range(len(decisions)))
    return DecisionTable(
        period=decisions.period,
        has_periods=len(decisions.periods) > 1,
        names=list(decisions.names),
        keys={column: list(texts) for column, texts in decisions.keys.items()},
        search_texts=[_folded(f"{a} {b}") for a, b in zip(decisions.names, keys, strict=True)],
        is_chosen=is_chosen,
        figures=figures,
        pins={member: _pin_label(pin) for pin in pins for member in pin.members.tolist()},
    )


def _pin_label(pin: Pin) -> str:
    if pin.max == 0:
        return "forbidden"
    return f"pinned: {pin.demand}{' in all' if len(pin.members) > 1 else ''}"


def _folded(text: str) -> str:
    """Without case, accents and underscores, so that "sao" finds "São"."""
    return without_accents(text.replace("_", " "))
