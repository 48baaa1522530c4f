"""A result as a formatted workbook: a summary, then a sheet for each table."""

import io
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gridwright.problems.numerics.tolerances import NEAR_WHOLE
from gridwright.report.page import Page, is_year
from gridwright.tables import Cell, Rows

_MAX_ROWS, _MAX_NAME_LENGTH = 1_048_575, 31
_TEXT_WIDTH, _MAX_WIDTH = 90, 60
_BANNERS = {"good": "#eaf6f2", "fair": "#ecf2fa", "bad": "#fbeeec", "doubtful": "#fdf3e1"}
_HEADER = {"bold": True, "font_color": "white", "bg_color": "#1f5fa8", "text_wrap": True}


def workbook(
    top: Page,
    facts: Sequence[Sequence[Cell]],
    tables: Iterable[tuple[str, Rows]],
    *,
    first: str = "",
) -> bytes:
    """`facts` are the labelled values of the summary. The table named `first` stands before it."""
    import xlsxwriter

    file, tables = io.BytesIO(), list(tables)
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        writer = _Writer(book)
        for name, rows in tables:
            if name == first:
                writer.table(name, rows)
        writer.summary(top, facts)
        for name, rows in tables:
            if name != first:
                writer.table(name, rows)
    return file.getvalue()


class _Writer:
    def __init__(self, book: Any) -> None:
        self._book, self._names = book, {"history"}  # Excel keeps that name for itself.
        self._formats: dict[str, Any] = {}

    def summary(self, top: Page, facts: Sequence[Sequence[Cell]]) -> None:
        sheet, rows = self._sheet("Summary"), itertools.count()
        sheet.hide_gridlines(2)
        sheet.set_column(0, 0, _TEXT_WIDTH - 24)
        sheet.set_column(1, 1, 24)

        def paragraph(text: str, size: int = 11, **style: Any) -> None:
            row = next(rows)
            look = self._format(text_wrap=True, valign="top", font_size=size, **style)
            sheet.merge_range(row, 0, row, 1, "", look)
            sheet.write_string(row, 0, text, look)
            sheet.set_row(row, (size + 5) * (1 + len(text) * size // (11 * _TEXT_WIDTH)))

        paragraph(top.title, 16, bold=True)
        paragraph(top.subtitle, font_color="#5b6673")
        next(rows)
        colour = _BANNERS["doubtful" if top.warnings and top.tone != "bad" else top.tone]
        if top.answer:
            paragraph(top.answer, 12, bold=True, bg_color=colour)
        paragraph(top.lead, bg_color=colour)
        for title, items in (
            ("Check the input: these warnings may change the answer", top.warnings),
            ("Before you act", top.caveats),
            ("Changed for this run", top.changes),
        ):
            if items:
                next(rows)
                paragraph(title, bold=True)
                for item in items:
                    paragraph(item)
        next(rows)
        self._header(sheet, next(rows), ["Figure", "Value"])
        for row, (label, value) in zip(rows, facts, strict=False):
            sheet.write_string(row, 0, str(label), self._format(text_wrap=True))
            pattern = _number_format([value], str(label))
            _put(sheet, row, 1, value, self._format(align="right", num_format=pattern))

    def table(self, name: str, table: Rows) -> None:
        sheet, rows = self._sheet(name), table.rows[:_MAX_ROWS]
        self._header(sheet, 0, table.header)
        for column, heading in enumerate(table.header):
            cells = [row[column] for row in rows]
            look = self._format(num_format=_number_format(cells, heading))
            widths = [len(cell) if isinstance(cell, str) else 12 for cell in cells[:1000]]
            width = min(max(min(len(heading) + 2, 26), *widths, 6) + 2, _MAX_WIDTH)
            sheet.set_column(column, column, width)
            for row, cell in enumerate(cells, 1):
                _put(sheet, row, column, cell, look)
        sheet.freeze_panes(1, 0)
        sheet.repeat_rows(0)
        if rows:
            sheet.autofilter(0, 0, len(rows), len(table.header) - 1)

    def _header(self, sheet: Any, row: int, headings: Sequence[str]) -> None:
        for column, heading in enumerate(headings):
            sheet.write_string(row, column, heading, self._format(**_HEADER))

    def _sheet(self, title: str) -> Any:
        plain = re.sub(r"[\[\]*?/\\'\x00-\x1f]", " ", title.partition(":")[0]).strip() or "Table"
        endings = itertools.chain([""], (f" {number}" for number in itertools.count(2)))
        names = (plain[: _MAX_NAME_LENGTH - len(end)].rstrip() + end for end in endings)
        name = next(name for name in names if name.lower() not in self._names)
        self._names.add(name.lower())
        sheet = self._book.add_worksheet(name)
        sheet.fit_to_pages(1, 0)
        return sheet

    def _format(self, **style: Any) -> Any:
        if (key := repr(style)) not in self._formats:
            self._formats[key] = self._book.add_format(style)
        return self._formats[key]


def _put(sheet: Any, row: int, column: int, cell: Cell, look: Any) -> None:
    """Text is always written as text, so that it never becomes a formula or a link."""
    if isinstance(cell, str):
        sheet.write_string(row, column, cell, look)
    elif isinstance(cell, bool | np.bool_):
        sheet.write_string(row, column, "yes" if cell else "no", look)
    elif cell is not None and math.isfinite(cell):
        sheet.write_number(row, column, cell, look)


def _number_format(cells: Sequence[Cell], heading: str) -> str:
    """Thousands separated, with the decimals that the column's numbers need."""
    numbers = [c for c in cells if c is not None and not isinstance(c, str) and math.isfinite(c)]
    if not numbers or all(is_year(number, heading) for number in numbers):
        return "General"
    largest = max(map(abs, numbers))
    if largest >= 100_000 or all(abs(number - round(number)) < NEAR_WHOLE for number in numbers):
        return "#,##0"
    return "#,##0.00" if largest >= 1 else "0.0000" if largest >= 0.001 else "0.00E+00"
