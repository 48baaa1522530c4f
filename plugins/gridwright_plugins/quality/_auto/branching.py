"""How to split a scope whose LP solution is not yet a plan."""

import dataclasses
import math

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.numerics.tolerances import INTEGRALITY
from gridwright.problems.quality.instance import ROUNDING_GAIN_MIN
from gridwright_plugins.quality._auto.master import Mix, Scope
from gridwright_plugins.quality._shared.model import Decisions, Model, Timing
from gridwright_plugins.quality._shared.payments import WINDOW_GAP_MIN, nearest_break

_NEGLIGIBLE_KEUR = 1e-6
"""A smaller loss is rounding, and no reason to branch."""


def average(model: Model, mix: Mix) -> Decisions:
    """Each district's mean spending, and each upgrade's median year."""
    spent = [sum(weight * column.point for column, weight in used) for used in mix.columns]
    years = (mix.built.cumsum(axis=1) < 0.5).sum(axis=1)
    return Decisions(np.array(spent)[:, : model.num_years].copy(), years)


def has_whole_upgrades(mix: Mix) -> bool:
    return bool((mix.built.max(axis=1) > 1 - INTEGRALITY).all())


def mixed_districts(mix: Mix) -> list[int]:
    return [district for district, used in enumerate(mix.columns) if len(used) > 1]


def losses(model: Model, mix: Mix, mean: Decisions) -> dict[int, float]:
    """The districts that earn less at their mean spending than the LP credits, worst first."""
    lost = {}
    for district in mixed_districts(mix):
        timing = model.timing(district, mean.upgrade_year)
        credited = sum(weight * column.payments_keur for column, weight in mix.columns[district])
        point = model.point(district, timing, mean.spent_keur[district])
        if (loss := credited - model.payments(district, timing, point)) > _NEGLIGIBLE_KEUR:
            lost[district] = loss
    return dict(sorted(lost.items(), key=lambda item: -item[1]))


def branch(model: Model, scope: Scope, mix: Mix) -> tuple[list[Scope], list[int]]:
    """Two scopes that exclude the LP's solution, the likelier first, and the districts concerned.

    There are none if the solution's average is as good as the LP says.
    """
    if not has_whole_upgrades(mix):
        by_year = mix.built.cumsum(axis=1)
        doubt = np.minimum(by_year, 1 - by_year).clip(0.0)
        doubt *= (doubt > INTEGRALITY / mix.built.size) * (1.0 + model.cost_keur[:, None])
        upgrade, year = map(int, np.unravel_index(doubt.argmax(), doubt.shape))
        scopes = _split_upgrade(scope, upgrade, year)
        return scopes if by_year[upgrade, year] >= 0.5 else scopes[::-1], model.districts_of[
            upgrade
        ]
    mean = average(model, mix)
    for district in losses(model, mix, mean):
        timing = model.timing(district, mean.upgrade_year)
        for place, upgrade in enumerate(model.upgrades_of[district]):
            if any(column.timing[place] > timing[place] for column, _ in mix.columns[district]):
                return _split_upgrade(scope, upgrade, timing[place]), model.districts_of[upgrade]
        if scopes := _split_district(model, scope, mix, district, timing):
            return scopes, [district]
    return [], []


def _split_upgrade(scope: Scope, upgrade: int, year: int) -> list[Scope]:
    """Built by this year, or not."""
    latest, earliest = scope.latest.copy(), scope.earliest.copy()
    latest[upgrade], earliest[upgrade] = year, year + 1
    return [
        dataclasses.replace(scope, latest=latest),
        dataclasses.replace(scope, earliest=earliest),
    ]


def _split_district(
    model: Model, scope: Scope, mix: Mix, district: int, timing: Timing
) -> list[Scope]:
    points = np.array([column.point for column, _ in mix.columns[district]])
    weights = np.array([weight for _, weight in mix.columns[district]])
    low, high = points.min(axis=0), points.max(axis=0)
    mean = weights @ points
    blame = _blame(model, district, timing, points, weights)
    for axis in np.argsort(-blame, kind="stable").tolist():
        target = 0.5 * mean[axis] + 0.25 * (low[axis] + high[axis])
        split = nearest_break(model.payoff(district, timing), low, high, axis, target)
        if math.isnan(split):
            continue
        box = scope.boxes.get(district, model.whole_box())
        below, above = box.copy(), box.copy()
        below[1, axis], above[0, axis] = (
            split - (WINDOW_GAP_MIN if axis >= model.num_years else 0.0),
            split,
        )
        is_above = points[:, axis] > (below[1, axis] + split) / 2
        order = (above, below) if weights[is_above].sum() >= 0.5 else (below, above)
        return [dataclasses.replace(scope, boxes=scope.boxes | {district: box}) for box in order]
    return []


def _blame(model: Model, district: int, timing: Timing, points: Floats, weights: Floats) -> Floats:
    """For each axis, roughly the money lost by taking the mean along it."""
    years = model.num_years
    mean = weights @ points
    programme = model.programmes[district]
    blame = np.zeros(model.point_size)
    for year, gain in enumerate(weights @ programme.gain(points[:, :years])):
        blame[year] = programme.spending_for(gain - ROUNDING_GAIN_MIN) - mean[year]
    paid = weights @ [model.payments(district, timing, point) for point in points]
    for axis in range(years, model.point_size):
        levelled = points.copy()
        levelled[:, axis] = mean[axis]
        blame[axis] = paid - weights @ [model.payments(district, timing, p) for p in levelled]
    return blame
