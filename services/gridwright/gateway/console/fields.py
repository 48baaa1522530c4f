"""The fields of the console's forms, made from schemas and declarations."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gridwright.problems.base import Problem
from gridwright.problems.changes.typed import with_mark, with_point
from gridwright.report.headings import heading
from gridwright.tables import parse_cell
from gridwright.tables.comments import comment
from gridwright.tables.errors import InputError
from gridwright.tables.findings import SETTINGS
from gridwright.tables.options import Mark
from gridwright.tables.schema import schema_of
from gridwright.v1.result_pb2 import AlgorithmInfo

_FLAG_CHOICES = (("true", "yes"), ("false", "no"))
_PLAINLY_DECIMAL_COMMA = re.compile(r"\d+,\d{1,2}")
"""Files may have a decimal comma although nobody chose it. Three digits could be thousands."""


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    value: str = ""
    help: str = ""
    placeholder: str = ""
    choices: Sequence[tuple[str, str]] = ()
    """Each option's value and text. Without any, the field takes text."""


def setting_fields(
    problem: Problem[Any, Any], values: Mapping[str, str], mark: Mark | None
) -> list[Field]:
    described = problem.instance_message.DESCRIPTOR.fields_by_name[SETTINGS].message_type
    assert described
    return [
        _field(
            f"setting.{name}",
            values.get(name, ""),
            comment(described.fields_by_name[name]),
            with_mark(column.default, mark),
            _FLAG_CHOICES if column.type is bool else [(c, c) for c in column.rule.choices],
        )
        for name, column in schema_of(problem.instance_message).settings.items()
    ]


def parameter_fields(algorithm: AlgorithmInfo, values: Mapping[str, str]) -> list[Field]:
    return [
        _field(
            f"parameter.{algorithm.name}.{info.name}",
            values.get(info.name, ""),
            info.help,
            info.default,
            _FLAG_CHOICES if info.type == "bool" else [(c, c) for c in info.choices],
        )
        for info in algorithm.parameters
    ]


def number(text: str, kind: type, label: str, mark: Mark | None, limit: float = math.inf) -> Any:
    """What was typed in a field that takes a plain number."""
    if mark is None and _PLAINLY_DECIMAL_COMMA.fullmatch(text):
        mark = "comma"
    try:
        value: Any = parse_cell(with_point(text, mark), kind)
    except ValueError as error:
        raise InputError(f"{label}: {error}") from None
    if value < 0 or value > limit:
        rule = "must not be negative" if value < 0 else f"must be at most {limit:,}"
        raise InputError(f"{label}: found {text}; {rule}")
    return value


def _field(
    name: str, value: str, about: str, default: str, choices: Sequence[tuple[str, str]]
) -> Field:
    if choices:
        known = dict(choices)
        blank = f"{known.get(default, default)} (default)" if default else "not set"
        choices = [("", blank), *choices, *([(value, value)] if value not in ("", *known) else [])]
    label = heading(name.rpartition(".")[2])
    return Field(name, label, value, about.replace("`", ""), default, choices)
