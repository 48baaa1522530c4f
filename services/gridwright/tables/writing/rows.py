"""A plain table of cells, and a message's tables in that form."""

from collections.abc import Sequence
from dataclasses import dataclass

from google.protobuf.message import Message

from gridwright.tables.cells.scalars import Scalar
from gridwright.tables.schema import schema_of

Cell = Scalar | None


@dataclass(frozen=True)
class Rows:
    """A plain table, for a file or a page."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def records(self) -> list[dict[str, Cell]]:
        """One dict for each row."""
        return [dict(zip(self.header, row, strict=True)) for row in self.rows]


def table_rows(message: Message, name: str) -> Rows:
    """One table of a message, with None for blank cells and map columns spread out."""
    columns = schema_of(type(message)).tables[name].columns.values()
    rows = getattr(message, name)
    plain = [column.name for column in columns if not column.is_map]
    spread = [
        (column.name, key)
        for column in columns
        if column.is_map
        for key in sorted({key for row in rows for key in getattr(row, column.name)})
    ]
    cells = [
        [getattr(row, column) if row.HasField(column) else None for column in plain]
        + [getattr(row, column).get(key) for column, key in spread]
        for row in rows
    ]
    return Rows(plain + [key for _, key in spread], cells)
