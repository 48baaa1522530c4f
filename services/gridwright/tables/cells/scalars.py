"""The text of one cell as a typed value."""

import math
import re

from gridwright.tables.findings import quote

Scalar = str | float | int | bool

_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
LARGEST_WHOLE = 2**53


def parse_cell(text: str, kind: type) -> Scalar:
    """Read plain text as a str, float, int or bool; a `ValueError` says what is allowed."""
    if kind is str:
        return text
    if kind is bool:
        if text.lower() not in _FLAGS:
            raise ValueError(f"found {quote(text)}; must be 0 or 1, true or false, yes or no")
        return _FLAGS[text.lower()]
    if not _NUMBER.fullmatch(text) or not math.isfinite(number := float(text)):
        raise ValueError(f"found {quote(text)}; must be a finite number")
    if kind is float:
        return number
    if not number.is_integer() or abs(number) > LARGEST_WHOLE:
        raise ValueError(f"found {quote(text)}; must be a whole number")
    return int(number)


def format_cell(value: Scalar | None) -> str:
    """The shortest text that `parse_cell` reads back as the same value."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return str(value)
