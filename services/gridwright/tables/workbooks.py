"""Workbooks (xlsx and ods).

python-calamine reads the values. It gives an error cell, or a formula that was never calculated,
as a blank, and it allocates a sheet's whole rectangle; so the XML is surveyed first.
"""

import functools
import io
import posixpath
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

from gridwright.tables.grid import (
    MAX_UNPACKED_BYTES,
    Broken,
    Grid,
    Unreadable,
    read_bytes,
    require_size,
)

SUFFIXES = (".xlsx", ".xlsm", ".ods")
_ERROR, _UNCALCULATED = "holds a spreadsheet error", "holds a formula that was never calculated"
Start = Callable[[str, dict[str, str]], None]


@dataclass
class _Survey:
    """A sheet's extent, and its cells that hold no value, by row and column from 0."""

    rows: int = 0
    columns: int = 0
    faults: dict[tuple[int, int], str] = field(default_factory=dict)

    def reach(self, row: int, column: int) -> None:
        if row >= self.rows or column >= self.columns:
            self.rows, self.columns = max(self.rows, row + 1), max(self.columns, column + 1)
            require_size(self.rows, self.rows * self.columns)


class Workbook:
    def __init__(self, path: Path) -> None:
        from python_calamine import CalamineWorkbook

        self._name = path.name
        data = read_bytes(path)
        with _Refusing():
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            size = sum(member.file_size for member in self._archive.infolist())
            if size > MAX_UNPACKED_BYTES:
                limit = MAX_UNPACKED_BYTES // 2**20
                raise Unreadable(f"it unpacks to {size // 2**20:,} MB; the limit is {limit} MB")
            if self._archive.testzip():  # So no member is larger than it says.
                raise Unreadable("the workbook is damaged")
            self._is_ods = "content.xml" in self._archive.namelist()
            self._surveys = self._survey_ods() if self._is_ods else {}
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self.sheet_names = self._book.sheet_names

    def grid(self, name: str) -> Grid:
        with _Refusing():
            survey = self._surveys[name] if self._is_ods else self._survey_xlsx(name)
            sheet = self._book.get_sheet_by_name(name)
            rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
                for row in range(top + 1, min(bottom + 1, len(rows))):
                    survey.faults[row, left] = "is merged with the cell above it"
        for (row, column), fault in survey.faults.items():
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = Broken(f"cell {_letters(column)}{row + 1} {fault}")
        label = f"{self._name}, sheet {name}"
        return Grid(label, rows, range(1, len(rows) + 1), prefers_point=False)

    def _parse(self, member: str, start: Start, end: Callable[[str], None] | None = None) -> None:
        def refuse_doctype(*_: object) -> None:
            raise Unreadable("the workbook declares XML entities, which no spreadsheet does")

        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.StartDoctypeDeclHandler = refuse_doctype
        with self._archive.open(member) as file:
            parser.ParseFile(file)

    def _xlsx_member(self, name: str) -> str:
        elements: list[dict[str, str]] = []
        for member in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels"):
            self._parse(member, lambda _, found: elements.append(found))
        link = next(
            value
            for element in elements
            if element.get("name") == name
            for key, value in element.items()
            if key.endswith(":id")
        )
        target = next(element["Target"] for element in elements if element.get("Id") == link)
        return posixpath.normpath(posixpath.join("xl", target)).lstrip("/")

    def _survey_xlsx(self, name: str) -> _Survey:
        survey, row, column, kind = _Survey(), -1, -1, ""
        columns: dict[str, int] = {}

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal row, column, kind
            tag = tag.rpartition(":")[2]
            if tag == "c":
                kind, address = attributes.get("t", ""), attributes.get("r", "")
                if letters := address.rstrip("0123456789"):
                    if letters not in columns:
                        columns[letters] = _column(letters)
                    row, column = int(address[len(letters) :]) - 1, columns[letters]
                else:
                    column += 1
            elif tag in ("v", "is", "f"):
                survey.reach(row, column)
                if kind == "e":
                    survey.faults[row, column] = _ERROR
                elif tag == "f":
                    formulas.add((row, column))
            elif tag == "row":
                row, column = int(attributes.get("r", row + 2)) - 1, -1
            if tag == "v" and kind == "str":  # Text, which may rightly be empty.
                formulas.discard((row, column))

        formulas: set[tuple[int, int]] = set()
        self._parse(self._xlsx_member(name), start)
        if formulas:
            values = self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for row, column in formulas:
                if row >= len(values) or values[row][column : column + 1] in ([], [""]):
                    survey.faults[row, column] = _UNCALCULATED
        return survey

    def _survey_ods(self) -> dict[str, _Survey]:
        surveys: dict[str, _Survey] = {}
        survey, row, height, column = _Survey(), 0, 0, 0

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal survey, row, height, column
            if tag == "table:table":
                survey, row, height = surveys.setdefault(attributes["table:name"], _Survey()), 0, 0
            elif tag == "table:table-row":
                row, column = row + height, 0
                height = int(attributes.get("table:number-rows-repeated", 1))
            elif tag in ("table:table-cell", "table:covered-table-cell"):
                width = int(attributes.get("table:number-columns-repeated", 1))
                has_value = "office:value-type" in attributes
                if has_value or "table:formula" in attributes:
                    survey.reach(row + height - 1, column + width - 1)
                    if attributes.get("calcext:value-type") == "error":
                        survey.faults[row, column] = _ERROR
                    elif not has_value:
                        survey.faults[row, column] = _UNCALCULATED
                column += width

        self._parse("content.xml", start)
        require_size(0, sum(survey.rows * survey.columns for survey in surveys.values()))
        return surveys


class _Refusing:
    """Turns whatever a damaged workbook raises, a Rust panic included, into a refusal."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error and not isinstance(error, Unreadable | KeyboardInterrupt | SystemExit):
            raise Unreadable(f"it cannot be read as an xlsx or ods workbook: {error}") from None


def _column(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(f"{letters[:20]!r} is no column")
    return functools.reduce(lambda n, c: 26 * n + ord(c) - 64, letters.upper(), 0) - 1


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)
