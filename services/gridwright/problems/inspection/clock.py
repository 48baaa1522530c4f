"""Limits that are given by the clock, as minutes after departure, and back."""

import math
from typing import Any

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.tables import Tables
from gridwright.tables.cells.times import seconds_of_day
from gridwright.tables.findings import SETTINGS

_DAY_MINUTES = 24 * 60
_LIMITS = ("earliest", "latest")
_NEEDS_START = "a time of day needs the setting start_time, at which the crews leave"


def check(tables: Tables[Any]) -> None:
    """Refuse what is no time, a time without `start_time`, and a limit that is given twice."""
    customers = tables["customers"]
    settings = tables.message.settings
    for name in ("start_time", "break_earliest_time", "break_latest_time"):
        if fault := _fault(getattr(settings, name)):
            tables.findings.error(fault, SETTINGS, column=name)
    for limit in _LIMITS:
        time, minute = f"{limit}_time", f"{limit}_minute"
        texts = customers.text(time)
        faults = {text: _fault(text) for text in set(texts)}
        for row, text in enumerate(texts):
            if faults[text]:
                customers.error(faults[text], row, time)
        if any(texts) and not settings.start_time:
            customers.error(_NEEDS_START, column=time)
        is_twice = customers.given(time) & customers.given(minute)
        customers.refuse(is_twice, time, f"give it or {minute}, not both")
        if not getattr(settings, f"break_{time}"):
            continue
        if not settings.start_time:
            tables.refuse_setting(f"break_{time}", _NEEDS_START)
        if tables.setting_values()[f"break_{minute}"] not in (None, _default(tables, minute)):
            tables.refuse_setting(f"break_{time}", f"give it or break_{minute}, not both")


def warn_of_afternoons(tables: Tables[Any], shift_minutes: float) -> None:
    """An earliest start of 2:00 limits nobody who leaves at 8:00, but 14:00 would."""
    customers = tables["customers"]
    minutes = np.append(windows(tables)[0], break_window(tables)[0])
    texts = [*customers.text("earliest_time"), tables.message.settings.break_earliest_time]
    start = start_minute(tables) or 0.0
    later = minutes + _DAY_MINUTES / 2
    is_morning = start + minutes < _DAY_MINUTES / 2
    is_doubtful = (minutes < 0) & is_morning & (later > 0) & (later < shift_minutes)
    for row in np.flatnonzero(is_doubtful).tolist():
        message = (
            f"{texts[row]} is before start_time, so it limits nothing; "
            f"for the afternoon, write {clock_time(start, later[row])}"
        )
        if row < len(customers):
            customers.warn(message, row, "earliest_time")
        else:
            tables.findings.warn(message, SETTINGS, column="break_earliest_time")


def start_minute(tables: Tables[Any]) -> float | None:
    """The departure, in minutes after midnight."""
    text = tables.message.settings.start_time
    return None if not text or _fault(text) else seconds_of_day(text) / 60


def windows(tables: Tables[Any]) -> tuple[Floats, Floats]:
    """Each customer's earliest and latest start. A time before the departure is negative."""
    customers = tables["customers"]
    times = [customers.text(f"{limit}_time") for limit in _LIMITS]
    stated = [customers.number("earliest_minute", 0.0), customers.number("latest_minute", math.inf)]
    earliest, latest = _minutes(tables, times, np.array(stated))
    return earliest, latest


def break_window(tables: Tables[Any]) -> tuple[float, float]:
    """As `windows`, for the break. No latest start is infinity."""
    settings = tables.message.settings
    latest = settings.break_latest_minute if settings.HasField("break_latest_minute") else math.inf
    times = [[settings.break_earliest_time], [settings.break_latest_time]]
    minutes = _minutes(tables, times, np.array([[settings.break_earliest_minute], [latest]]))
    return float(minutes[0, 0]), float(minutes[1, 0])


def clock_time(start: float, minute: float | None) -> str | None:
    """The time of day so many minutes after `start`, to the nearest minute."""
    if minute is None or not math.isfinite(minute):
        return None
    hours, minutes = divmod(round(start + minute) % _DAY_MINUTES, 60)
    return f"{hours:02d}:{minutes:02d}"


def _minutes(tables: Tables[Any], times: list[list[str]], stated: Floats) -> Floats:
    """The times in place of the stated minutes: a row of earliest starts, and one of latest.

    A time before `start_time` is on the next day if that is nearer to the shift, as at night.
    """
    start = start_minute(tables)
    texts = {text for row in times for text in row if text}
    if start is None or not texts:
        return stated
    of_text = {text: seconds_of_day(text) / 60 for text in texts if not _fault(text)}
    minutes = np.array([[of_text.get(text, math.nan) for text in row] for row in times]) - start
    shifts = tables["depots"].number("shift_minutes", tables.message.settings.shift_minutes)
    shift = shifts.max(initial=0.0)
    passes_midnight = start + shift > _DAY_MINUTES
    is_overnight = passes_midnight or start >= _DAY_MINUTES / 2
    is_next_day = is_overnight & (minutes < min(0.0, (shift - _DAY_MINUTES) / 2))
    # Hours such as 08:00 to 20:00 open on the day on which they close.
    is_next_day[0] &= np.where(np.isnan(minutes[1]), passes_midnight, is_next_day[1])
    return np.where(np.isnan(minutes), stated, minutes + _DAY_MINUTES * is_next_day)


def _default(tables: Tables[Any], minute: str) -> object:
    return tables.schema.settings[f"break_{minute}"].default


def _fault(text: str) -> str:
    try:
        seconds_of_day(text or "00:00")
    except ValueError as error:
        return str(error)
    return ""
