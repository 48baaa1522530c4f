"""A message's tables as columns of arrays, with a way to refuse what is in them."""

from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from google.protobuf.message import Message
from numpy.typing import NDArray

from gridwright.tables.cells.marks import loose_numbers
from gridwright.tables.cells.numbers import POINT
from gridwright.tables.findings import SETTINGS, Findings, quote
from gridwright.tables.schema import TableSchema, schema_of

M = TypeVar("M", bound=Message)


class Table:
    """One table, by column. A blank cell takes the default that the schema declares."""

    def __init__(self, schema: TableSchema, tables: "Tables[Any]") -> None:
        self.schema = schema
        self._tables = tables
        self._rows = getattr(tables.message, schema.name)
        self._cells: dict[str, list[Any]] = {}
        self._given: dict[str, NDArray[np.bool_]] = {}
        self._indexes: dict[str, NDArray[np.int64]] = {}

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def findings(self) -> Findings:
        """Where the errors and warnings of all tables go."""
        return self._tables.findings

    def cells(self, column: str) -> list[Any]:
        """The values as given, with None for blank cells."""
        if column not in self._cells:
            self._cells[column] = [
                getattr(row, column) if row.HasField(column) else None for row in self._rows
            ]
        return self._cells[column]

    def maps(self, column: str) -> list[Mapping[str, Any]]:
        """For a column that collects further ones: each row's cells by their names."""
        return [getattr(row, column) for row in self._rows]

    def given(self, column: str) -> NDArray[np.bool_]:
        """Which cells are filled."""
        if column not in self._given:
            filled = [cell not in (None, "") for cell in self.cells(column)]
            self._given[column] = np.array(filled, dtype=np.bool_)
        return self._given[column].copy()

    def text(self, column: str) -> list[str]:
        """Texts; blank with no default is the empty string."""
        return self._filled(column, "")

    def number(self, column: str, blank: float = np.nan) -> NDArray[np.float64]:
        """Numbers; blank with no default is `blank`."""
        return np.array(self._filled(column, blank), dtype=np.float64)

    def whole(self, column: str, blank: int = -1) -> NDArray[np.int64]:
        """Whole numbers; blank with no default is `blank`."""
        return np.array(self._filled(column, blank), dtype=np.int64)

    def flag(self, column: str) -> NDArray[np.bool_]:
        """Flags; blank with no default is false."""
        return np.array(self._filled(column, False), dtype=np.bool_)

    def index(self, column: str) -> NDArray[np.int64]:
        """For a column with `refers_to`: the first row there with each value, or -1."""
        if column not in self._indexes:
            self._indexes[column] = self._look_up(column)
        return self._indexes[column].copy()

    def _look_up(self, column: str) -> NDArray[np.int64]:
        table, target = self.target(column)
        first: dict[Any, int] = {}
        for row, value in enumerate(table.cells(target)):
            if value not in (None, ""):
                first.setdefault(value, row)
        return np.array([first.get(cell, -1) for cell in self.cells(column)], dtype=np.int64)

    def as_numbers(
        self, texts: Sequence[str | None], column: str = ""
    ) -> list[float | None] | None:
        """Texts of this table, such as one column of a map, as numbers; None if any is no number.

        A blank is None. If nothing decides the decimal mark, the table is refused.
        """
        origin = self._tables.findings.origins.get(self.schema.name)
        try:
            return loose_numbers(texts, origin.mark if origin else POINT)
        except ValueError as error:
            self.error(str(error), column=column)
            return None

    def target(self, column: str) -> tuple["Table", str]:
        """The table and column that a column refers to."""
        table, _, target = self.schema.columns[column].rule.refers_to.partition(".")
        return (self._tables.parent or self._tables)[table], target

    def line(self, row: int) -> int:
        """The number by which the user knows this row."""
        return self._tables.findings.line(self.schema.name, row)

    def is_unreadable(self, column: str) -> bool:
        """Whether this whole column was refused."""
        return self._tables.findings.is_refused(self.schema.name, None, column)

    def refuse(self, rows: int | NDArray[np.bool_], column: str, allowed: str) -> None:
        """Refuse a cell, or each cell of a mask: "found <value>; <allowed>"."""
        for row in np.flatnonzero(rows).tolist() if isinstance(rows, np.ndarray) else [int(rows)]:
            cell = self.cells(column)[row]
            found = "is blank" if cell in (None, "") else f"found {quote(cell)}"
            self.error(f"{found}; {allowed}", row, column)

    def error(self, message: str, row: int | None = None, column: str = "") -> None:
        """Refuse a cell, a row or the table, in words of the caller's own."""
        self._tables.findings.error(message, self.schema.name, row, column)

    def error_if_new(self, message: str, row: int | None = None, column: str = "") -> None:
        """As `error`, for what earlier releases accepted: stored tables only get a warning."""
        self._tables.findings.error_if_new(message, self.schema.name, row, column)

    def is_added(self, row: int) -> bool:
        """Whether a row was typed for this run, and stands in no file."""
        return (self.schema.name, row) in self._tables.findings.added_rows

    def warn(
        self, message: str, row: int | None = None, column: str = "", *, minor: bool = False
    ) -> None:
        """Point out what is probably not meant; `minor` if it cannot change the answer."""
        self._tables.findings.warn(message, self.schema.name, row, column, minor=minor)

    def _filled(self, column: str, blank: Any) -> list[Any]:
        default = self.schema.columns[column].default
        fill = blank if default is None else default
        return [fill if cell is None else cell for cell in self.cells(column)]


class Tables(Generic[M]):
    """The tables of an instance or a plan.

    `message` is a copy in which blank settings hold their defaults. A plan's `parent` is the
    instance that its columns refer to.
    """

    def __init__(self, message: M, findings: Findings, parent: "Tables[Any] | None" = None) -> None:
        self.schema = schema_of(type(message))
        self.findings = findings
        self.parent = parent
        self.message = type(message)()
        self.message.CopyFrom(message)
        for name, column in self.schema.settings.items():
            settings = getattr(self.message, SETTINGS)
            if column.default is not None and not settings.HasField(name):
                setattr(settings, name, column.default)
        self._tables = {name: Table(table, self) for name, table in self.schema.tables.items()}

    def __getitem__(self, name: str) -> Table:
        return self._tables[name]

    def setting_values(self) -> dict[str, Any]:
        """Every setting in force by name, with None for blank."""
        settings: Any = getattr(self.message, SETTINGS, None)
        return {
            name: getattr(settings, name) if settings.HasField(name) else None
            for name in self.schema.settings
        }

    def refuse_setting(self, name: str, allowed: str) -> None:
        """Refuse a setting: "found <value>; <allowed>"."""
        value = self.setting_values()[name]
        found = "is blank" if value is None else f"found {quote(value)}"
        self.findings.error(f"{found}; {allowed}", SETTINGS, column=name)
