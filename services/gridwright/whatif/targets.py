"""What a sweep varies: a setting, or the left side of an edit."""

import csv
import dataclasses
import re
import statistics
from collections.abc import Iterable
from typing import Any

from gridwright.problems.base import Problem
from gridwright.problems.changes.edits import FACTOR, TARGET, Edit, parse_edit
from gridwright.problems.changes.keys import quoted
from gridwright.problems.changes.parsed import TypedChanges
from gridwright.problems.changes.typed import Notation
from gridwright.problems.loading import Case
from gridwright.problems.result import plain
from gridwright.report.headings import heading
from gridwright.tables import Cell, Finding, InputError, format_cell, options, suggest
from gridwright.tables.findings import SETTINGS, quote
from gridwright.tables.options import Mark
from gridwright.tables.schema import Column, schema_of
from gridwright.tables.sources.grid import normalise

_OPERATIONS = {"*": ", as a factor", "/": ", as a divisor", "+": ", added", "-": ", taken off"}
_CELLS = re.compile(rf"{TARGET}\s*[*/+\-]?")
_VARIATION = re.compile(rf"(?P<target>{_CELLS.pattern}|[^=.]+)=(?P<values>.*)", re.DOTALL)
_ZERO_PADDED = re.compile(r"[\d.]+(?:,0\d[\d.]*)+")
"""No value of its own begins with a needless 0, as in 150,000 or 0,05."""
_GROUPED = re.compile(r"(?<![\d.])[1-9]\d{0,2}(?:,\d{3}){1,2}(?:\.\d+)?(?!\d)")


def parse_variation(text: str, case: Case[Any, Any] | None = None) -> tuple[str, list[str]]:
    """The target and values of `TARGET=a,b,c`. Semicolons may part numbers too.

    A comma that may lie within a number is refused. `case` tells how large the numbers are.
    """
    if not (match := _VARIATION.fullmatch(text)) or not match["values"].strip():
        raise InputError(
            f"--vary takes SETTING=a,b,c or TABLE.COLUMN[KEY]=a,b,c; found {quote(text)}"
        )
    target, listed = match["target"].strip(), match["values"].replace("\n", " ")
    column = _column(case, target) if case else None
    is_numeric = column is not None and column.type in (int, float)
    has_decimal_comma = options.current().decimal == "comma"
    delimiter = ";" if ";" in listed and (has_decimal_comma or is_numeric) else ","
    may_split = delimiter == "," and '"' not in listed and (is_numeric or case is None)
    if may_split and (number := _split_number(listed, column, _present_size(case, target, column))):
        raise InputError(
            f"--vary {quote(text)}: {quote(number)} may be one number or several; write it "
            "without a comma, or put semicolons between the values"
        )
    values = next(csv.reader([listed], delimiter=delimiter, skipinitialspace=True))
    return target, [value.strip() for value in values]


def _split_number(listed: str, column: Column | None, present: float) -> str:
    """A part of the list whose commas may be decimal or thousands marks; empty if there is none."""
    if options.current().decimal == "comma" and re.fullmatch(r"\s*-?[\d.]+,\d+%?\s*", listed):
        return listed.strip()
    if padded := _ZERO_PADDED.search(listed):
        return padded[0]
    low, high = column.usual_size if column else (0.0, 0.0)
    for match in _GROUPED.finditer(listed):
        first, whole = float(match[0].partition(",")[0]), float(match[0].replace(",", ""))
        is_nearer = present**2 > first * whole  # By their ratios.
        if whole <= high and (first < low or is_nearer):
            return match[0]
    return ""


def _column(case: Case[Any, Any], target: str) -> Column | None:
    """What the values of a target are. None if there is no such target, which `points` refuses."""
    schema = case.tables.schema
    if not (match := _CELLS.fullmatch(target)) or _setting(target) in schema.settings:
        return schema.settings.get(_setting(target))
    if target.endswith(("*", "/")):
        return FACTOR
    table = schema.tables.get(normalise(match["table"]))
    return table.columns.get(normalise(match["column"])) if table else None


def _present_size(case: Case[Any, Any] | None, target: str, column: Column | None) -> float:
    """The median size of the numbers that a target has now; 0 if it has none."""
    if case is None or column is None or column is FACTOR or column.is_map:
        return 0.0
    if _setting(target) in case.tables.schema.settings:
        cells = [case.tables.setting_values()[column.name]]
    else:
        cells = case.tables[normalise(target.partition(".")[0])].cells(column.name)
    return float(statistics.median([abs(cell) for cell in cells if cell] or [0]))


def point(problem: Problem[Any, Any], target: str, value: Cell) -> tuple[dict[str, Any], list[str]]:
    """The settings and edits of one point. A target that ends in `*` scales by the value."""
    if edit := _edit(problem, target, value, None):
        return {}, [edit.text]
    return {_setting(target): value}, []


def _edit(
    problem: Problem[Any, Any], target: str, value: Cell, files_mark: Mark | None
) -> Edit | None:
    """The edit of one point, or None if the target is a setting."""
    schema = schema_of(problem.instance_message)
    if (name := _setting(target)) in schema.settings:
        return None
    if not _CELLS.fullmatch(target) or target.startswith(f"{SETTINGS}."):
        raise InputError(
            f"unknown setting {quote(name)}; vary one of {', '.join(schema.settings)}, "
            f"or cells as in TABLE.COLUMN[KEY]{suggest(name, schema.settings)}"
        )
    text = f"{target}={quoted(format_cell(value))}"
    notation = Notation(is_exact=not isinstance(value, str), files_mark=files_mark)
    try:
        return dataclasses.replace(parse_edit(text, schema, notation), place="--vary")
    except ValueError as error:
        raise InputError(f"--vary {quote(text)}: {error}") from None


def points(
    base: Case[Any, Any], target: str, values: Iterable[Cell]
) -> list[tuple[Cell, Case[Any, Any]]]:
    """Each value as it was read, and its case. So every point is checked before any is solved."""
    found: dict[Cell, Case[Any, Any]] = {}
    for given in map(plain, values):
        edit = _edit(base.problem, target, given, base.provenance.options.decimal)
        change = TypedChanges(edits=[edit]) if edit else TypedChanges({_setting(target): given})
        try:
            case = base.with_changes(change)
        except InputError as error:
            place = f"at the value {quote(format_cell(given))}"
            raise InputError(Finding(f"{place}: {fault}") for fault in error.findings) from None
        value = edit.value if edit else case.tables.setting_values()[_setting(target)]
        if value in found:
            raise InputError(
                f"the value {quote(format_cell(value))} is given twice; "
                "a value that holds a comma stands in double quotes"
            )
        found[value] = case
    if not found:
        raise InputError("a sweep needs at least one value")
    return list(found.items())


def target_label(target: str) -> str:
    """A target in words: "Limit in budgets (resource capex), as a factor"."""
    if not (match := _CELLS.fullmatch(target)) or target.startswith(f"{SETTINGS}."):
        return heading(_setting(target))
    table = normalise(match["table"]).replace("_", " ")
    rows = f" ({match['rows'].replace('=', ' ').replace(',', ', ')})" if match["rows"] else ""
    operation = _OPERATIONS.get(target[-1], "")
    return f"{heading(normalise(match['column']))} in {table}{rows}{operation}"


def _setting(target: str) -> str:
    return normalise(target.removeprefix(f"{SETTINGS}."))
