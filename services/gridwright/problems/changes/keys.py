"""Keys as they are typed: `device=breaker,section=s8`.

A value that holds a comma, a bracket, a double quote or `=` stands in double quotes, and a double
quote within it is doubled, as in a CSV file.
"""

import re
from collections.abc import Collection, Mapping

from gridwright.tables.findings import quote, suggest
from gridwright.tables.sources.grid import normalise

__all__ = ["QUOTED", "key_text", "parse_key", "quoted", "unquoted"]

QUOTED = r'"(?:[^"]|"")*"'
_NEEDS_QUOTES = re.compile(r'[,\[\]"=]|^\s|\s$')
# A bare value ends at the comma before the next `name=`, so `min=1,5` is one pair.
_PAIR = re.compile(
    rf'(?P<name>[^,="]+)=\s*(?P<value>{QUOTED}|(?![\s"]).*?)\s*(?:,(?=[^,="]+=)|\Z)', re.DOTALL
)


def key_text(key: Mapping[str, str]) -> str:
    """The text that `parse_key` reads back as this key."""
    return ",".join(f"{column}={quoted(text)}" for column, text in key.items())


def parse_key(text: str, columns: Collection[str]) -> dict[str, str]:
    """Each column's text. A `ValueError` says what is wrong."""
    key: dict[str, str] = {}
    position = 0
    while position < len(text) or not key:
        if not (pair := _PAIR.match(text, position)):
            raise ValueError(
                f"found {quote(text[position:])}; write column=value, with commas between pairs "
                f"and double quotes around a value that holds one. "
                f"The columns are {', '.join(columns)}"
            )
        name = normalise(pair["name"])
        if name not in columns:
            raise ValueError(
                f"unknown column {quote(name)}; it must be one of {', '.join(columns)}"
                + suggest(name, columns)
            )
        if name in key:
            raise ValueError(f"the column {name} is given twice")
        key[name], position = unquoted(pair["value"]), pair.end()
    return key


def quoted(text: str) -> str:
    """A value, in double quotes if it needs them."""
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def unquoted(text: str) -> str:
    """A value without the quotes or spaces around it."""
    text = text.strip()
    return text[1:-1].replace('""', '"') if re.fullmatch(QUOTED, text) else text
