"""The few hours that stand for a time series."""

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.expansion.importers.network import Series

HOURS_IN_A_YEAR = 8760.0
_MAX_ROUNDS = 50


def representative_hours(series: Series, count: int) -> dict[int, float]:
    """At most `count` snapshots in their order, each with the hours of a year that it stands for.

    Weighted k-means groups the snapshots by their loads and available outputs in MW. Each group is
    represented by its snapshot nearest to the mean.
    """
    if not count:
        return {}
    weights = series.weights * (HOURS_IN_A_YEAR / series.weights.sum())
    counted = np.flatnonzero(weights > 0)
    if len(counted) <= count:
        return {int(snapshot): float(weights[snapshot]) for snapshot in counted}
    columns = [*series.load_mw.values(), *(high for _, high in series.limits_mw.values())]
    points = np.column_stack(columns)[counted]
    weights = weights[counted]
    points -= np.average(points, axis=0, weights=weights)

    centres = points[_spread_out(points, count)]
    groups = np.full(len(points), -1)
    for _ in range(_MAX_ROUNDS):
        nearest = ((centres**2).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
        if (nearest == groups).all():
            break
        groups = nearest
        for group in np.unique(groups):
            members = groups == group
            centres[group] = np.average(points[members], axis=0, weights=weights[members])

    hours = {}
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        typical = members[_distances(points[members], centres[group]).argmin()]
        hours[int(counted[typical])] = float(weights[members].sum())
    return dict(sorted(hours.items()))


def _spread_out(points: Floats, count: int) -> list[int]:
    """The point nearest to the mean, and then each time the one farthest from those before it."""
    chosen = [int((points**2).sum(axis=1).argmin())]
    distances = _distances(points, points[chosen[0]])
    while len(chosen) < count and distances.any():
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, _distances(points, points[chosen[-1]]))
    return chosen


def _distances(points: Floats, centre: Floats) -> Floats:
    squares: Floats = ((points - centre) ** 2).sum(axis=1)
    return squares
