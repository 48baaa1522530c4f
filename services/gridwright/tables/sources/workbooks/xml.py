"""Surveys of xlsx and ods workbooks, whose sheets are XML."""

import functools
import re

from gridwright.tables.sources.grid import require_size
from gridwright.tables.sources.workbooks.archive import Archive
from gridwright.tables.sources.workbooks.survey import ERROR, UNCALCULATED, Survey

_SPACE = rb"(?:\s|\xc2\xa0|&#(?:32|160);)*+"
_BLANK_TEXT = rb"(?:<t(?: [^<>]*)?/>|<t(?: [^<>]*)?>" + _SPACE + rb"</t>)"
_XLSX_TEXT_CELL = re.compile(
    rb'(<c [^<>]*?)t="(?:s|str|inlineStr)"([^<>]*)>'
    rb"(?:<v>(\d+)</v>|<v(?: [^<>]*)?>" + _SPACE + rb"</v>|<is>" + _BLANK_TEXT + rb"</is>)</c>"
)
_ODS_BLANK_CELL = re.compile(
    rb"<table:table-cell ([^<>]*)><text:p>(?:\s|\xc2\xa0|<text:s[^<>]*/>)*+</text:p>"
    rb"</table:table-cell>"
)
_SHARED_STRINGS = "xl/sharedStrings.xml"


class XlsxSurveyor:
    def __init__(self, archive: Archive) -> None:
        self._archive, self._surveys = archive, dict[str, Survey]()
        self._elements = archive.elements("xl/workbook.xml")
        # A library that cannot calculate writes 0 for each formula, and asks for a calculation.
        asks = any(element.get("fullCalcOnLoad") in ("1", "true") for element in self._elements)
        self._placeholders = ("", 0) if asks else ("",)

    @property
    def data(self) -> bytes:
        return self._archive.data

    def survey(self, sheet: str) -> Survey:
        if sheet not in self._surveys:
            link = next(
                value
                for element in self._elements
                if element.get("name") == sheet
                for key, value in element.items()
                if key.endswith(":id")
            )
            member = self._archive.linked("workbook.xml", link)
            if (survey := self._survey(member)).is_sparse:
                self._drop_spaces(member)
                survey = self._survey(member)
            self._surveys[sheet] = survey
        return self._surveys[sheet]

    def _survey(self, member: str) -> Survey:
        survey, row, column, kind = Survey(placeholders=self._placeholders), -1, -1, ""

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal row, column, kind
            tag = tag.rpartition(":")[2]
            if tag == "c":
                kind, place = attributes.get("t", ""), attributes.get("r")
                row, column = _place(place) if place else (row, column + 1)
            elif tag in ("v", "is", "f"):
                survey.reach(row, column)
                if kind == "e":
                    survey.faults[row, column] = ERROR
                elif tag == "f":
                    survey.formulas.add((row, column))
                elif kind in ("str", "b"):  # Calculated, though it may be empty or false.
                    survey.formulas.discard((row, column))
            elif tag == "row":
                row, column = int(attributes.get("r", row + 2)) - 1, -1
                if _is_hidden(attributes, "ht"):
                    survey.hidden_rows.append(range(row, row + 1))
            elif tag == "col" and _is_hidden(attributes, "width"):
                survey.hidden_columns.append(
                    range(int(attributes["min"]) - 1, int(attributes["max"]))
                )
            elif tag == "mergeCell":
                first, _, last = attributes["ref"].partition(":")
                survey.merged.append((*_place(first), *_place(last or first)))

        self._archive.parse(member, start)
        return survey

    def _drop_spaces(self, member: str) -> None:
        """Empty the cells that hold nothing but spaces."""
        has_strings = _SHARED_STRINGS in self._archive.names
        strings = self._archive.read(_SHARED_STRINGS).split(b"<si>")[1:] if has_strings else []

        def emptied(cell: re.Match[bytes]) -> bytes:
            if cell[3] and not (
                b't="s"' in cell[0] and re.match(_BLANK_TEXT + b"</si>", strings[int(cell[3])])
            ):
                return cell[0]
            return cell[1] + cell[2] + b"/>"

        self._archive.repack({member: _XLSX_TEXT_CELL.sub(emptied, self._archive.read(member))})


class OdsSurveyor:
    """All sheets are loaded at once, so they are limited in size together."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._surveys = self._survey_all()
        if any(survey.is_sparse for survey in self._surveys.values()):
            content = _ODS_BLANK_CELL.sub(_emptied_ods_cell, archive.read("content.xml"))
            archive.repack({"content.xml": content})
            self._surveys = self._survey_all()
        require_size(0, sum(survey.rows * survey.columns for survey in self._surveys.values()))

    @property
    def data(self) -> bytes:
        return self._archive.data

    def survey(self, sheet: str) -> Survey:
        return self._surveys[sheet]

    def _survey_all(self) -> dict[str, Survey]:
        surveys: dict[str, Survey] = {}
        survey, row, height, column = Survey(), 0, 0, 0

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal survey, row, height, column
            if tag == "table:table":
                survey = surveys.setdefault(attributes["table:name"], Survey())
                row = height = column = 0
            elif tag == "table:table-column":
                width = int(attributes.get("table:number-columns-repeated", 1))
                if attributes.get("table:visibility", "visible") != "visible":
                    survey.hidden_columns.append(range(column, column + width))
                column += width
            elif tag == "table:table-row":
                row, column = row + height, 0
                height = int(attributes.get("table:number-rows-repeated", 1))
                if attributes.get("table:visibility", "visible") != "visible":
                    survey.hidden_rows.append(range(row, row + height))
            elif tag in ("table:table-cell", "table:covered-table-cell"):
                width = int(attributes.get("table:number-columns-repeated", 1))
                has_value = "office:value-type" in attributes
                if has_value or "table:formula" in attributes:
                    survey.reach(row + height - 1, column + width - 1, height * width)
                    if attributes.get("calcext:value-type") == "error":
                        survey.faults[row, column] = ERROR
                    elif not has_value:
                        survey.faults[row, column] = UNCALCULATED
                down = int(attributes.get("table:number-rows-spanned", 1))
                across = int(attributes.get("table:number-columns-spanned", 1))
                if down * across > 1:
                    survey.merged.append((row, column, row + down - 1, column + across - 1))
                column += width

        self._archive.parse("content.xml", start)
        return surveys


def _is_hidden(attributes: dict[str, str], size: str) -> bool:
    return attributes.get("hidden") in ("1", "true") or attributes.get(size) == "0"


def _emptied_ods_cell(cell: re.Match[bytes]) -> bytes:
    if b'office:value-type="string"' not in cell[1] or b"table:formula" in cell[1]:
        return cell[0]
    repeated = re.search(rb'table:number-columns-repeated="\d+"', cell[1])
    return b"<table:table-cell " + (repeated[0] if repeated else b"") + b"/>"


def _place(address: str) -> tuple[int, int]:
    letters = address.rstrip("0123456789")
    return int(address[len(letters) :]) - 1, _column(letters)


@functools.lru_cache(maxsize=1024)
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError(f"{letters[:20]!r} is no column")
    return functools.reduce(lambda n, c: 26 * n + ord(c) - 64, letters.upper(), 0) - 1
