"""The records that the kernels of the search read and write.

There are two route models. *Straight* routes have legs that equal their reverses and no clock.
*Timed* routes have directed legs, parking, windows and a break. A *site* is a customer, or a
depot's start or end.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.instance import SHIFT_TOLERANCE_MINUTES
from gridwright.problems.numerics.kernels import inline_kernel

Records = NDArray[Any]
Record = Any
Indices = NDArray[np.uint32]

ONE, MINUS_ONE = cast(int, np.int64(1)), cast(int, np.int64(-1))
as_int64, as_site = cast(Callable[[Any], int], np.int64), cast(Callable[[Any], int], np.uint32)
"""Like `kernels.ZERO`, these spare a kernel a second compilation for another type of integer."""

SLACK_MINUTES = 0.9 * SHIFT_TOLERANCE_MINUTES
"""The rest of the tolerance is for rounding, which differs from the evaluator's."""

STRAIGHT_LINES, HUB_LABELS, TABLE_ROWS = range(3)
"""Where the legs of timed routes come from."""


def record_type(floats: str, integers: str = "") -> np.dtype[Any]:
    """A record of the named floats and integers."""
    return np.dtype([*((n, "f8") for n in floats.split()), *((n, "i8") for n in integers.split())])


STRAIGHT_SITE = record_type("x y z prize service reach")
"""The distance between two (x, y, z) is in minutes, and no more than the leg. `reach` is a lower
bound on the driving minutes of a route by way of the site."""
TIMED_SITE = record_type("earliest latest parking x y z prize service reach", "location place")
"""`place` indexes the labels or the rows of the table. The first fields differ from those of
`STRAIGHT_SITE`, or Numba would take this for its subtype, and warn."""

TERMS = record_type(
    "route_cost minute_cost min_minute_cost km_cost crew_minute_cost min_gain curvature "
    "km_per_minute break_minutes break_earliest break_latest restricted_step",
    "source has_clock has_shifts memo_stride",
)
"""`minute_cost` is of a typical minute of driving, in vehicle and crew. `has_clock` says whether
there are windows or a break, and `has_shifts` whether the depots' shifts differ. `restricted_step`
is what a metre of restricted road adds to the `minutes` of a hub label."""

STRAIGHT_LEG = record_type("minutes")
TIMED_LEG = record_type("minutes km leave leave_rested due due_rested idle")
"""`minutes` includes parking. `leave` is the earliest departure with the break still to come, and
`leave_rested` that with the break taken. `due` and `due_rested` are the latest arrivals that keep
the rest of the route on time. `idle` is the waiting from the arrival onwards."""

ROUTE = record_type(
    "driving service prize minutes cost shift", "depot size late slot tried is_changed"
)
"""`minutes` is infinite if a window, the break or a leg fails; `late` is then the first stop that
fails. `cost` leaves out the pay for the visits, which the prizes have."""

TALLY = np.dtype(
    [
        ("random", "u8"),
        *record_type("gain best_gain stretch", "touched changed pooled trial cursor").descr,
    ]
)
"""The counters of a workspace. Routes may grow to `stretch` times their shift."""

HUB = np.dtype([("hub", "i4"), ("km", "f4"), ("minutes", "f8")])
PAIR = np.dtype(
    [("key", "i8"), ("there", "f8"), ("back", "f8"), ("there_km", "f4"), ("back_km", "f4")]
)


class Labels(NamedTuple):
    """The `HUB` records of place p are `hubs[first[side, p] : first[side, p + 1]]`, by rising hub.

    Side 0 is the way from the place to the hub, and side 1 from the hub to the place. A table's
    rows have side 0 only, and the hub is where the leg ends.
    """

    first: Ints
    hubs: Records


class LegMemo(NamedTuple):
    """The labels, and one thread's `PAIR` records of the legs that it used last."""

    first: Ints
    hubs: Records
    pairs: Records


class Workspace(NamedTuple):
    """All that one thread's kernels read and write. `memo` is None for straight routes.

    Row r of `stops` is route r: its depot's start, its sites, and its depot's end. `legs[r, k]`
    leads from entry k to entry k + 1. `terms` and `tally` have one record each.
    """

    sites: Records
    neighbours: Indices
    terms: Records
    shifts: Floats
    tally: Records
    room: Ints
    route_of: NDArray[np.int32]
    routes: Records
    stops: Indices
    legs: Records
    touched: Ints
    saved_routes: Records
    saved_stops: Indices
    saved_legs: Records
    changed: Ints
    best_routes: Records
    best_stops: Indices
    pool: Indices
    keys: Floats
    memo: Any


@inline_kernel
def uniform(tally: Record) -> float:
    """A random number in [0, 1), from the top bits of a linear congruential generator."""
    tally.random = tally.random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(tally.random >> np.uint64(11)) * 2.0**-53)


@inline_kernel
def below(tally: Record, limit: int) -> int:
    return int(uniform(tally) * limit)


@inline_kernel
def squared_chord(one: Record, other: Record) -> float:
    x, y, z = one.x - other.x, one.y - other.y, one.z - other.z
    return float(x * x + y * y + z * z)
