"""The distinct texts of a `feature_*` column, as numbers or as dates."""

import re
from collections.abc import Sequence

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.inspection.scoring.bills import month_number
from gridwright.problems.inspection.scoring.history import History
from gridwright.problems.wording import listing
from gridwright.tables.cells.dates import AmbiguousDate, Dates
from gridwright.tables.findings import quote

_NUMBER = re.compile(r"-?\d+(?:\.\d+|,(?!\d{3}$)\d+)?", re.ASCII)
_LIKE_A_DATE = re.compile(
    r"\d{1,4}([-/. ])\w{1,9}\1\d{2,4}(?:[ T]\d.*)?|\d{4}[-/]\d\d|\d\d?[-/]\d{4}"
    r"|(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d|[^\W\d]{3,9}\.? (?:\d\d?,? )?\d{4}"
)
_MIN_DATE_SHARE = 0.8
_SAMPLE = 1000


def numbers_of(history: History, table: str, column: str, texts: list[str]) -> Floats:
    """The texts of a column of numbers, with NaN for a blank and for any other text."""
    numbers = history.tables[table].as_numbers(texts, column)
    if numbers is None:  # Text among the numbers: only those that can be read in one way count.
        numbers = [plain_number(text) for text in texts]
    return np.array(numbers, dtype=np.float64)


def plain_number(text: str) -> float | None:
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def are_dates(texts: Sequence[str]) -> bool:
    """Whether most are dates, in either order of day and month."""
    sample = texts[:_SAMPLE]
    dates = Dates(sample)

    def is_date(text: str) -> bool:
        try:
            return bool(_LIKE_A_DATE.fullmatch(text) and dates.iso(text, "month_or_date"))
        except ValueError as error:
            return isinstance(error, AmbiguousDate)

    return bool(sample) and sum(map(is_date, sample)) >= _MIN_DATE_SHARE * len(sample)


def months_of(history: History, table: str, column: str, texts: Sequence[str]) -> Floats:
    """Each date's month, counted as the bills' are; NaN for a blank and for any other text."""
    dates = Dates(texts)
    months = np.full(len(texts), np.nan)
    others = []
    for index, text in enumerate(texts):
        try:
            if text:
                months[index] = month_number(dates.iso(text, "month_or_date"))
        except AmbiguousDate as error:
            history.tables[table].error(str(error), column=column)
        except ValueError:
            others.append(quote(text))
    message = f"what is no date counts as missing: {listing(others, 5)}"
    if others and all(found.message != message for found in history.tables.findings.warnings):
        history.tables[table].warn(message, column=column)
    return months - history.bills.first_month
