"""Cumulative readings of a meter's register, as the use between them."""

import dataclasses

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.scoring.bills import MAX_MONTHS, METER, Bills
from gridwright.problems.wording import counted
from gridwright.tables import Table

_MIN_DIGITS = 3
_MAX_ROLLED_RATE = 4
"""A fall is a roll-over if the use that this implies is at most so many times the usual."""
_MAX_ROLLED_SHARE = 0.1
"""Of the register's range: the limit where no usual use is known."""
_MIN_RISES_OF_MOST, _MIN_RISES_OF_ONE = 4, 12


def with_use(bills: Bills, register: Floats, table: Table) -> Bills:
    """Fill each blank kWh with the rise of its meter's register since the reading before."""
    read = np.flatnonzero(register >= 0)
    if not len(read):
        return bills
    series = _series(bills, read)
    order = np.argsort(series, kind="stable")
    read, series = read[order], series[order]
    follows = np.diff(series) == 0
    earlier, later = read[:-1][follows], read[1:][follows]
    use = register[later] - register[earlier]
    day = bills.days()
    days = np.maximum(day[later] - day[earlier], 1)
    rolled, is_rolled = _roll_overs(register[earlier], use, days, bills.customer[later])
    use = np.where(is_rolled, rolled, use)
    is_blank = np.isnan(bills.kwh[later])
    if len(fallen := later[is_blank & (use < 0)]):
        table.warn(
            f"the register falls at {counted(len(fallen), 'reading')} without rolling over, as "
            "after a change of meter or a high estimate; the use up to there counts as missing",
            int(bills.row[fallen].min()),
            "reading_kwh",
        )
    if len(rolls := later[is_blank & is_rolled]):
        message = f"the register is taken to have rolled over at {counted(len(rolls), 'reading')}"
        table.warn(message, int(bills.row[rolls].min()), "reading_kwh", minor=True)
    is_filled = is_blank & (use >= 0)
    kwh, length = bills.kwh.copy(), bills.length.copy()
    kwh[later[is_filled]] = use[is_filled]
    months = bills.month[later] - bills.month[earlier]
    length[later[is_filled]] = months[is_filled].clip(1, MAX_MONTHS)
    return dataclasses.replace(bills, kwh=kwh, length=length)


def warn_if_cumulative(bills: Bills, table: Table) -> None:
    """Use goes up and down, so a `kwh` that only rises is likely a register."""
    read = np.flatnonzero(~np.isnan(bills.kwh))
    customer = bills.customer[read]
    step = np.diff(bills.kwh[read]) * (np.diff(customer) == 0)
    count = int(customer.max(initial=-1)) + 1
    rises, falls = (np.bincount(customer[1:], is_so, count) for is_so in (step > 0, step < 0))
    is_rising = (falls == 0) & (rises >= _MIN_RISES_OF_MOST)
    if 2 * is_rising.sum() <= np.count_nonzero(rises + falls):
        is_rising &= rises >= _MIN_RISES_OF_ONE
    if is_rising.any():
        table.warn(
            f"kwh never falls for {counted(int(is_rising.sum()), 'customer')}, so it looks like a "
            "cumulative register, but it is read as use; registers belong in reading_kwh",
            int(bills.row[read[is_rising[customer]]].min()),
        )


def _series(bills: Bills, read: Ints) -> Ints:
    """A number for each customer's meter. A reading with no meter is of the one before it."""
    customer = bills.customer[read]
    if METER not in bills.columns:
        return customer
    meter = bills.columns[METER]
    row = bills.row[read]
    is_stated = meter.where(bool)[row] | (np.diff(customer, prepend=-1) != 0)
    stated = np.maximum.accumulate(np.where(is_stated, np.arange(len(read)), 0))
    return customer * len(meter.cells) + meter.codes[row[stated]]


def _roll_overs(before: Floats, use: Floats, days: Ints, customer: Ints) -> tuple[Floats, Flags]:
    """The use if each register had passed its last digit, and where that is believable."""
    span = 10 ** np.maximum(np.floor(np.log10(np.maximum(before, 1))) + 1, _MIN_DIGITS)
    has_risen = use >= 0
    total, total_days = (np.bincount(customer, part * has_risen)[customer] for part in (use, days))
    usual = total / np.maximum(total_days, 1) * days
    limit = np.where(total_days > 0, _MAX_ROLLED_RATE * usual, _MAX_ROLLED_SHARE * span)
    # After a high estimate the register falls a little, which no roll-over of under half does.
    return use + span, ~has_risen & (use + span <= np.minimum(limit, span / 2))
