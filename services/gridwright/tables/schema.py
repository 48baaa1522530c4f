"""The tables, columns and settings that a proto message declares."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from gridwright.tables.cells import Scalar, parse_cell
from gridwright.tables.findings import SETTINGS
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


@dataclass(frozen=True)
class TableSchema:
    name: str
    columns: dict[str, Column]
    required: bool
    key: tuple[str, ...]
    is_expected: bool


@dataclass(frozen=True)
class Schema:
    tables: dict[str, TableSchema]
    settings: dict[str, Column]


def schema_of(message_type: type[Message]) -> Schema:
    """Read the schema from an instance or plan message's annotations."""
    return _schema(message_type.DESCRIPTOR)


@cache
def _schema(descriptor: Any) -> Schema:
    tables, settings = {}, {}
    for field in descriptor.fields:
        columns = {column.name: _column(column) for column in field.message_type.fields}
        if field.name == SETTINGS:
            settings = columns
        else:
            rule = field.GetOptions().Extensions[schema_pb2.table]
            tables[field.name] = TableSchema(
                field.name, columns, rule.required, tuple(rule.key), rule.expected
            )
    return Schema(tables, settings)


def _column(field: Any) -> Column:
    is_map = field.message_type is not None
    value = field.message_type.fields_by_name["value"] if is_map else field
    rule = field.GetOptions().Extensions[schema_pb2.column]
    return Column(field.name, _TYPES[value.type], rule, is_map)
