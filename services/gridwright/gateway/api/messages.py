"""Messages as plain JSON, and JSON as the fields of a message.

ProtoJSON is not used: it writes 64-bit numbers as text, and stops at the first error.
"""

import contextlib
import math
from collections.abc import Iterable, Mapping
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message
from starlette.datastructures import QueryParams

from gridwright.problems.result import from_struct
from gridwright.tables import Finding, InputError, format_cell, suggest
from gridwright.tables.findings import quote
from gridwright.tables.sources.grid import Unreadable
from gridwright.tables.sources.structured import parse_json
from gridwright.v1 import schema_pb2
from gridwright.v1.instances_pb2 import ReadDetails

TIMESTAMP, STRUCT = "google.protobuf.Timestamp", "google.protobuf.Struct"
JSON_TYPES = {
    FieldDescriptor.TYPE_STRING: "string",
    FieldDescriptor.TYPE_BOOL: "boolean",
    FieldDescriptor.TYPE_DOUBLE: "number",
    FieldDescriptor.TYPE_INT32: "integer",
    FieldDescriptor.TYPE_INT64: "integer",
    FieldDescriptor.TYPE_UINT32: "integer",
    FieldDescriptor.TYPE_UINT64: "integer",
    FieldDescriptor.TYPE_BYTES: "string",
}
_KINDS = {"string": "text", "boolean": "true or false", "number": "a number"}
_FLAGS = {"true": True, "1": True, "false": False, "0": False}
_MAX_TEXT_LENGTH = 4096


def is_map(field: Any) -> bool:
    return bool(field.message_type and field.message_type.GetOptions().map_entry)


def rule_of(field: Any) -> schema_pb2.ColumnRule:
    rule: schema_pb2.ColumnRule = field.GetOptions().Extensions[schema_pb2.column]
    return rule


def shown_fields(descriptor: Any) -> list[Any]:
    """The fields that JSON has. Where each row stood in its file is for the services alone."""
    return [field for field in descriptor.fields if field.message_type != ReadDetails.DESCRIPTOR]


def to_json(message: Any) -> Any:
    """Every field by its proto name, with null for what is unset, and RFC 3339 times."""
    if message.DESCRIPTOR.full_name == TIMESTAMP:
        return message.ToJsonString()
    if message.DESCRIPTOR.full_name == STRUCT:
        return from_struct(message)
    content: dict[str, Any] = {}
    for field in shown_fields(message.DESCRIPTOR):
        value = getattr(message, field.name)
        if is_map(field):
            content[field.name] = {key: _plain(value[key]) for key in sorted(value)}
        elif field.is_repeated:
            content[field.name] = [_plain(item) for item in value]
        elif field.has_presence and not message.HasField(field.name):
            content[field.name] = None
        else:
            content[field.name] = _plain(value)
    return content


def _plain(value: Any) -> Any:
    if isinstance(value, Message):
        return to_json(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def parse_body(data: bytes, message_type: type[Message]) -> dict[str, Any]:
    """The fields that a JSON object gives; raises `InputError` with all that is wrong."""
    try:
        content = parse_json(data)
    except Unreadable as error:
        raise InputError(f"the body: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"the body: found {quote(content)}; must be a JSON object")
    return _fields(content, message_type, "field")


def parse_query(query: QueryParams, message_type: type[Message]) -> dict[str, Any]:
    """The fields that a query string gives. A blank parameter counts as absent."""
    fields = message_type.DESCRIPTOR.fields_by_name
    content: dict[str, Any] = {}
    for name in query:
        texts = [text for text in query.getlist(name) if text]
        if name in fields and fields[name].is_repeated:
            content[name] = texts
        elif len(texts) > 1:
            raise InputError(f"the parameter {quote(name)} is given twice")
        else:
            content[name] = _from_text(texts[0], fields.get(name)) if texts else None
    return _fields(content, message_type, "parameter")


def parse_labels(texts: Iterable[str]) -> dict[str, str]:
    """The values of a repeated parameter `label`."""
    labels: dict[str, str] = {}
    for text in texts:
        key, sign, value = text.partition("=")
        if not (key and sign) or key in labels:
            raise InputError(f"parameter label: found {quote(text)}; must be KEY=VALUE, once a key")
        labels[key] = value
    return labels


def _from_text(text: str, field: Any) -> Any:
    kind = field and JSON_TYPES[field.type]
    with contextlib.suppress(ValueError):
        if kind in ("integer", "number"):
            return int(text) if kind == "integer" else float(text)
    return _FLAGS.get(text.lower(), text) if kind == "boolean" else text


def _fields(content: Mapping[str, Any], message_type: type[Message], noun: str) -> dict[str, Any]:
    fields = message_type.DESCRIPTOR.fields_by_name
    takes = f"it must be one of {', '.join(fields)}" if fields else "none is taken here"
    errors = [
        Finding(f"unknown {noun} {quote(name)}; {takes}{suggest(name, fields)}")
        for name in content
        if name not in fields
    ]
    values = {}
    for name, field in fields.items():
        try:
            if content.get(name) is not None:
                values[name] = _value(content[name], field)
            elif rule_of(field).required:
                raise ValueError("it is required")
        except ValueError as error:
            errors.append(Finding(f"{noun} {name}: {error}"))
    if errors:
        raise InputError(errors)
    return values


def _value(value: Any, field: Any) -> Any:
    if is_map(field):
        # Text is read as if it were typed in a cell. A number is exact as it is.
        return _row(value)
    if not field.is_repeated:
        return _scalar(value, field)
    if not isinstance(value, list):
        raise ValueError(f"found {quote(value)}; must be a list")
    return [_row(item) if field.message_type else _scalar(item, field) for item in value]


def _row(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"found {quote(value)}; must be an object")
    for key, cell in value.items():
        if isinstance(cell, dict | list):
            raise ValueError(f"found {quote(cell)} for {quote(key)}; must be text or a number")
        _require_text(key)
        _require_text(str(cell))
    return value


def _scalar(value: Any, field: Any) -> Any:
    kind, rule = JSON_TYPES[field.type], rule_of(field)
    is_number = type(value) in (int, float) and abs(value) < 2**63
    fits = {
        "string": isinstance(value, str),
        "boolean": isinstance(value, bool),
        "number": is_number,
        "integer": is_number and value == int(value),
    }
    if not fits[kind]:
        raise ValueError(f"found {quote(value)}; must be {_KINDS.get(kind, 'a whole number')}")
    if kind == "string":
        _require_text(value)
    if rule.choices and value not in rule.choices:
        raise ValueError(f"found {quote(value)}; must be one of {', '.join(rule.choices)}")
    if rule.HasField("min") and value < rule.min:
        raise ValueError(f"found {quote(value)}; must be at least {format_cell(rule.min)}")
    largest = 2**31 - 1 if field.type == FieldDescriptor.TYPE_INT32 else math.inf
    if is_number and value > (limit := rule.max if rule.HasField("max") else largest):
        raise ValueError(f"found {quote(value)}; must be at most {format_cell(limit)}")
    return int(value) if kind == "integer" else value


def _require_text(text: str) -> None:
    if len(text) > _MAX_TEXT_LENGTH:
        raise ValueError(f"found {quote(text)}; must have at most {_MAX_TEXT_LENGTH} characters")
    try:
        text.encode()
    except UnicodeError:
        raise ValueError(f"found {quote(text)}; must be valid Unicode") from None
