"""Features from earlier inspections: the customer's own, and those of the neighbours."""

import itertools
from typing import TypedDict

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.roads.geometry import EARTH_RADIUS_KM
from gridwright.problems.inspection.scoring.bills import month_number
from gridwright.problems.inspection.scoring.history import History

NEIGHBOURHOOD_M = (300, 1500)
"""The sides of the squares within which customers are neighbours."""
EVER = 2**17
"""More months than any date has."""
_MIN_NEIGHBOURS = 3


class Past(TypedDict):
    """Dated inspections. A model keeps those that it learnt from, so it needs no table of them."""

    customer: list[str]
    date: list[str]
    is_fraud: list[bool]
    squares: list[list[int]]
    """For each size of neighbourhood, the square of each inspection; -1 if it has no position."""


def past_of(history: History, known: Past | None = None, until: str | None = None) -> Past:
    """The history's dated inspections, and those of `known` up to a date that it lacks."""
    ids = history.tables["customers"].text("customer")
    dated = np.flatnonzero(list(map(bool, history.dates)))
    past = Past(
        customer=[ids[customer] for customer in history.inspected[dated].tolist()],
        date=list(filter(None, history.dates)),
        is_fraud=history.is_fraud[dated].tolist(),
        squares=_squares(history, history.inspected[dated]).tolist(),
    )
    if known:
        listed = set(zip(past["customer"], past["date"], strict=True))
        visits = zip(known["customer"], known["date"], strict=True)
        is_new = [visit not in listed and visit[1] <= (until or visit[1]) for visit in visits]
        past["customer"] += itertools.compress(known["customer"], is_new)
        past["date"] += itertools.compress(known["date"], is_new)
        past["is_fraud"] += itertools.compress(known["is_fraud"], is_new)
        for own, earlier in zip(past["squares"], known["squares"], strict=True):
            own += itertools.compress(earlier, is_new)
    return past


def past_features(history: History, past: Past, customers: Ints, months: Ints) -> dict[str, Floats]:
    """From the inspections before the month beside each customer."""
    bills = history.bills
    row_of = {name: row for row, name in enumerate(history.tables["customers"].text("customer"))}
    number_of = {date: month_number(date) for date in set(past["date"])}
    month = np.array([number_of[date] for date in past["date"]], np.int64)
    is_fraud = np.array(past["is_fraud"], np.bool_)
    moment = np.minimum(bills.first_month + months, EVER - 1)

    def tally(group: Ints, asked: Ints) -> tuple[Ints, Ints, Ints]:
        """For each asked group: its inspections so far, their frauds, and the latest's month."""
        order = np.argsort(group * EVER + month)
        keys = (group * EVER + month)[order]
        start, end = (np.searchsorted(keys, asked * EVER + until) for until in (0, moment))
        frauds = np.cumsum(np.append(0, is_fraud[order]))
        return end - start, frauds[end] - frauds[start], np.append(0, month[order])[end]

    who = np.array([row_of.get(name, -1) for name in past["customer"]], np.int64)
    own, own_frauds, latest = tally(who, customers)
    age = np.minimum(moment, bills.first_month + bills.num_months) - latest
    found = {
        "past_inspections": own.astype(np.float64),
        "past_frauds": own_frauds.astype(np.float64),
        "months_since_inspection": np.where(own > 0, np.maximum(age, 0), np.nan),
    }
    squares = zip(NEIGHBOURHOOD_M, past["squares"], _squares(history, customers), strict=True)
    for metres, inspected, asked in squares:
        count, frauds, _ = tally(np.array(inspected, np.int64), asked)
        is_known = (asked >= 0) & (count - own >= _MIN_NEIGHBOURS)
        rate = (frauds - own_frauds) / np.maximum(count - own, 1)
        found[f"fraud_rate_within_{metres}_m"] = np.where(is_known, rate, np.nan)
    return found


def _squares(history: History, customers: Ints) -> Ints:
    """A row for each size of neighbourhood, with a number for each customer's square."""
    side = 2**20
    rows = []
    for metres in NEIGHBOURHOOD_M:
        first, second = history.position[customers].T * 1000 / metres
        if history.is_geographic:
            first, second = (EARTH_RADIUS_KM * np.radians(each) for each in (first, second))
            # By whole degrees, so that the squares of a town stand in straight columns.
            second = second * np.cos(np.radians(history.position[customers, 0].round()))
        square = np.floor(first) % side * side + np.floor(second) % side
        rows.append(np.nan_to_num(square, nan=-1).astype(np.int64))
    return np.array(rows)
