"""The tables, columns, settings and files that a proto message declares."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from gridwright.tables.cells.scalars import Scalar, parse_cell
from gridwright.tables.findings import IMPORT_NOTES, SETTINGS
from gridwright.v1 import schema_pb2

_TYPES: dict[int, type] = {
    FieldDescriptor.TYPE_STRING: str,
    FieldDescriptor.TYPE_DOUBLE: float,
    FieldDescriptor.TYPE_INT64: int,
    FieldDescriptor.TYPE_BOOL: bool,
}


@dataclass(frozen=True)
class Column:
    """A column or a setting. A map column collects further columns by name."""

    name: str
    type: type
    rule: schema_pb2.ColumnRule
    is_map: bool

    @property
    def default(self) -> Scalar | None:
        return parse_cell(self.rule.default, self.type) if self.rule.default else None

    @property
    def usual_size(self) -> tuple[float, float]:
        """The least and the greatest size that its numbers usually have."""
        low, high = (self.rule.usual or "0 to 1000").split(" to ")
        return float(low), float(high)

    @property
    def is_money(self) -> bool:
        is_named_so = not {"eur", "keur", "cost", "price"}.isdisjoint(self.name.split("_"))
        return self.rule.money or (is_named_so and self.type is float)

    @property
    def is_degrees(self) -> bool:
        return self.name.endswith(("latitude", "longitude"))

    @property
    def is_coordinate(self) -> bool:
        return self.is_degrees or self.name.removeprefix("end_") in ("x", "y", "x_km", "y_km")


@dataclass(frozen=True)
class TableSchema:
    name: str
    columns: dict[str, Column]
    required: bool
    key: tuple[str, ...]
    is_expected: bool


NOTES_TABLE = TableSchema(
    IMPORT_NOTES,
    {
        "note": Column("note", str, schema_pb2.ColumnRule(), is_map=False),
        "minor": Column("minor", bool, schema_pb2.ColumnRule(), is_map=False),
    },
    required=False,
    key=(),
    is_expected=False,
)
"""The table that may stand beside those of any instance."""


@dataclass(frozen=True)
class Schema:
    tables: dict[str, TableSchema]
    settings: dict[str, Column]
    files: dict[str, schema_pb2.FileRule] = field(default_factory=dict)


def schema_of(message_type: type[Message]) -> Schema:
    """Read the schema from an instance or plan message's annotations."""
    return _schema(message_type.DESCRIPTOR)


@cache
def _schema(descriptor: Any) -> Schema:
    tables, settings, files = {}, {}, {}
    for part in descriptor.fields:
        if part.type == FieldDescriptor.TYPE_BYTES:
            files[part.name] = part.GetOptions().Extensions[schema_pb2.file]
            continue
        columns = {column.name: _column(column) for column in part.message_type.fields}
        if part.name == SETTINGS:
            settings = columns
        else:
            rule = part.GetOptions().Extensions[schema_pb2.table]
            tables[part.name] = TableSchema(
                part.name, columns, rule.required, tuple(rule.key), rule.expected
            )
    return Schema(tables, settings, files)


def _column(part: Any) -> Column:
    is_map = part.message_type is not None
    value = part.message_type.fields_by_name["value"] if is_map else part
    rule = part.GetOptions().Extensions[schema_pb2.column]
    return Column(part.name, _TYPES[value.type], rule, is_map)
