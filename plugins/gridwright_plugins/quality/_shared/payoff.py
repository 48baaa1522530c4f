"""One district's payments as a function of its local gains, in the form that kernels search.

In any outcome, a year's indicator depends on the local programme only through a *window*: the sum
of the programme's gains over a run of years. As a window grows the indicator falls, and passes
from one linear *piece* of that year's payment to the next. Each such passage is an *event*.

A *point* is the cumulative spending of each open year, followed by the value of each window.
"""

import bisect
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.numerics.tolerances import NOISE_SHARE
from gridwright.problems.quality import regulation
from gridwright.problems.quality.instance import District, Instance, Outcomes, Programme

ROUNDING_MIN = 1e-6
"""The part of `tolerance_min` that is there to absorb rounding. Plans use it only at need."""
_SAME_MIN = 1e-8
"""Thresholds this close are one, and no piece lies between them."""

# The columns of `Payoff.windows`, `events`, `indicator`, `lines` and `stages`.
FIRST_YEAR, LAST_YEAR, HORIZON_YEAR, FIRST_EVENT, END_EVENT = range(5)
OUTCOME, PIECE, IS_HARD = range(3)
LEVEL, RATE = range(2)
INTERCEPT, SLOPE = range(2)
NO_PENALTY, MEETS_STANDARD = range(2)


class Payoff(NamedTuple):
    """The payments of one district under one timing of its upgrades."""

    spend: Floats
    gain: Floats
    """With `spend`, the corners of the remaining programme."""
    windows: Ints
    """[window]: its first and last open year, its year in the horizon, its first and end event."""
    event_at: Floats
    """The window's value at each event, rising within a window."""
    events: Ints
    """[event]: its outcome, the piece entered, and whether it breaks concavity."""
    probability: Floats
    indicator: Floats
    """[outcome, year]: the indicator with no local gain, and its fall for each unit of window."""
    window_of: Ints
    """[outcome, year], or -1 where local gains do not count."""
    first_piece: Ints
    """[outcome, year]: the piece with no local gain."""
    lines: Floats
    """[year, piece]: the payment's intercept and slope in the indicator; penalties are negative."""
    stages: Ints
    """[year]: the first piece without a penalty, and the first that meets the standard."""
    worth: Floats
    """[year, later]: `Instance.instalment_worth`, with the worth of a reward as a last column."""


@dataclass(frozen=True)
class Pieces:
    """A district's payment in each year. Piece p + 1 starts at `knots[year, p]`, downwards."""

    knots: Floats
    is_hard: Flags
    lines: Floats
    stages: Ints


def usable_tolerance(instance: Instance, *, tolerant: bool) -> float:
    """By how much a threshold may be missed: as the evaluator allows, or as plans should."""
    return max(0.0, instance.tolerance_min - (0.0 if tolerant else ROUNDING_MIN))


def find_windows(instance: Instance, outcomes: Outcomes) -> tuple[Ints, Ints]:
    """The first and last open year of each window, and the window of each outcome and year."""
    windows: dict[tuple[int, int], int] = {}
    window_of = np.full(outcomes.factor.shape, -1)
    closed = instance.num_closed
    for year in range(closed, instance.num_years):
        earliest = max(closed, year - instance.average_years + 1)
        for outcome in np.flatnonzero(outcomes.factor[:, year]):
            first = max(earliest, int(np.argmax(outcomes.factor[outcome] > 0)))
            key = (first - closed, year - closed)
            window_of[outcome, year] = windows.setdefault(key, len(windows))
    return np.array(list(windows), dtype=np.int64).reshape(-1, 2), window_of


def find_pieces(instance: Instance, district: District, lean: float) -> Pieces:
    """Read the pieces off the evaluator's own rule, by probing it between all possible corners.

    A threshold counts as met if it is missed by at most `lean` minutes.
    """
    corners = np.sort(_corners(instance, district, lean), axis=0)[::-1]
    upper = np.vstack([corners[:1] + 1.0, corners[:-1]])
    probes = np.stack([corners + share * (upper - corners) for share in (0.25, 0.75)])
    reward, penalty = regulation.assess(instance, district, probes, lean)
    paid = reward - penalty
    years = [
        _year_pieces(instance, district, year, corners, probes, paid, lean)
        for year in range(instance.num_years)
    ]
    longest_year = max(len(each.lines) for each in years)
    pieces = Pieces(
        np.full((len(years), longest_year), -np.inf),
        np.zeros((len(years), longest_year), dtype=np.bool_),
        np.zeros((len(years), longest_year, 2)),
        np.array([each.stages for each in years]),
    )
    for year, each in enumerate(years):
        pieces.knots[year, : len(each.knots)] = each.knots
        pieces.is_hard[year, : len(each.knots)] = each.is_hard
        pieces.lines[year, : len(each.lines)] = each.lines
    return pieces


def make_payoff(
    instance: Instance,
    programme: Programme,
    pieces: Pieces,
    windows: tuple[Ints, Ints],
    local: Outcomes,
    upgrade_chance: Floats,
    level_min: Floats,
    lean: float,
) -> Payoff:
    """`level_min` is the indicator without local gains, in each joint outcome of the upgrades."""
    spans = windows[0]
    repeats = (len(upgrade_chance), 1)
    level = np.repeat(level_min, len(local.probability), axis=0)
    window_of = np.tile(windows[1], repeats)
    rate = np.tile(local.factor / instance.average_years, repeats) * (window_of >= 0)
    distance = level[:, :, None] - pieces.knots
    # A threshold that doing nothing meets, if only by the tolerance, is met by every plan.
    is_passed = distance <= instance.tolerance_min - lean
    longest = np.append(spans[:, 1] - spans[:, 0] + 1, 0)[window_of]
    reach = rate * (longest * programme.gain_min[-1] + ROUNDING_MIN)
    outcome, year, knot = np.nonzero(
        ~is_passed & (distance <= reach[:, :, None]) & (rate > 0)[:, :, None]
    )
    at = distance[outcome, year, knot] / rate[outcome, year]
    window = window_of[outcome, year]
    order = np.lexsort((at, window))
    starts = np.searchsorted(window[order], np.arange(len(spans) + 1))
    return Payoff(
        spend=programme.spend_keur,
        gain=programme.gain_min,
        windows=np.column_stack(
            [spans, spans[:, 1] + instance.num_closed, starts[:-1], starts[1:]]
        ),
        event_at=at[order],
        events=np.column_stack([outcome, knot + 1, pieces.is_hard[year, knot]])[order],
        probability=np.outer(upgrade_chance, local.probability).ravel(),
        indicator=np.stack([level, rate], axis=-1),
        window_of=window_of,
        first_piece=is_passed.sum(axis=2),
        lines=pieces.lines,
        stages=pieces.stages,
        worth=np.column_stack([instance.instalment_worth, instance.reward_worth]),
    )


def _corners(instance: Instance, district: District, lean: float) -> Floats:
    """[corner, year]: every indicator at which a payment may jump or bend, and one below all."""
    tariff = district.tariff
    years = instance.num_years
    edges = [district.reward_edge_min, district.standard_min, district.penalty_edge_min]
    reward_from, penalty_from = regulation.reference_values(instance, district)
    capped_at = np.array(
        [reward_from - district.max_reward_keur, penalty_from + district.max_penalty_keur]
    )
    # The tariff's value reaches a cap in one band; extending the others only adds idle corners.
    values = tariff.value(tariff.from_min)
    caps = [
        start + (np.where(np.isfinite(capped_at), capped_at, value) - value) / price
        for start, value, price in zip(tariff.from_min, values, tariff.keur_per_min, strict=True)
        if price > 0
    ]
    bands = np.repeat(tariff.from_min[:, None], years, axis=1)
    highest = max(district.start_cml_min, district.known_cml_min.max(initial=0.0)) + 1.0
    corners = np.vstack([*edges, *(edge + lean for edge in edges), *caps, bands])
    return np.vstack([np.clip(corners, 0.0, highest), np.full(years, -1.0)])


def _year_pieces(
    instance: Instance,
    district: District,
    year: int,
    corners: Floats,
    probes: Floats,
    paid: Floats,
    lean: float,
) -> Pieces:
    band_starts = district.tariff.from_min.tolist()
    band_prices = district.tariff.keur_per_min.tolist()
    met_below = float(district.standard_min[year] + lean)
    bottom = np.inf
    can_cancel = bool(instance.instalment_worth[:year, year:].any())
    knots: list[float] = []
    is_hard: list[bool] = []
    lines: list[tuple[float, float]] = []
    kinds: list[tuple[bool, bool]] = []
    columns = (corners[:, year].tolist(), *probes[:, :, year].tolist(), *paid[:, :, year].tolist())
    for corner, low, high, at_low, at_high in zip(*columns, strict=True):
        if high - low < _SAME_MIN:
            continue
        # A payment is flat or follows the tariff. Probes so near each other give a poor slope.
        band = max(bisect.bisect_left(band_starts, low) - 1, 0)
        slope = 0.0 if at_high == at_low else -band_prices[band]
        top, bottom = bottom, corner
        line = (at_low - slope * low, slope)
        kind = (at_low >= 0, not can_cancel or low <= met_below)
        if lines:
            jump = line[0] - lines[-1][0] + (slope - lines[-1][1]) * top
            steeper = lines[-1][1] - slope
            noise = NOISE_SHARE * (1.0 + abs(slope) + abs(lines[-1][1]))
            if kind == kinds[-1] and abs(steeper) <= noise and abs(jump) <= noise * (1 + top):
                continue
            knots.append(top)
            is_hard.append(kind != kinds[-1] or steeper > 0 or jump > noise * (1 + top))
        lines.append(line)
        kinds.append(kind)
    stages = np.array([flags.count(False) for flags in zip(*kinds, strict=True)])
    return Pieces(np.array(knots), np.array(is_hard), np.array(lines), stages)
