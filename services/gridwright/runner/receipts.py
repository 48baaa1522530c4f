"""What a case uses that the first release did not know, and the proof that a run has seen it.

Protobuf skips the fields that it does not know. So a worker of an earlier release reads any
instance without complaint, and solves another case than the one that was asked.
"""

import hashlib
import importlib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from google.protobuf.message import Message

from gridwright import __version__
from gridwright.problems.loading import Case
from gridwright.problems.studying import STUDY
from gridwright.tables import InputError
from gridwright.tables.schema import Column, Schema, schema_of
from gridwright.v1.runner_pb2 import Receipt

FIRST_RELEASE = "0.1.0"
"""Its outcomes have no receipt. `first_release.json` holds what its first build, ad6d83f, knew."""
_EDITS, _SETTINGS = "edits", "settings"


def receipt_for(case: Case[Any, Any]) -> Receipt:
    """Says which case this release has read. Raises `InputError` if it cannot read all of it."""
    message = case.changed_message
    digest = hashlib.sha256(message.SerializeToString(deterministic=True)).hexdigest()
    features = [*([_EDITS] if case.edits else []), *_features(case.problem.name, message)]
    return Receipt(release=__version__, case=digest, features=features)


def features_of(case: Case[Any, Any]) -> list[str]:
    """The tables, files, columns, settings and choices in use that the first release lacked.

    They are named as in "pins", "circuits.kind" and "circuits.kind=dc".
    """
    return list(receipt_for(case).features)


def features_of_instance(problem: str, data: bytes) -> list[str]:
    """As `features_of`, for a serialized instance with no changes. It loads no problem's code."""
    return _features(problem, _message_type(problem).FromString(data))


def unknown_features(problem: str, features: Iterable[str]) -> list[str]:
    """Those that a later release has added."""
    return [feature for feature in features if feature not in _known_features(problem)]


def _features(problem: str, message: Message) -> list[str]:
    _require_known_fields(message)
    schema, old = schema_of(type(message)), _first_features(problem)
    filled = [name for name in (*schema.tables, *schema.files) if getattr(message, name)]
    used = set(filled)
    for table, columns in _columns_by_table(schema).items():
        part = getattr(message, table)
        rows = [part] if table == _SETTINGS else part
        for column in columns.values():
            name = f"{table}.{column.name}"
            if column.rule.choices or name not in old:
                used.update(_uses_of(name, column, rows, filled))
    return sorted(used - old)


def _uses_of(name: str, column: Column, rows: Sequence[Any], filled: list[str]) -> Iterator[str]:
    if column.is_map:
        is_given = any(getattr(row, column.name) for row in rows)
    else:
        is_given = any(row.HasField(column.name) for row in rows)
    default_matters = bool(rows) and column.rule.default_is_new_with in ("*", *filled)
    if is_given or default_matters:
        yield name
    if is_given and column.rule.choices:
        chosen = {getattr(row, column.name) for row in rows}
        yield from (f"{name}={choice}" for choice in column.rule.choices if choice in chosen)


def _require_known_fields(message: Message) -> None:
    known = type(message)()
    known.CopyFrom(message)
    known.DiscardUnknownFields()
    if known.ByteSize() != message.ByteSize():
        raise InputError(
            f"the instance has a table, column or setting that release {__version__} does not "
            "know; upgrade Gridwright, and all of its services"
        )


def _columns_by_table(schema: Schema) -> Mapping[str, Mapping[str, Column]]:
    tables = {name: table.columns for name, table in schema.tables.items()}
    return {_SETTINGS: schema.settings, **tables}


@cache
def _known_features(problem: str) -> frozenset[str]:
    schema = schema_of(_message_type(problem))
    known = {_EDITS, STUDY, *schema.tables, *schema.files}
    for table, columns in _columns_by_table(schema).items():
        for column in columns.values():
            name = f"{table}.{column.name}"
            known.update([name], (f"{name}={choice}" for choice in column.rule.choices))
    return frozenset(known)


@cache
def _first_features(problem: str) -> frozenset[str]:
    text = Path(__file__).with_name("first_release.json").read_text(encoding="utf-8")
    tables = json.loads(text).get(problem, {})
    return frozenset([*tables, *(f"{table}.{name}" for table in tables for name in tables[table])])


def _message_type(problem: str) -> type[Message]:
    module = importlib.import_module(f"gridwright.v1.{problem}_pb2")
    message_type: type[Message] = getattr(module, f"{problem.title()}Instance")
    return message_type
