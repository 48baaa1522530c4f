"""The table `consumption`, checked and as one list of bills. A reading is a bill of one month."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.tables import Table, Tables

FEATURE_PREFIX = "feature_"
METER = "meter"
_MAX_MONTHS = 600
_LIKE_A_MONTH = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)|[\W_]\d\d$")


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
    columns: dict[str, list[str]]
    """`meter` and the `feature_*` columns, by row of the table."""
    first_month: int
    num_months: int

    def before(self, customers: Ints, months: Ints) -> tuple[Ints, Ints]:
        """Each customer's bills from before the month beside it, as pairs of place and bill."""
        stride = self.num_months + 1
        keys = self.customer * stride + self.month
        start = np.searchsorted(keys, customers * stride)
        end = np.searchsorted(keys, customers * stride + months.clip(0, self.num_months))
        place, offset = _expand(end - start)
        return place, start[place] + offset

    def monthly_kwh(self, customers: Ints, months: Ints) -> Floats:
        """The kWh known before each month: the last column is the month before. Missing is NaN."""
        place, bill = self.before(customers, months)
        is_read = ~np.isnan(self.kwh[bill])
        pair, back = _expand(self.length[bill] * is_read)
        place = place[pair]
        bill = bill[pair]
        age = np.minimum(months[place] - self.month[bill] + back, _MAX_MONTHS + 1)
        width = int(age.max(initial=1))
        cell = place * width + width - age
        size = len(customers) * width
        total = np.bincount(cell, self.kwh[bill] / self.length[bill], size)
        return np.where(np.bincount(cell, minlength=size) > 0, total, np.nan).reshape(-1, width)


def month_number(date: str) -> int:
    return 12 * int(date[:4]) + int(date[5:7]) - 1


def read_bills(view: Tables[Any]) -> Bills:
    """Errors go to the findings, and the bills are then of no use."""
    table = view["consumption"]
    rows = view.message.consumption
    table.refuse(table.given("kwh") & ~table.given("month"), "month", "a reading needs its month")
    dates = []
    amounts = []
    origins = []
    for index in _distinct_rows(table, rows):
        row = rows[index]
        readings = list(row.months.items())
        if row.month:
            readings.append((row.month, row.kwh if row.HasField("kwh") else np.nan))
        dates += [date for date, _ in readings]
        amounts += [kwh for _, kwh in readings]
        origins += [index] * len(readings)
    names = sorted(set(dates))
    rank_of = {name: rank for rank, name in enumerate(names)}
    rank = np.array([rank_of[date] for date in dates], dtype=np.int64)
    numbers = np.array([month_number(name) for name in names] or [0], dtype=np.int64)
    kwh = np.array(amounts, dtype=np.float64)
    origin = np.array(origins, dtype=np.int64)
    others = Counter(name for row in rows for name in row.others)
    unused = {name: n for name, n in others.items() if not name.startswith(FEATURE_PREFIX)}
    if not table.is_unreadable("month"):
        _check_span(table, names, unused)
        _check_losses(table, kwh, unused)
    kwh[kwh < 0] = np.nan
    columns = {METER: table.text(METER)} if table.given(METER).any() else {}
    for name in sorted(others.keys() - unused.keys()):
        columns[name] = [row.others.get(name, "") for row in rows]
    customer = table.index("customer")[origin]
    order = np.lexsort((rank, customer))
    return Bills(
        customer=customer[order],
        month=numbers[rank[order]] - numbers[0],
        length=table.whole("bill_months")[origin[order]],
        kwh=kwh[order],
        row=origin[order],
        columns=columns,
        first_month=int(numbers[0]),
        num_months=int(numbers[-1] - numbers[0]) + 1,
    )


def _expand(counts: Ints) -> tuple[Ints, Ints]:
    """For counts of 2 and 1: the owners 0, 0, 1 and the offsets 0, 1, 0."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def _distinct_rows(table: Table, rows: Any) -> list[int]:
    first: dict[bytes, int] = {}
    earlier = [
        first.setdefault(row.SerializeToString(deterministic=True), index)
        for index, row in enumerate(rows)
    ]
    if repeats := [index for index, original in enumerate(earlier) if original != index]:
        table.warn(
            f"it repeats row {table.line(earlier[repeats[0]])} exactly, so it counts once; "
            f"the number of such repeats is {len(repeats):,}",
            repeats[0],
        )
    return list(first.values())


def _check_span(table: Table, dates: list[str], unused: dict[str, int]) -> None:
    needs = f"it needs columns month and kwh, or one for each of up to {_MAX_MONTHS} months"
    if not dates:
        table.error(f"it has no month; {needs}{_listed(unused)}")
    elif month_number(dates[-1]) - month_number(dates[0]) >= _MAX_MONTHS:
        table.error(f"it runs from {dates[0]} to {dates[-1]}; {needs}")


def _check_losses(table: Table, kwh: Floats, unused: dict[str, int]) -> None:
    """Scores from a small part of the readings would look as good as any."""
    unread = sum(count for name, count in unused.items() if _LIKE_A_MONTH.search(name))
    losses = {
        "have no kwh": int(np.isnan(kwh).sum()),
        "are negative": int((kwh < 0).sum()),
        "are in columns whose header is no month": unread,
    }
    if len(kwh) and 2 * sum(losses.values()) > len(kwh) + unread:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in losses.items() if count)
        total = len(kwh) + unread
        table.error(f"most of its {total:,} readings cannot be used: {causes}{_listed(unused)}")
        return
    if losses["are negative"]:
        table.warn(f"negative readings count as missing; there are {losses['are negative']:,}")
    for name in unused:
        table.warn(f"column {name!r} is ignored; name it {FEATURE_PREFIX}... to use it")


def _listed(unused: dict[str, int]) -> str:
    if not unused:
        return ""
    return f"; columns that were not used: {', '.join(map(repr, list(unused)[:5]))}"
