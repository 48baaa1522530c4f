"""Warnings about positions that are legal but doubtful, and about the unreachable."""

import dataclasses
import math

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.instance import Instance
from gridwright.problems.wording import counted, listing, money
from gridwright.tables import Rows, Table

_MAX_NAMED = 50
_SWAPPED = "coordinates swapped"
_SIGN_LOST = "a minus sign lost"
# A correction is the likely cause if it brings a position this much nearer to a depot.
_NEARER = 10


def warn_if_most_are_unreachable(instance: Instance, table: Table) -> None:
    if 2 * (unreachable := int((~instance.is_reachable).sum())) > len(table):
        table.warn(
            f"{unreachable:,} of {len(table):,} customers are unreachable within a shift of "
            f"{instance.shift_minutes:g} minutes{_advice(instance)}"
        )


def warn_of_origin(instance: Instance, table: Table) -> None:
    at_origin = np.flatnonzero(~instance.customers.position.any(axis=1) & ~instance.is_reachable)
    if len(at_origin):
        table.warn(
            f"the position 0,0 is unreachable, and may stand for an unknown one; "
            f"rows that have it: {len(at_origin):,}",
            int(at_origin[0]),
        )


def warn_of_degrees(instance: Instance, table: Table) -> None:
    if instance.network is None and _look_like_degrees(instance):
        table.warn(
            "x_km and y_km look like degrees, so distances would be about 100 times too short; "
            "if they are, name the columns longitude and latitude",
            column="x_km",
        )


def warn_of_missed(instance: Instance, table: Table) -> None:
    """Name the unreachable who would pay or have no road."""
    if not len(missed := _missed(instance)):
        return
    customers = instance.customers
    named = missed[:_MAX_NAMED]
    by_cause: dict[str, list[str]] = {}
    for index, cause in zip(named.tolist(), _causes(instance, named), strict=True):
        worth = money(float(customers.expected_return[index]), "")
        by_cause.setdefault(cause, []).append(f"{customers.ids[index]} ({worth})")
    groups = [f"{cause}: {listing(names, _MAX_NAMED)}" for cause, names in by_cause.items()]
    if len(missed) > len(named):
        groups.append(f"the result's unreachable.csv lists the other {len(missed) - len(named):,}")
    at_stake = money(float(customers.expected_return[missed].sum()), instance.currency)
    table.warn(
        f"{counted(len(missed), 'customer')} unreachable, with an expected return of {at_stake} "
        f"at stake; by likely cause, {'; '.join(groups)}",
        int(missed[0]),
    )


def unreachable_rows(instance: Instance) -> Rows | None:
    """The unreachable customers who would pay or have no road, the most valuable first."""
    missed = _missed(instance)
    customers = instance.customers
    rows = [
        (customers.ids[index], round(float(customers.expected_return[index]), 2), cause)
        for index, cause in zip(missed.tolist(), _causes(instance, missed), strict=True)
    ]
    return Rows(("customer", "expected_return", "likely_cause"), rows) if rows else None


def _missed(instance: Instance) -> Ints:
    matters = (instance.prize > 0) | instance.is_required | _has_no_road(instance)
    missed = np.flatnonzero(matters & ~instance.is_reachable & ~instance.is_forbidden)
    return missed[np.argsort(-instance.customers.expected_return[missed], kind="stable")]


def _has_no_road(instance: Instance) -> Flags:
    # On roads, every snapped point is connected to a depot.
    return np.isinf(instance.reach_minutes) & instance.travel.follows_positions


def _misses_window(instance: Instance) -> Flags:
    """The unreachable who have a window, and whose visit would fit into a shift without it."""
    on_site = instance.customers.service_minutes + instance.stop_minutes
    has_window = (instance.windows != (0, math.inf)).any(axis=1)
    fits = instance.reach_minutes + on_site <= instance.shift_minutes
    return np.asarray(has_window & fits & ~instance.is_reachable, np.bool_)


def _causes(instance: Instance, missed: Ints) -> list[str]:
    position = instance.customers.position[missed]
    minutes = instance.reach_minutes[missed]
    km = _km_from_depots(instance, position)

    def is_mended_by(*corrected: Floats) -> Flags:
        nearest = np.min([_km_from_depots(instance, each) for each in corrected], axis=0)
        is_near: Flags = (_NEARER * nearest < km) & instance.travel.follows_positions
        return is_near

    signs = [(-1, 1), (1, -1), (-1, -1)]
    causes = {
        "the position is 0,0": ~position.any(axis=1) & (km > 0),
        _SWAPPED: is_mended_by(position[:, ::-1]),
        _SIGN_LOST: is_mended_by(*(position * sign for sign in signs)),
        f"{_SWAPPED} and {_SIGN_LOST}": is_mended_by(*(position[:, ::-1] * s for s in signs)),
        "no road within max_snap_km": _has_no_road(instance)[missed],
        "no legs there and back in the travel table": np.isinf(minutes),
        "the time window cannot be met": _misses_window(instance)[missed],
    }
    chosen = np.select(list(causes.values()), list(causes), "too far or too long for one shift")
    return [str(cause) for cause in chosen]


def _km_from_depots(instance: Instance, positions: Floats) -> Floats:
    km = np.full(len(positions), math.inf)
    with np.errstate(invalid="ignore"):  # A longitude read as a latitude may be off the globe.
        for start in instance.depots.start:
            km = np.fmin(km, instance.geometry.road_km(start, positions))
    return km


def _advice(instance: Instance) -> str:
    if 2 * _misses_window(instance).sum() > (~instance.is_reachable).sum():
        return "; most are near enough, but their time windows cannot be met, so check those"
    if not instance.travel.follows_positions:
        return "; check that the travel table has legs from and to the depots, in minutes"
    advice = "; look for swapped coordinates, metres given as km, or positions of 0,0"
    return advice + (_likely_slip(instance) if instance.network is None else "")


def _likely_slip(instance: Instance) -> str:
    """A clause naming the correction that would bring most customers within reach, if any."""
    position = instance.customers.position
    depots = instance.depots

    def mends(position: Floats, depot_scale: float = 1.0) -> bool:
        mended = dataclasses.replace(
            instance,
            customers=dataclasses.replace(instance.customers, position=position),
            depots=dataclasses.replace(
                depots, start=depot_scale * depots.start, end=depot_scale * depots.end
            ),
        )
        return bool(mended.is_reachable.mean() > 0.5)

    if mends(position[:, ::-1]):
        return " (most would be reachable with the two coordinates of one table swapped)"
    if not instance.geometry.is_geographic and (
        mends(position / 1000, 1 / 1000) or mends(position / 1000)
    ):
        return " (most would be reachable if the positions were metres)"
    return ""


def _look_like_degrees(instance: Instance) -> bool:
    """Whether planar positions are untidy numbers in a small cluster, far from the origin."""
    positions = instance.positions
    if instance.geometry.is_geographic or not (positions % 0.5).any():
        return False
    low, high = np.percentile(positions, [5, 95], axis=0)
    extent = (high - low).max()
    centre = np.abs(low + high) / 2
    return bool(
        0 < extent <= min(3, centre.max() / 4) and centre.max() <= 180 and centre.min() <= 90
    )
