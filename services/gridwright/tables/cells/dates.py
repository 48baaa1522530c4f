"""Dates and months as people write them, with the order of day and month decided for a table."""

import datetime
import re
from collections.abc import Iterable

from gridwright.tables import options
from gridwright.tables.cells.times import time_text
from gridwright.tables.cells.words import without_accents
from gridwright.tables.findings import quote

# English, Portuguese, Spanish, Italian and Dutch.
_MONTH_NAMES = (
    "january janeiro enero gennaio januari",
    "february fevereiro febrero febbraio februari",
    "march marco marzo maart mrt",
    "april abril aprile",
    "may maio mayo maggio mei",
    "june junho junio giugno juni",
    "july julho julio luglio juli",
    "august agosto augustus",
    "september setembro septiembre setiembre settembre",
    "october outubro octubre ottobre oktober",
    "november novembro noviembre novembre",
    "december dezembro diciembre dicembre",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
}
_TIME = re.compile(r"[ t]\d{1,2}:\d\d.*$")
_FILLERS = {"de", "of", "st", "nd", "rd", "th"}
_LAST_SHORT_YEAR = 68


class AmbiguousDate(ValueError):
    """A date's day and month could be read either way round."""


class Dates:
    """If `monthly`, dates in which one of day and month is always 1 are firsts of months."""

    def __init__(self, texts: Iterable[str], *, monthly: bool = False) -> None:
        pairs = {
            (int(parts[0]), int(parts[1]))
            for parts in map(_parts, set(texts))
            if len(parts) == 3 and all(map(str.isdigit, parts)) and len(parts[0]) <= 2
        }
        orders = {"day-first" for first, second in pairs if first > 12 >= second}
        orders |= {"month-first" for first, second in pairs if second > 12 >= first}
        if monthly and not orders and len(pairs) > 2:
            orders |= {"day-first"} if all(first == 1 for first, _ in pairs) else set()
            orders |= {"month-first"} if all(second == 1 for _, second in pairs) else set()
        self._order = options.current().dates or (orders.pop() if len(orders) == 1 else None)

    def iso(self, cell: object, form: str) -> str:
        """YYYY-MM-DD for the form "date", YYYY-MM for "month", and either for "month_or_date"."""
        if form == "time":
            return time_text(cell)
        if form == "month_or_date":
            has_day = isinstance(cell, datetime.date) or len(_parts(str(cell))) == 3
            form = "date" if has_day else "month"
        date = cell if isinstance(cell, datetime.date) else self._parse(str(cell), form)
        text = f"{date.year:04d}-{date.month:02d}"
        return text if form == "month" else f"{text}-{date.day:02d}"

    def _parse(self, text: str, form: str) -> datetime.date:
        parts = _parts(text)
        if form == "month" and len(parts) == 2:
            parts = [*parts, "1"] if len(parts[0]) == 4 and parts[0].isdigit() else ["1", *parts]
            order: str | None = "day-first"
            if all(part.isdigit() and len(part) < 4 for part in parts):
                parts = []
        else:
            order = self._order
        try:
            year, month, day = _arrange(parts, order)
            number = int(month) if month.isdigit() else _MONTHS[month]
            return datetime.date(_year(year), number, int(day))
        except AmbiguousDate:
            raise AmbiguousDate(
                f"found {quote(text)}; day and month are ambiguous, so write YYYY-MM-DD or pass "
                "--dates day-first or --dates month-first"
            ) from None
        except (KeyError, ValueError, OverflowError):
            example = "2027-03" if form == "month" else "2027-03-31"
            raise ValueError(f"found {quote(text)}; must be a {form}, such as {example}") from None


def _parts(text: str) -> list[str]:
    bare = without_accents(text).encode("ascii", "ignore").decode()
    if compact := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)?", bare):
        return [part for part in compact.groups() if part]
    return [p for p in re.findall(r"\d{1,8}|[a-z]+", _TIME.sub("", bare)) if p not in _FILLERS]


def _arrange(parts: list[str], order: str | None) -> tuple[str, str, str]:
    first, second, third = parts
    if first.isdigit() and len(first) == 4:
        return first, second, third
    if not first.isdigit() or (second.isdigit() and order == "month-first"):
        return third, first, second
    if second.isdigit() and order is None and int(first) != int(second):
        _year(third)  # Three numbers are not yet a date.
        raise AmbiguousDate if max(int(first), int(second)) <= 31 else ValueError
    return third, second, first


def _year(text: str) -> int:
    if len(text) not in (2, 4):
        raise ValueError(text)
    year = int(text)
    return year if len(text) == 4 else year + (2000 if year <= _LAST_SHORT_YEAR else 1900)
