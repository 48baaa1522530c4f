"""Pins: a planner's own limits on single decisions, from the table `pins` of every problem."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.changes.keys import key_text, parse_key
from gridwright.problems.changes.typed import TYPED, Notation, Plain, with_mark
from gridwright.problems.decisions import Decisions
from gridwright.problems.display import format_value
from gridwright.problems.evaluation import Violation
from gridwright.tables import Cell, Table, format_cell, suggest
from gridwright.tables.findings import quote
from gridwright.tables.options import Mark
from gridwright.tables.schema import TableSchema

__all__ = ["PINS", "Pin", "parse_pin", "pin_text", "pin_violations", "read_pins"]

PINS = "pins"
"""The name of the table, and of the feature."""
WILDCARD = "*"
"""In a key column of the table: all of them. A blank there may be a slip."""
_MAX_SUGGESTIONS = 5


@dataclass(frozen=True, eq=False)
class Pin:
    """The amounts of `members`, which index `Decisions`, must add up to between `min` and `max`.

    The members are one thing in one or all of its periods. Only if `max` is 0 may they be several
    things. Several pins may share a member.
    """

    key: Mapping[str, str]
    members: Ints
    min: float
    max: float

    def __str__(self) -> str:
        return f"the pin {key_text(self.key)} asks for {self.demand}"

    @property
    def text(self) -> str:
        """As after --pin."""
        return pin_text(
            {**self.key, "min": self.min, "max": self.max if self.max < np.inf else None}
        )

    @property
    def demand(self) -> str:
        low, high = format_value(self.min), format_value(min(self.max, 1e300))
        if self.min == self.max:
            return f"exactly {low}" if self.min else "none"
        if self.max == np.inf:
            return f"at least {low}"
        return f"from {low} to {high}" if self.min else f"at most {high}"

    def conflict(self) -> Violation:
        """This pin, as one of the conflicts of an infeasible instance."""
        return Violation("pin", (key_text(self.key),), None, str(self))


@dataclass(frozen=True)
class PinRow:
    """A row that one run adds to the table `pins`."""

    cells: Mapping[str, Cell]
    place: str = field(default="--pin", compare=False)
    """Where it was typed."""

    @property
    def text(self) -> Plain:
        return pin_text(self.cells)

    def as_typed(self, mark: Mark | None) -> str:
        """As a user with this decimal mark would type it."""
        return str(pin_text({name: with_mark(cell, mark) for name, cell in self.cells.items()}))


def parse_pin(text: str, schema: TableSchema, notation: Notation = TYPED) -> dict[str, Cell]:
    """The row of `pins` that `KEY[,min=N][,max=N]` stands for. With neither limit, min is 1."""
    key = parse_key(text, schema.columns)
    if "min" not in key and "max" not in key:
        key["min"] = "1"
    return {
        name: notation.of(text).value(key[name], column)
        for name, column in schema.columns.items()
        if key.get(name)
    }


def pin_text(row: Mapping[str, Cell]) -> Plain:
    """A row of `pins` as the text that `parse_pin` reads back."""
    texts = {name: format_cell(cell) for name, cell in row.items()}
    return Plain(key_text({name: text for name, text in texts.items() if text}))


def read_pins(table: Table, list_decisions: Callable[[], Decisions]) -> tuple[Pin, ...]:
    """The pins that can change the answer. A row that names no decision is refused."""
    if not len(table):
        return ()
    decisions, pins = list_decisions(), []
    has_limit = table.given("min") | table.given("max")
    low, high = table.number("min", 0.0), table.number("max", np.inf)
    table.refuse(~has_limit, "min", "give min or max; a min of 1 forces, and a max of 0 forbids")
    table.refuse(low > high, "min", "must be at most max")
    for row in range(len(table)):
        typed = _key({column: table.cells(column)[row] for column in decisions.keys})
        key = _without_wildcards(decisions, typed)
        members = decisions.matching(key)
        if fault := key_fault(decisions, key, several=high[row] == 0, hint=row < _MAX_SUGGESTIONS):
            table.error(fault, row)
            continue
        if key == typed and not table.is_added(row):
            _check_blanks(table, row, decisions, key)
        if low[row] > 0 or high[row] < decisions.max_amount[members].sum():
            pins.append(Pin(key, members, float(low[row]), float(high[row])))
    return tuple(pins)


def write_wildcards(
    rows: Iterable[Any], columns: Sequence[str], list_decisions: Callable[[], Decisions]
) -> None:
    """Mark the rows of a message that are meant to fit several things, as a table must."""
    bans = (row for row in rows if row.HasField("max") and row.max == 0)
    keys = ((row, _key({c: getattr(row, c) for c in columns if row.HasField(c)})) for row in bans)
    partial = [(row, key) for row, key in keys if len(key) < len(columns)]
    if partial:
        decisions = list_decisions()
        for row, key in partial:
            if column := _open_column(decisions, key)[0]:
                setattr(row, column, WILDCARD)


def _key(cells: Mapping[str, Cell]) -> dict[str, str]:
    return {column: format_cell(cell) for column, cell in cells.items() if cell not in (None, "")}


def _without_wildcards(decisions: Decisions, key: Mapping[str, str]) -> dict[str, str]:
    """A thing whose id is the wildcard keeps it."""
    return {c: text for c, text in key.items() if text != WILDCARD or text in decisions.keys[c]}


def _check_blanks(table: Table, row: int, decisions: Decisions, key: Mapping[str, str]) -> None:
    """People leave a cell blank to mean "as above", which here would forbid far more."""
    column, values = _open_column(decisions, key)
    if column:
        message = (
            f"is blank, so this row forbids all that has {key_text(key)}; write the {column}, "
            f"such as {quote(next(filter(None, values)))}, or {WILDCARD} for all"
        )
        names_nothing = list(key) == [decisions.period]
        (table.error_if_new if names_nothing else table.warn)(message, row, column)


def _open_column(decisions: Decisions, key: Mapping[str, str]) -> tuple[str, list[str]]:
    """The first column in which the things that a key fits differ, and its texts; or none."""
    members = decisions.matching(key).tolist()
    for column, texts in decisions.keys.items():
        values = list(dict.fromkeys(texts[member] for member in members))
        if len(values) > 1 and column != decisions.period:
            return column, values
    return "", []


def key_fault(
    decisions: Decisions, key: Mapping[str, str], *, several: bool = False, hint: bool = True
) -> str:
    """Why a key does not name one thing (or at least one, if `several`); empty if it does."""
    if not key:
        return f"the key is empty; give {', '.join(decisions.keys)}"
    for column, text in key.items():
        if not len(decisions.matching({column: text})):
            known = list(dict.fromkeys(filter(None, decisions.keys[column]))) if hint else []
            return f"no decision has the {column} {quote(text)}{suggest(text, known)}"
    if not len(decisions.matching(key)):
        return f"no decision has the key {quote(key_text(key))}"
    column, values = _open_column(decisions, key)
    if column and not several:
        listed = ", ".join(map(quote, values[:_MAX_SUGGESTIONS]))
        return f"{quote(key_text(key))} fits several decisions; add the {column}: {listed}"
    return ""


def pin_violations(pins: Sequence[Pin], amount: Floats, tolerance: float = 0.0) -> list[Violation]:
    """The pins that a plan breaks. `amount` is in the order of `Decisions`."""
    violations = []
    for pin in pins:
        total = float(amount[pin.members].sum())
        if (excess := max(pin.min - total, total - pin.max)) > tolerance:
            message = f"{pin}, but the plan has {format_value(total)}"
            violations.append(Violation("pin", (key_text(pin.key),), excess, message))
    return violations
