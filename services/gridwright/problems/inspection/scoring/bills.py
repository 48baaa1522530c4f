"""The table `consumption` as one list of bills. A reading is a bill of one month."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.tables.sources.coded import Coded

FEATURE_PREFIX = "feature_"
METER = "meter"
MAX_MONTHS = 600


@dataclass(frozen=True)
class Bills:
    """Sorted by customer and then by date. Months count from `first_month`."""

    customer: Ints
    month: Ints
    """The last month that a bill covers. Nothing of the bill is known before that month ends."""
    length: Ints
    kwh: Floats
    """NaN where it is missing."""
    row: Ints
    """The row of the table that each bill is from."""
    columns: dict[str, Coded]
    """`meter` and the `feature_*` columns, by row of the table."""
    first_month: int
    num_months: int
    date: Ints
    """An index into `dates`."""
    dates: list[str]
    """Each day or month that the table names, in order."""

    def only(self, is_kept: Flags) -> "Bills":
        names = ("customer", "month", "length", "kwh", "row", "date")
        return dataclasses.replace(self, **{name: getattr(self, name)[is_kept] for name in names})

    def before(self, customers: Ints, months: Ints) -> tuple[Ints, Ints]:
        """Each customer's bills from before the month beside it, as pairs of place and bill."""
        first = customers * (self.num_months + 1)
        start = np.searchsorted(self._keys, first)
        end = np.searchsorted(self._keys, first + months.clip(0, self.num_months))
        place, offset = _expand(end - start)
        return place, start[place] + offset

    def monthly_kwh(self, customers: Ints, months: Ints) -> Floats:
        """The kWh known before each month: the last column is the month before. Missing is NaN."""
        place, bill = self.before(customers, months)
        kwh, length = self.kwh[bill], self.length[bill]
        pair, back = _expand(length * ~np.isnan(kwh))
        age = np.minimum((months[place] - self.month[bill])[pair] + back, MAX_MONTHS + 1)
        width = int(age.max(initial=1))
        cell = place[pair] * width + width - age
        size = len(customers) * width
        total = np.bincount(cell, (kwh / length)[pair], size)
        return np.where(np.bincount(cell, minlength=size) > 0, total, np.nan).reshape(-1, width)

    def days(self) -> Ints:
        """Each bill's day, counted from 1970. A month without a day stands for its last."""
        last_days = (np.array(self.dates, "datetime64[M]") + 1).astype("datetime64[D]") - 1
        has_day = np.array([len(date) > len("YYYY-MM") for date in self.dates])
        days = np.where(has_day, np.array(self.dates, "datetime64[D]"), last_days)
        return days.astype(np.int64)[self.date]

    def first_days(self) -> Ints:
        """The first day of each month, and of the one after the last."""
        months = self.first_month - month_number("1970-01") + np.arange(self.num_months + 1)
        return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)

    @cached_property
    def _keys(self) -> Ints:
        return self.customer * (self.num_months + 1) + self.month


def month_number(date: str) -> int:
    return 12 * int(date[:4]) + int(date[5:7]) - 1


def month_text(number: int) -> str:
    return f"{number // 12:04d}-{number % 12 + 1:02d}"


def _expand(counts: Ints) -> tuple[Ints, Ints]:
    """For counts of 2 and 1: the owners 0, 0, 1 and the offsets 0, 1, 0."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
