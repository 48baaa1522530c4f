"""The literal tables of a MATLAB case file, read as text. Nothing in the file is run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from gridwright.tables.findings import quote

_TOKEN = re.compile(
    r"""
      (?P<block>^[ \t]*%\{[ \t]*\n(?s:.*?)(?:^[ \t]*%\}[ \t]*$|\Z))
    | (?P<space>[ \t\f\v]+|\.\.\.[^\n]*\n?)
    | (?P<comment>%[^\n]*)
    | (?P<text>'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*")
    | (?P<number>[+-]?(?:(?:\d+(?:\.(?!\.\.)\d*)?|\.\d+)(?:[eE][+-]?\d+)?|Inf|inf|NaN|nan)
        (?=[\s,;\]}%]|\.\.\.|\Z))
    | (?P<mark>[\n,;=\[\]{}])
    | (?P<word>[^\s,;=\[\]{}%]+|\s)
    """,
    re.VERBOSE | re.MULTILINE | re.ASCII,
)
_FIELD = re.compile(r"[A-Za-z]\w*((?:\.[A-Za-z]\w*)+)", re.ASCII)
_COLUMN_NAMES = "%column_names%"
_ENDS = ("\n", ";", ",", "")


class MatlabError(ValueError):
    def __init__(self, message: str, line: int) -> None:
        super().__init__(message)
        self.line = line


@dataclass
class Field:
    """The value given to one field of the case. A scalar is one row of one cell."""

    line: int
    column_names: list[str]
    rows: list[list[float | str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)
    """Where in the text each row of a table starts."""
    start: int = 0
    """Where the statement starts."""
    end: int = 0
    """Where its closing bracket stands."""


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    start: int


def parse(source: str) -> dict[str, Field]:
    """Each field that the file assigns, by name. Any other statement raises `MatlabError`."""
    fields: dict[str, Field] = {}
    tokens = _tokens(source)
    column_names = []
    while (token := next(tokens)).kind != "end":
        if token.kind == "names":
            column_names = token.text.removeprefix(_COLUMN_NAMES).split()
        elif token.text == "function" and not fields:
            while next(tokens).text not in ("\n", ";", ""):
                pass
        elif token.text not in (*_ENDS, "end", "return"):
            name = _assigned_name(token, next(tokens))
            if name in fields:
                raise MatlabError(
                    f"{name} is set again after line {fields[name].line}; it may be set only once",
                    token.line,
                )
            fields[name] = Field(token.line, column_names, start=token.start)
            _read_value(tokens, fields[name])
            column_names = []
    return fields


def cell_span(source: str, row_start: int, index: int) -> tuple[int, int]:
    """Where in the text one cell of a row stands."""
    cells = (token for token in _tokens(source, row_start) if token.text != ",")
    token = next(islice(cells, index, None))
    return token.start, token.start + len(token.text)


def _tokens(source: str, start: int = 0) -> Iterator[_Token]:
    line = 1
    for match in _TOKEN.finditer(source, start):
        kind = match.lastgroup or ""
        text = match.group()
        if text.startswith(_COLUMN_NAMES):
            yield _Token("names", text, line, match.start())
        elif kind not in ("block", "space", "comment"):
            yield _Token(kind, text, line, match.start())
        line += text.count("\n")
    while True:
        yield _Token("end", "", line, len(source))


def _assigned_name(target: _Token, following: _Token) -> str:
    match = _FIELD.fullmatch(target.text)
    if match is None or following.text != "=":
        raise MatlabError(
            f"found a statement that starts with {quote(target.text)}; the file is not run, so "
            "it may only set whole fields, as in mpc.bus = [...]. If it computes or alters its "
            "tables, load it in MATPOWER and write it out with savecase",
            target.line,
        )
    return match[1][1:]


def _read_value(tokens: Iterator[_Token], value: Field) -> None:
    first = next(tokens)
    if first.text in ("[", "{"):
        _read_rows(tokens, value, "]" if first.text == "[" else "}")
    else:
        value.rows = [[_cell(first)]]
        value.lines = [first.line]
    if (following := next(tokens)).text not in _ENDS:
        raise _not_literal(following)


def _read_rows(tokens: Iterator[_Token], value: Field, closing: str) -> None:
    is_new_row = True
    while (token := next(tokens)).text != closing:
        if token.kind == "end":
            raise MatlabError(f"this table is never closed with {closing}", value.line)
        if token.text in ("\n", ";"):
            is_new_row = True
        elif token.text != "," and token.kind != "names":
            if is_new_row:
                value.rows.append([])
                value.lines.append(token.line)
                value.starts.append(token.start)
            value.rows[-1].append(_cell(token))
            is_new_row = False
    value.end = token.start


def _cell(token: _Token) -> float | str:
    if token.kind == "number":
        return float(token.text)
    if token.kind == "text":
        return token.text[1:-1]
    raise _not_literal(token)


def _not_literal(token: _Token) -> MatlabError:
    found = quote(token.text) if token.text.strip() else "nothing"
    return MatlabError(
        f"found {found}; a value must be a plain number or quoted text, not an expression",
        token.line,
    )
