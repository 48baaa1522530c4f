"""What is known of a sheet before its values are read. Rows and columns count from 0."""

from dataclasses import dataclass, field
from typing import Protocol

from gridwright.tables.sources.grid import MAX_CELLS, require_size

ERROR = "holds a spreadsheet error"
UNCALCULATED = "holds a formula that was never calculated (open the file, recalculate and save it)"


@dataclass
class Survey:
    rows: int = 0
    columns: int = 0
    filled: int = 0
    faults: dict[tuple[int, int], str] = field(default_factory=dict)
    formulas: set[tuple[int, int]] = field(default_factory=set)
    placeholders: tuple[object, ...] = ("",)
    """What a cell of `formulas` reads as if it was never calculated."""
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)
    """The top, left, bottom and right of each range."""
    hidden_rows: list[range] = field(default_factory=list)
    """Those that are hidden by hand or by a filter."""
    hidden_columns: list[range] = field(default_factory=list)

    def reach(self, row: int, column: int, cells: int = 1) -> None:
        """Count filled cells, the last of which is at this place."""
        self.filled += cells
        if row >= self.rows or column >= self.columns:
            self.rows, self.columns = max(self.rows, row + 1), max(self.columns, column + 1)
            if self.filled > MAX_CELLS:
                self.require_size()

    @property
    def is_sparse(self) -> bool:
        """Whether a few stray cells make the sheet far larger than its table."""
        return self.rows * self.columns > 100_000 + 20 * self.filled

    def require_size(self) -> None:
        require_size(self.rows, self.rows * self.columns)


class Surveyor(Protocol):
    @property
    def data(self) -> bytes:
        """The file to take the values from, which a survey may replace with a mended one."""

    def survey(self, sheet: str) -> Survey: ...


def address(row: int, column: int) -> str:
    return f"{_letters(column)}{row + 1}"


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)
