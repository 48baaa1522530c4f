"""The clock of one route: driving, parking, waiting, visits and the break."""

from collections.abc import Sequence
from typing import NamedTuple

from gridwright.problems.inspection.instance import SHIFT_TOLERANCE_MINUTES, SUM_ROUNDING, Break

Visit = tuple[float, float, float, float]
"""The minutes to drive there and park, the earliest and latest start, and the visit's length."""


class Day(NamedTuple):
    """When each visit starts, how many start late, and when the route ends."""

    starts: list[float]
    late_visits: int
    end: float
    visits_before_break: int = -1
    """-1 if there is no break."""
    break_start: float = 0.0


def schedule(visits: Sequence[Visit], home_minutes: float, rest: Break | None) -> Day:
    """The day, with the break at its best place if the route needs one.

    Best is on time, then with the fewest late visits, then with the earliest end, then first.
    """
    unbroken = _drive(visits, home_minutes, 0.0)
    if rest is None or not is_late(unbroken.end, rest.latest_minute):
        return unbroken
    options = []
    clock = 0.0
    late_before = 0
    for done in range(len(visits) + 1):
        if done:
            start = unbroken.starts[done - 1]
            _, _, latest, service = visits[done - 1]
            clock = start + service
            late_before = late_before + is_late(start, latest)
        break_start = max(clock, rest.earliest_minute)
        is_missed = is_late(break_start, rest.latest_minute)
        if is_missed and not is_late(rest.earliest_minute, rest.latest_minute):
            break  # An earlier place was on time, and no later one is.
        after = _drive(visits[done:], home_minutes, break_start + rest.minutes)
        starts = unbroken.starts[:done] + after.starts
        options.append(Day(starts, late_before + after.late_visits, after.end, done, break_start))
    fewest = min(day.late_visits for day in options)
    options = [day for day in options if day.late_visits == fewest]
    end = min(day.end for day in options)
    # Most places give one end but for rounding, which must not decide the place.
    return next(day for day in options if day.end <= end * (1 + SUM_ROUNDING))._replace(end=end)


def is_late(minute: float, limit: float) -> bool:
    return minute > limit + SHIFT_TOLERANCE_MINUTES


def _drive(visits: Sequence[Visit], home_minutes: float, clock: float) -> Day:
    starts = []
    late_visits = 0
    for access, earliest, latest, service in visits:
        clock += access
        if clock < earliest:
            clock = earliest
        elif clock > latest and is_late(clock, latest):
            late_visits += 1
        starts.append(clock)
        clock += service
    return Day(starts, late_visits, clock + home_minutes)
