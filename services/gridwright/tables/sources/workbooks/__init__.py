"""Workbooks: xlsx, xlsb, xls and ods.

python-calamine reads the values. It gives an error, a merged cell or a formula that was never
calculated as a blank or 0, and it allocates a sheet's whole rectangle. So each format has a
surveyor, which looks at a sheet first.
"""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

from gridwright.tables.sources.grid import Broken, Grid, Merged, Unreadable, is_blank
from gridwright.tables.sources.workbooks.archive import Archive
from gridwright.tables.sources.workbooks.binary import XlsbSurveyor, XlsSurveyor
from gridwright.tables.sources.workbooks.survey import UNCALCULATED, Survey, Surveyor, address
from gridwright.tables.sources.workbooks.xml import OdsSurveyor, XlsxSurveyor

_MAX_PEEKED_CELLS = 10_000


class Workbook:
    def __init__(self, name: str, data: bytes) -> None:
        self._name = name
        self._opened: tuple[bytes, Any] | None = None
        with _refusing():
            self._surveyor = _surveyor(data)
            sheets = [sheet for sheet in self._book().sheets_metadata if _is_worksheet(sheet)]
        self.sheet_names: list[str] = [sheet.name for sheet in sheets]
        self._hidden = {s.name for s in sheets if not str(s.visible).endswith(".Visible")}

    def label(self, sheet: str) -> str:
        return f"{self._name}, sheet {sheet}"

    def is_visible(self, sheet: str) -> bool:
        return sheet not in self._hidden

    def is_filled(self, sheet: str) -> bool:
        """Whether the sheet holds anything. One that cannot be read is taken to."""
        try:
            with _refusing():
                if self._surveyor.survey(sheet).filled > _MAX_PEEKED_CELLS:
                    return True
            return not all(is_blank(cell) for row in self.grid(sheet).rows for cell in row)
        except Unreadable:
            return True

    def grid(self, sheet: str) -> Grid:
        with _refusing():
            survey = self._surveyor.survey(sheet)
            survey.require_size()
            rows = self._book().get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            _mark_faults(rows, survey)
        return Grid(
            self.label(sheet),
            rows,
            range(1, len(rows) + 1),
            prefers_point=False,
            hidden_rows=_within(survey.hidden_rows, len(rows)),
            hidden_columns=_within(survey.hidden_columns, survey.columns),
        )

    def _book(self) -> Any:
        """Opened again if the surveyor has mended the file."""
        from python_calamine import CalamineWorkbook

        data = self._surveyor.data
        if self._opened is None or self._opened[0] is not data:
            self._opened = data, CalamineWorkbook.from_filelike(io.BytesIO(data))
        return self._opened[1]


def _surveyor(data: bytes) -> Surveyor:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return XlsSurveyor(data)
    archive = Archive(data)
    if "content.xml" in archive.names:
        return OdsSurveyor(archive)
    return XlsbSurveyor(archive) if "xl/workbook.bin" in archive.names else XlsxSurveyor(archive)


def _within(spans: list[range], count: int) -> set[int]:
    return {index for span in set(spans) for index in range(span.start, min(span.stop, count))}


def _is_worksheet(sheet: Any) -> bool:
    return str(sheet.typ).endswith(".WorkSheet")


def _mark_faults(rows: list[list[Any]], survey: Survey) -> None:
    if not (survey.faults or survey.formulas or survey.merged):
        return
    rows += [[] for _ in range(survey.rows - len(rows))]
    for cells in rows:
        cells += [""] * (survey.columns - len(cells))
    faults = dict(survey.faults)
    for row, column in survey.formulas:
        if rows[row][column] in survey.placeholders:
            faults.setdefault((row, column), UNCALCULATED)
    for (row, column), fault in faults.items():
        rows[row][column] = Broken(f"cell {address(row, column)} {fault}")
    for top, left, bottom, right in survey.merged:
        if top >= survey.rows or left >= survey.columns:
            continue
        first = rows[top][left]
        if is_blank(first) or isinstance(first, Merged):
            continue
        for row in range(top, min(bottom + 1, survey.rows)):
            for column in range(left, min(right + 1, survey.columns)):
                reason = (
                    f"cell {address(row, column)} is merged with {address(top, left)} (unmerge it)"
                )
                rows[row][column] = Merged(reason)
        rows[top][left] = first


@contextlib.contextmanager
def _refusing() -> Iterator[None]:
    """Turns whatever a damaged workbook raises, a Rust panic included, into a refusal."""
    try:
        yield
    except (Unreadable, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise Unreadable(f"it cannot be read as a workbook: {error}") from None
