"""The moment as of which candidates are scored, and what is left out because it is later."""

import calendar
import dataclasses

import numpy as np

from gridwright.problems.arrays import Flags
from gridwright.problems.inspection.scoring import daily
from gridwright.problems.inspection.scoring.bills import MAX_MONTHS, Bills, month_number, month_text
from gridwright.problems.inspection.scoring.history import History
from gridwright.problems.wording import counted, listing
from gridwright.tables import InputError
from gridwright.tables.cells.dates import Dates

_MAX_NAMED = 6


def until(history: History, as_of: str | None) -> History:
    """The history up to the last whole month by a date, or the last that most candidates have.

    The date is one from `date_of`.
    """
    bills = history.bills
    table = history.tables["consumption"]
    month = usual = _last_full_month(bills, history.is_candidate)
    reason = "the last month that most customers have in full; --set as_of=DATE chooses another"
    if as_of:
        month, reason = _last_month_by(as_of) - bills.first_month, "as as_of asks"
        history = _without_inspections_after(history, as_of)
    name = month_text(bills.first_month + month)
    if month < 0:
        raise InputError(f"--set as_of={as_of}: the first bill is later, of {bills.dates[0]}")
    if month > usual:
        table.warn(
            f"as_of asks for {name}, but the last month that most customers have in full is "
            f"{month_text(bills.first_month + usual)}; the scores may be far off"
        )
    is_late, is_early = bills.month > month, bills.month <= month - MAX_MONTHS
    for is_out, why in (
        (is_late, f"the present is {name}, {reason}. Later readings are left out"),
        (is_early, f"readings over {MAX_MONTHS // 12} years before {name} are left out"),
    ):
        if is_out.any():
            dates = [bills.dates[index] for index in np.unique(bills.date[is_out]).tolist()]
            if len(dates) > _MAX_NAMED:
                dates = [*dates[: _MAX_NAMED - 2], f"and so on to {dates[-1]}"]
            message = f"{why}: {is_out.sum():,}, dated {listing(dates)}"
            table.warn(message, int(bills.row[is_out].min()))
    is_kept = ~is_late & ~is_early
    kept = bills if is_kept.all() else bills.only(is_kept)
    return dataclasses.replace(history, bills=dataclasses.replace(kept, num_months=month + 1))


def _last_full_month(bills: Bills, is_candidate: Flags) -> int:
    """The last month in which over half as many candidates were read as is usual.

    Usual is the month of the median reading, since with bills by the quarter it is not everyone.
    """
    ends = daily.ends_a_month(bills)
    own = ends & is_candidate[bills.customer]
    counts = np.bincount(bills.month[own if own.any() else ends])
    if not len(counts):
        return bills.num_months - 1
    ordered = np.sort(counts)
    usual = ordered[np.searchsorted(np.cumsum(ordered), counts.sum() / 2)]
    return int(np.flatnonzero(2 * counts > usual)[-1])


def date_of(text: str) -> str:
    """The setting `as_of` as YYYY-MM-DD. A month stands for its last day."""
    try:
        date = Dates([text]).iso(text, "month_or_date")
    except ValueError as error:
        raise InputError(f"--set as_of: {error}") from None
    return date if len(date) > len("YYYY-MM") else _last_day(date)


def _last_day(date: str) -> str:
    return f"{date[:7]}-{calendar.monthrange(int(date[:4]), int(date[5:7]))[1]}"


def _last_month_by(date: str) -> int:
    return month_number(date) - (date != _last_day(date))


def _without_inspections_after(history: History, date: str) -> History:
    is_late = np.array([day > date for day in history.dates], np.bool_)
    if not is_late.any():
        return history
    late = sorted(day for day in history.dates if day > date)
    history.tables["inspections"].warn(
        f"{counted(len(late), 'inspection')} after as_of left out, dated {late[0]} to {late[-1]}"
    )
    return history.with_inspections(np.flatnonzero(~is_late))
