"""One column's numbers as people write them. `marks` decides how 1.234 and 1,234 are read."""

import re
import statistics
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from typing import Literal

from gridwright.tables.cells.units import CURRENCY
from gridwright.tables.findings import quote
from gridwright.tables.schema import Column

POINT = "point"
COMMA = "comma"
MARKS = {POINT: ".", COMMA: ","}
DASHES = ("-", "\u2013", "\u2014", "\u2212")
AMBIGUITY = (
    "it is ambiguous whether that mark is a decimal or a thousands separator; "
    "pass --decimal point or --decimal comma"
)
_SPACES = " \u00a0\u202f\u2009'\u2019"
_SIGN = r"[+\-\u2212]?"
_AMBIGUOUS = re.compile(rf"^{_SIGN}[1-9]\d{{0,2}}[.,]\d{{3}}$", re.ASCII | re.MULTILINE)
_MONEY = re.compile(
    rf"(?P<sign>{_SIGN})\s*(?P<before>k?{CURRENCY})\s*(?P<number>.+?)(?:[.,]--?)?"
    rf"|(?P<amount>.+?)\s*(?P<after>k?{CURRENCY})",
    re.IGNORECASE,
)


def _number(mark: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{group}{_SPACES}])\d{{3}}(?:(?P=group)\d{{3}})*"
    number = (
        rf"(?:{grouped})(?:[{mark}]\d*)?|(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d{{1,3}})?"
    )
    return rf"(?P<sign>{_SIGN})(?P<number>{number})[ \u00a0\u202f]*(?P<percent>%?)"


_NUMBERS = {POINT: _number(".", ","), COMMA: _number(",", ".")}
_PATTERNS = {mark: re.compile(number, re.ASCII) for mark, number in _NUMBERS.items()}
_WITNESSES = {
    mark: re.compile(rf"^(?=.*[.,])(?!{_AMBIGUOUS.pattern}){number}$", re.ASCII | re.MULTILINE)
    for mark, number in _NUMBERS.items()
}
_SIMPLE = {
    mark: re.compile(rf"(?:(?:-?\d{{1,15}}+(?:[{sign}]\d{{1,20}}+)?+)?+\n)*+", re.ASCII)
    for mark, sign in MARKS.items()
}


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def split_currency(text: str) -> tuple[str, str]:
    """A number without its currency sign, with (5) and 5- written as -5; and that sign."""
    if len(text) > 100:
        return text, ""
    if text.startswith("(") and text.endswith(")"):
        number, currency = split_currency(text[1:-1].strip())
        return (f"-{number}", currency) if number[:1].isdigit() else (text, "")
    if text[-1:] == "-" and text[-2:-1].isdigit() and text[:1].isdigit():
        return f"-{text[:-1]}", ""
    if not (match := _MONEY.fullmatch(text)):
        return text, ""
    if match["after"]:
        return split_currency(match["amount"])[0], match["after"]
    return match["sign"] + split_currency(match["number"])[0], match["before"]


class Numbers:
    """The texts of one column. A witness is a number that fits only one decimal mark."""

    def __init__(self, column: Column, texts: Sequence[str]) -> None:
        self.column = column
        self.mark: str | None = None
        """The decimal mark in ambiguous numbers; None if nothing decides."""
        self.refusal = ""
        """Why ambiguous numbers are refused, or with `is_mixed` all that have a mark."""
        self.is_mixed = False
        self._lines = "\n".join([*texts, ""])
        is_split_right = self._lines.count("\n") == len(texts)
        simple = (m for m in MARKS if is_split_right and _SIMPLE[m].fullmatch(self._lines))
        self._simple_mark = next(simple, None)
        self.currencies: list[str] = []
        if not self._simple_mark:
            parts = [split_currency(text.strip()) for text in dict.fromkeys(texts)]
            self._lines = "\n".join(number for number, _ in parts)
            self.currencies = list(dict.fromkeys(sign.upper() for _, sign in parts if sign))
        self.witnesses = {
            mark: match[0]
            for mark in ([self._simple_mark] if self._simple_mark else MARKS)
            if (match := _WITNESSES[mark].search(self._lines))
        }

    @cached_property
    def ambiguous(self) -> list[str]:
        """The numbers that have two readings. Shares and degrees never reach the thousands."""
        return [] if self._is_small else _AMBIGUOUS.findall(self._lines)

    @property
    def has_comma(self) -> bool:
        return "," in self._lines

    @property
    def simple_mark(self) -> str | None:
        """If every text is digits with at most this mark, which is a decimal mark: its sign."""
        is_decimal = self._simple_mark == self.mark or not self.ambiguous
        is_simple = self._simple_mark and is_decimal and not (self.refusal and self.ambiguous)
        return MARKS[self._simple_mark or POINT] if is_simple and not self.is_mixed else None

    @property
    def has_three_decimals(self) -> bool:
        """Whether all its numbers are padded to three decimals, as a program writes them."""
        if self.column.is_degrees or not re.search(r"[.,]\d\d0$", self._lines, re.MULTILINE):
            return False
        return not re.search(r"^(?!.*[.,]\d{3}$|0?$)", self._lines, re.MULTILINE)

    @cached_property
    def thousands(self) -> Literal["likely", "possible", ""]:
        """Whether the points in this column look like thousands separators."""
        column = self.column
        if self.witnesses or column.is_coordinate or self.has_comma or not self.ambiguous:
            return ""
        low, high = column.usual_size
        sizes = [abs(float(text.replace("\u2212", "-"))) for text in self.ambiguous]
        may_be_thousands = high > 1000 and 1000 * max(sizes) <= high
        if may_be_thousands and min(sizes) < low:
            return "likely" if column.type is float else "possible"
        whole = [int(t) for t in re.findall(r"^-?([1-9]\d{0,14})$", self._lines, re.MULTILINE)]
        if max(whole, default=0) >= 1000:
            return ""
        padded = any(text.endswith("0") for text in self.ambiguous)
        if whole and padded:  # No program pads some numbers of a column and not others.
            return "likely"
        if not may_be_thousands:
            return ""
        is_dwarfed = bool(whole) and column.is_money and 10 * max(sizes) < statistics.median(whole)
        return "possible" if padded or is_dwarfed else ""

    def plain(self, text: str) -> str:
        """The number with a decimal point and no separators; any other text comes back as it is."""
        matches = {m: match for m in MARKS if (match := _PATTERNS[m].fullmatch(text))}
        if not matches:
            return text
        is_ambiguous = len(matches) == 2 and ("." in text or "," in text)
        if self.is_mixed and ("." in text or "," in text):
            raise ValueError(f"found {quote(text)}; {self.refusal}")
        mark = next(iter(matches))
        if is_ambiguous and self._is_small:
            mark = POINT if "." in text else COMMA
        elif is_ambiguous:
            if self.refusal or not self.mark:
                raise ValueError(f"found {quote(text)}; {self.refusal or AMBIGUITY}")
            mark = self.mark
        match = matches[mark]
        number = match["number"].replace(match["group"] or " ", "").replace(",", ".")
        number = ("-" if match["sign"] in DASHES else "") + number
        if not match["percent"]:
            return number
        if not self.column.rule.fraction:
            raise ValueError(f"found {quote(text)}; this is not a share, so it takes no percentage")
        return str(Decimal(number) / 100)

    @property
    def _is_small(self) -> bool:
        rule = self.column.rule
        is_capped = rule.HasField("max") and rule.max < 1000
        return is_capped or self.column.is_degrees or (rule.fraction and not self.column.is_map)
