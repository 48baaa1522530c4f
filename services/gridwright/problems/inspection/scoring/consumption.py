"""Reads and checks the table `consumption`, a column at a time."""

import dataclasses
import re

import numpy as np
import pandas as pd

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.scoring import daily, registers
from gridwright.problems.inspection.scoring.bills import (
    FEATURE_PREFIX,
    MAX_MONTHS,
    METER,
    Bills,
    month_number,
)
from gridwright.tables import Table
from gridwright.tables.columns import Columns, numbers
from gridwright.tables.sources.coded import Coded

_LIKE_A_MONTH = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)|[\W_]\d\d$")
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def read_bills(columns: Columns) -> Bills:
    """Errors go to the findings, and the bills are then of no use."""
    table = columns.table
    others = {name: _distinct(c) for name, c in columns.map("others").items() if any(c.cells)}
    meter = _distinct(columns[METER])
    features = {name: others[name] for name in sorted(others) if name.startswith(FEATURE_PREFIX)}
    unused = {name: int(c.where(bool).sum()) for name, c in others.items() if name not in features}
    customer = columns.number("customer")
    is_kept = ~np.isnan(customer) & ~_repeats(columns, [meter, *others.values()])
    kwh, register = columns.number("kwh"), columns.number("reading_kwh")
    is_undated = ~columns["month"].where(bool) & ~np.isnan(np.fmax(kwh, register))
    columns.require(is_undated, "month", "a reading needs its month")
    # The kWh of a bill whose length is not known cannot be put into any month.
    kwh[columns.dropped.get("bill_months", [])] = np.nan
    dates, row, date, amount = _readings(columns, is_kept, kwh)
    order = np.argsort(customer[row].astype(np.int64) * len(dates) + date, kind="stable")
    row, date = row[order], date[order]
    months = np.array([month_number(name) for name in dates] or [0])
    bills = Bills(
        customer=customer[row].astype(np.int64),
        month=(months - months[0])[date],
        length=np.nan_to_num(columns.number("bill_months"), nan=1).astype(np.int64)[row],
        kwh=amount[order],
        row=row,
        columns=({METER: meter} if any(meter.cells) else {}) | features,
        first_month=int(months[0]),
        num_months=int(months[-1] - months[0]) + 1,
        date=date,
        dates=dates,
    )
    if table.is_unreadable("month") or table.findings.errors:
        return bills
    if not len(row):
        needs = f"columns month and kwh, or one for each of up to {MAX_MONTHS} months"
        table.error(f"it has no month; it needs {needs}{_listed(unused)}")
        return bills
    register = register[row]
    _check_losses(table, np.where(np.isnan(bills.kwh), register, bills.kwh), unused)
    _warn_of_blanks(columns, row[np.isnan(bills.kwh) & np.isnan(register)])
    registers.warn_if_cumulative(bills, table)
    bills = dataclasses.replace(bills, kwh=np.where(bills.kwh < 0, np.nan, bills.kwh))
    return registers.with_use(daily.scaled(bills, table), register, table)


def _distinct(column: Coded) -> Coded:
    """Texts that differed only before they were read, as by a space, get one code."""
    cells, code_of = Coded.of(column.cells)
    return Coded(cells, code_of[column.codes])


def _readings(
    columns: Columns, is_kept: Flags, kwh: Floats
) -> tuple[list[str], Ints, Ints, Floats]:
    """The dates, and each reading's row, date and kWh, from the long form and the wide one."""
    month, wide = columns["month"], columns.map("months")
    row = np.flatnonzero(is_kept & month.where(bool))
    names = [*month.cells, *wide]
    parts = [(row, month.codes[row].astype(np.int64), kwh[row])]
    for index, column in enumerate(wide.values(), len(month.cells)):
        values = numbers(column)
        row = np.flatnonzero(is_kept & ~np.isnan(values))
        parts.append((row, np.full(len(row), index), values[row]))
    row, name, amount = map(np.concatenate, zip(*parts, strict=True))
    dates = sorted({names[index] for index in np.flatnonzero(np.bincount(name)).tolist()})
    rank_of = {date: rank for rank, date in enumerate(dates)}
    return dates, row, np.array([rank_of.get(date, 0) for date in names])[name], amount


def _repeats(columns: Columns, texts: list[Coded]) -> Flags:
    """The rows that equal an earlier one, by a hash of 64 bits."""
    figures = [columns[name] for name in ("customer", "kwh", "reading_kwh", "bill_months")]
    figures += columns.map("months").values()
    digest = np.zeros(len(columns), np.uint64)

    def mix(values: np.ndarray, codes: np.ndarray) -> None:
        nonlocal digest
        if len(values) > 1:
            digest *= _MIXER
            digest += values[codes]

    for cells, codes in figures:
        mix(pd.util.hash_array(np.array(cells, np.float64)), codes)
    for cells, codes in (_distinct(columns["month"]), *texts):
        mix(pd.util.hash_array(np.arange(len(cells))), codes)
    ordered = np.sort(digest)
    shared = np.flatnonzero(pd.Index(digest).isin(ordered[1:][ordered[1:] == ordered[:-1]]))
    is_repeat = np.zeros(len(digest), np.bool_)
    is_repeat[shared] = pd.Index(digest[shared]).duplicated()
    if is_repeat.any():
        row = int(is_repeat.argmax())
        first = columns.table.line(int((digest == digest[row]).argmax()))
        columns.table.warn(
            f"it repeats row {first} exactly, so it counts once; "
            f"the number of such repeats is {is_repeat.sum():,}",
            row,
        )
    return is_repeat


def _check_losses(table: Table, kwh: Floats, unused: dict[str, int]) -> None:
    """Scores from a small part of the readings would look as good as any."""
    unread = sum(count for name, count in unused.items() if _LIKE_A_MONTH.search(name))
    losses = {
        "have no kwh": int(np.isnan(kwh).sum()),
        "are negative": int((kwh < 0).sum()),
        "are in columns whose header is no month": unread,
    }
    if 2 * sum(losses.values()) > len(kwh) + unread:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in losses.items() if count)
        total = len(kwh) + unread
        table.error(f"most of its {total:,} readings cannot be used: {causes}{_listed(unused)}")
        return
    if losses["are negative"]:
        table.warn(f"negative readings count as missing; there are {losses['are negative']:,}")
    for name in unused:
        table.warn(f"column {name!r} is ignored; name it {FEATURE_PREFIX}... to use it")


def _warn_of_blanks(columns: Columns, rows: Ints) -> None:
    """`rows` have neither use nor register. A cell that was dropped has a warning already."""
    for name in ("kwh", "reading_kwh", "bill_months"):
        rows = rows[~np.isin(rows, columns.dropped.get(name, []))]
    if len(rows):
        message = f"blank readings count as missing, not as zero; there are {len(rows):,}"
        columns.table.warn(message, int(rows.min()), "kwh")


def _listed(unused: dict[str, int]) -> str:
    if not unused:
        return ""
    return f"; columns that were not used: {', '.join(map(repr, list(unused)[:5]))}"
