"""Numbers as people write them, with the decimal mark decided for a whole table."""

import re
from collections.abc import Iterable
from decimal import Decimal

from gridwright.tables import options
from gridwright.tables.findings import quote

POINT, COMMA = "point", "comma"
_SPACES = " \u00a0\u202f\u2009'\u2019"


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{group}{_SPACES}])\d{{3}}(?:(?P=group)\d{{3}})*"
    number = (
        rf"(?:{grouped})(?:[{mark}]\d*)?|(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d{{1,3}})?"
    )
    return re.compile(rf"(?P<sign>[+\-\u2212]?)(?P<number>{number})\s*(?P<percent>%?)", re.ASCII)


_PATTERNS = {POINT: _pattern(".", ","), COMMA: _pattern(",", ".")}


class Numbers:
    """1.234 and 1,234 each have two readings; any cell with only one decides for the table."""

    def __init__(self, texts: Iterable[str], prefers_point: bool) -> None:
        chosen = options.current().decimal
        self._witnesses: dict[str, str] = {}
        texts = [text.strip() for text in texts if "," in text or "." in text]
        # The usual file has no comma in any number, and so nothing to decide.
        if prefers_point and chosen != COMMA and not any("," in text for text in texts):
            self.mark: str | None = POINT
            return
        for text in texts:
            fitting = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if len(fitting) == 1:
                self._witnesses.setdefault(fitting[0], text)
        self.mark = next(iter(self._witnesses)) if len(self._witnesses) == 1 else chosen

    def plain(self, text: str, allow_percent: bool) -> str:
        """The number with a decimal point and no separators; any other text comes back as it is."""
        marks = [self.mark] if self.mark else [POINT, COMMA]
        matches = {mark: match for mark in marks if (match := _PATTERNS[mark].fullmatch(text))}
        if not matches:
            return text
        if not self.mark and ("." in text or "," in text):
            raise ValueError(f"found {quote(text)}; {self._doubt()}")
        match = next(iter(matches.values()))
        number = match["number"].replace(match["group"] or " ", "")
        number = ("-" if match["sign"] in ("-", "\u2212") else "") + number.replace(",", ".")
        if not match["percent"]:
            return number
        if not allow_percent:
            raise ValueError(f"found {quote(text)}; this is not a share, so it takes no percentage")
        return str(Decimal(number) / 100)

    def _doubt(self) -> str:
        if self._witnesses:
            both = " and ".join(map(quote, self._witnesses.values()))
            return f"the table mixes decimal marks, as in {both}; use one throughout"
        return (
            "it is ambiguous whether that mark is a decimal or a thousands separator; "
            "pass --decimal point or --decimal comma"
        )
