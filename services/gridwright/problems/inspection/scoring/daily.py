"""Meters that are read many times a month, whose months may lack days."""

import dataclasses

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.scoring.bills import Bills
from gridwright.problems.wording import counted
from gridwright.tables import Table

_MIN_GAPS = 5
_MAX_DAILY_GAP, _MAX_FREQUENT_GAP = 3, 16
_MIN_DAILY_SHARE, _MIN_FREQUENT_SHARE = 0.5, 0.8
_MIN_READ_SHARE = 1 / 3
"""A month with fewer of its days says too little, and is left blank."""


def scaled(bills: Bills, table: Table) -> Bills:
    """These bills, in which the days that were read stand for their whole month."""
    read = np.flatnonzero(~np.isnan(bills.kwh))
    customer, day = bills.customer[read], bills.days()[read]
    is_daily = _days_between(customer, day) == 1
    if not is_daily.any():
        return bills
    read, customer, day = (column[is_daily[customer]] for column in (read, customer, day))
    month = bills.month[read]
    is_new_month = np.diff(customer * bills.num_months + month, prepend=-1) != 0
    group = np.cumsum(is_new_month) - 1
    days_read = np.bincount(group, is_new_month | (np.diff(day, prepend=-1) != 0))
    first, after = (bills.first_days()[month[is_new_month] + step] for step in (0, 1))
    is_enough = days_read >= _MIN_READ_SHARE * (after - first)
    kwh = bills.kwh.copy()
    kwh[read] *= np.where(is_enough, (after - first) / days_read, np.nan)[group]
    # The days after the table's last have not come yet.
    blank_days = np.minimum(after, day.max() + 1) - first - days_read
    if (has_blanks := blank_days > 0).any():
        table.warn(
            f"{counted(int(blank_days.sum()), 'blank day')} count as missing, not as zero. Months "
            f"that are scaled up to their full length: {(has_blanks & is_enough).sum():,}; left "
            f"blank, since under a third was read: {(has_blanks & ~is_enough).sum():,}"
        )
    return dataclasses.replace(bills, kwh=kwh)


def ends_a_month(bills: Bills) -> Flags:
    """The last reading of each customer's month, unless another was due in that month."""
    read = np.flatnonzero(~np.isnan(bills.kwh))
    customer, month, day = bills.customer[read], bills.month[read], bills.days()[read]
    is_last = np.diff(customer * bills.num_months + month, append=-1) != 0
    is_whole = day + _days_between(customer, day)[customer] >= bills.first_days()[month + 1]
    ends = np.zeros(len(bills.kwh), np.bool_)
    ends[read] = is_last & is_whole
    return ends


def _days_between(customer: Ints, day: Ints) -> Floats:
    """For each customer, the usual days between readings; infinite if it is over half a month."""
    count = int(customer.max(initial=-1)) + 1
    gap = np.diff(day) * (np.diff(customer) == 0)
    owner = customer[1:]
    gaps = np.bincount(owner[gap > 0], minlength=count)
    is_short = (gap > 0) & (gap <= _MAX_FREQUENT_GAP)
    owner, gap = owner[is_short], gap[is_short]
    short = np.bincount(owner, minlength=count)
    daily = np.bincount(owner[gap <= _MAX_DAILY_GAP], minlength=count)
    mean = np.bincount(owner, gap, count) / np.maximum(short, 1)
    is_daily = daily >= np.maximum(_MIN_GAPS, _MIN_DAILY_SHARE * gaps)
    is_frequent = short >= np.maximum(_MIN_GAPS, _MIN_FREQUENT_SHARE * gaps)
    return np.select([is_daily, is_frequent], [1.0, mean], np.inf)
