"""Warns of names that are probably no data: totals, footnotes and labels with a typing slip."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from gridwright.tables.cells import words
from gridwright.tables.findings import Findings, fold, quote
from gridwright.tables.labels import Cells, Place, naming_columns, references
from gridwright.tables.schema import Schema

_MAY_BE_TOTAL = re.compile("tota|s[ou]m", re.IGNORECASE)
_FOOTNOTE = re.compile(r"[*#†(\[]|.*:( |$)|(\S+ ){3}|(\S+ )+\S+\.$")
"""It begins with a sign, has a colon, has four words, or is a sentence."""
_MAX_COMPARED_LABELS = 100
_MIN_WORD_LENGTH = 4
"""In a shorter word, one letter more or less makes another word."""


def warn_of_strays(schema: Schema, cells: Cells, findings: Findings) -> None:
    """An id that other rows refer to is a real thing, whatever its name."""
    places, links = list(naming_columns(schema, cells)), list(references(schema, cells))
    labels: dict[str, list[Place]] = defaultdict(list)
    for place in places:
        table, column = place
        values = cells[table][column]
        doubted = _totals(values) | _footnotes(values, cells[table], column)
        users = [source for source, target in links if target == place]
        used = {value for t, c in users for value in cells[t][c]} if doubted else set()
        for row, kind in sorted(doubted.items()):
            if values[row] not in used:
                message = f"{quote(values[row])} looks like {kind}, but is read as data"
                findings.warn(message, table, row)
        labels[column].append(place)
    for column, group in labels.items():
        # Where a table lists the things, their ids may be as alike as they please.
        if f"{column}s" not in cells and all(schema.tables[t].key != (column,) for t, _ in group):
            _warn_of_slips(group, cells, findings)


def _totals(values: list[str | None]) -> dict[int, str]:
    if not _MAY_BE_TOTAL.search(" ".join(filter(None, values))):
        return {}
    return {
        row: "a row of totals"
        for row, text in enumerate(values)
        if text and _MAY_BE_TOTAL.search(text) and words.TOTAL.search(words.bare(text))
    }


def _footnotes(
    values: list[str | None], columns: Mapping[str, list[Any]], own: str
) -> dict[int, str]:
    """Rows that hold nothing but a sentence, below one that holds more."""
    others = [column for name, column in columns.items() if name != own]
    found: dict[int, str] = {}
    for row in reversed(range(len(values))):
        if any(column[row] is not None for column in others):
            return found
        if _FOOTNOTE.match(values[row] or ""):
            found[row] = "a footnote"
    return {} if len(found) == len(values) else found


def _warn_of_slips(places: list[Place], cells: Cells, findings: Findings) -> None:
    counts = Counter(text for table, column in places for text in cells[table][column] if text)
    if len(counts) > _MAX_COMPARED_LABELS:
        return
    for (usual, _), (rare, _) in itertools.combinations(counts.most_common(), 2):
        if _is_slip(fold(usual), fold(rare)):
            table, column = next((t, c) for t, c in places if rare in cells[t][c])
            message = f"{quote(rare)} is very like {quote(usual)}, but is read as another {column}"
            findings.warn(message, table, cells[table][column].index(rare), column)


def _is_slip(first: str, second: str) -> bool:
    """Whether a letter within a word is missing or wrong, or two have changed places."""
    start = _common_length(first, second)
    end = _common_length(first[start:][::-1], second[start:][::-1])
    one, other = first[start : len(first) - end], second[start : len(second) - end]
    is_swap = len(one) == 2 and one == other[::-1]
    if not (one + other).isalpha() or not (is_swap or max(len(one), len(other)) == 1):
        return False
    before = re.split(r"[\W\d_]", first[:start])[-1]
    after = re.split(r"[\W\d_]", first[len(first) - end :])[0]
    is_within = before and (after or is_swap)  # The first or last letter often numbers a series.
    return bool(is_within) and len(before + max(one, other, key=len) + after) >= _MIN_WORD_LENGTH


def _common_length(first: str, second: str) -> int:
    """How many characters both begin with."""
    differing = (i for i, (a, b) in enumerate(zip(first, second, strict=False)) if a != b)
    return next(differing, min(len(first), len(second)))
