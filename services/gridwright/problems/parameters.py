"""Typed parameters of algorithms, generators, importers and simulations.

A parameter class is a frozen dataclass whose fields are int, float, bool or str, or one of those
or None. Each field has a default.
"""

import dataclasses
import logging
import re
import typing
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from gridwright.problems.changes.typed import with_point
from gridwright.tables import Finding, InputError, format_cell, parse_cell, suggest
from gridwright.tables.options import Mark
from gridwright.v1.result_pb2 import ParameterInfo

LOGGER = logging.getLogger(__name__)
T = TypeVar("T")
_TYPES: dict[str, type] = {kind.__name__: kind for kind in (int, float, bool, str)}


@dataclasses.dataclass(frozen=True)
class NoParameters:
    """For whatever takes none."""


def parameter(
    default: T,
    help: str,
    *,
    min: float | None = None,
    max: float | None = None,
    choices: Sequence[str] = (),
) -> T:
    """Declare a field of a parameter class, with its meaning and the values allowed."""
    metadata = {"help": help, "min": min, "max": max, "choices": choices}
    return dataclasses.field(default=default, metadata={"parameter": metadata})


def declare(parameters: type) -> list[ParameterInfo]:
    """A parameter class as data, so that values can be checked without importing it."""
    hints = typing.get_type_hints(parameters)
    declared = []
    for field in dataclasses.fields(parameters):
        hint = hints[field.name]
        kinds = [kind for kind in typing.get_args(hint) or [hint] if kind is not type(None)]
        if len(kinds) != 1 or kinds[0] not in _TYPES.values():
            raise TypeError(f"parameter {field.name} must be an int, float, bool or str")
        if field.default is dataclasses.MISSING:
            raise TypeError(f"parameter {field.name} needs a default")
        default = None if field.default is None else format_cell(field.default)
        rules = field.metadata.get("parameter", {})
        declared.append(
            ParameterInfo(name=field.name, type=kinds[0].__name__, default=default, **rules)
        )
    return declared


def resolve(
    declared: Iterable[ParameterInfo], given: Mapping[str, str], settings: Collection[str] = ()
) -> dict[str, Any]:
    """Every parameter's value, given or default; raises `InputError` with all that is wrong.

    `settings` are the names of the problem's settings, which are easily taken for parameters.
    """
    known = {info.name: info for info in declared}
    takes = f"it must be one of {', '.join(known)}" if known else "none is taken here"
    errors = [
        Finding(f"unknown parameter {name!r}; it is a setting, so use --set {name}={text}")
        if name in settings
        else Finding(f"unknown parameter {name!r}; {takes}{suggest(name, known)}")
        for name, text in given.items()
        if name not in known
    ]
    values: dict[str, Any] = {}
    for name, info in known.items():
        text = given.get(name, "").strip()
        try:
            if text:
                values[name] = _checked(info, text)
            elif info.HasField("default"):
                values[name] = parse_cell(info.default, _TYPES[info.type])
            else:
                values[name] = None
        except ValueError as error:
            errors.append(Finding(f"parameter {name}: {error}"))
    if errors:
        raise InputError(errors)
    return values


def construct(parameters: type[T], given: Mapping[str, str], settings: Collection[str] = ()) -> T:
    """An object of a parameter class, from values as they were typed."""
    values = resolve(declare(parameters), given, settings)
    try:
        return parameters(**values)
    except ValueError as error:
        raise InputError(str(error)) from None


def with_points(
    declared: Iterable[ParameterInfo],
    typed: Mapping[str, str],
    mark: Mark | None,
    *,
    is_form: bool = False,
) -> dict[str, str]:
    """Values that were typed beside files with this decimal mark, as `resolve` takes them.

    A script may have printed 1.025, so that keeps its point, with a logged warning. In a form it
    is refused, as 1.200 is everywhere.
    """
    numeric = {info.name for info in declared if info.type in ("int", "float")}
    values = dict(typed)
    for name in filter(numeric.__contains__, typed):
        try:
            values[name] = with_point(typed[name].strip(), mark)
        except ValueError as error:
            text = typed[name].strip()
            if is_form or format_cell(parse_cell(text, float)) != text:
                raise InputError(f"parameter {name}: {error}") from None
            LOGGER.warning("parameter %s: %s. It is read with a decimal point", name, error)
    return values


def _checked(info: ParameterInfo, text: str) -> Any:
    if info.type == "int" and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
        raise ValueError(f"found {text}; write a whole number without a thousands mark")
    value: Any = parse_cell(text, _TYPES[info.type])
    if info.choices and value not in info.choices:
        raise ValueError(f"found {text!r}; must be one of {', '.join(info.choices)}")
    if info.HasField("min") and value < info.min:
        raise ValueError(f"found {text}; must be at least {format_cell(info.min)}")
    if info.HasField("max") and value > info.max:
        raise ValueError(f"found {text}; must be at most {format_cell(info.max)}")
    return value
