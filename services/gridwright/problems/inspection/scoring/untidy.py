"""Invented bills as a billing system exports them: gaps, estimates, registers and new meters.

Fraud hides part of the use until it is found. It is more common in some districts, and brings
damaged seals and new meters. Honest use falls too, as when a home stands empty.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from gridwright.problems.arrays import Flags, Floats, Ints

_MONTHS = 49
"""Four years, and the first three days of another month."""
_FIRST_MONTH = np.datetime64("2021-01")
_TARIFFS = {"residential": 220.0, "commercial": 600.0, "industrial": 1500.0}
_REMARKS = ("read", "estimated", "no access", "seal damaged")
_REGISTER_SPAN = 100_000


class Export(NamedTuple):
    """The tables that `score` reads."""

    customers: pd.DataFrame
    consumption: pd.DataFrame
    inspections: pd.DataFrame


def untidy_export(ids: list[str], position: Floats, fraud_rate: float, seed: int) -> Export:
    """About 33 bills for each customer; 70% were inspected in the last two years."""
    rng = np.random.default_rng([seed, 3])
    count = len(ids)
    month = np.arange(_MONTHS)
    names = np.array(ids, dtype=object)
    tariff = rng.choice(len(_TARIFFS), count, p=[0.8, 0.15, 0.05])
    level = np.array(list(_TARIFFS.values()))[tariff, None] * rng.lognormal(0, 0.5, (count, 1))
    used = level * (1 + 0.15 * np.cos(np.pi * month / 6)) * rng.lognormal(0, 0.25, (count, _MONTHS))
    changes = (rng.random((count, 1)) < 0.35) & (month >= rng.integers(0, _MONTHS, (count, 1)))
    used *= np.where(changes, rng.lognormal(-0.2, 0.5, (count, 1)), 1.0)
    district = np.unique(np.floor(position / 0.015) @ [1, 1j], return_inverse=True)[1]
    log_odds = special.logit(fraud_rate) - 0.15 + rng.normal(0, 0.7, district.max() + 1)[district]
    is_fraud = rng.random(count) < special.expit(log_odds)
    is_inspected = rng.random(count) < 0.7
    end = np.where(is_inspected, rng.integers(24, _MONTHS - 1, count), _MONTHS)[:, None]
    start = np.where(rng.random((count, 1)) < 0.3, 0, end - rng.integers(3, 25, (count, 1)))
    is_hiding = is_fraud[:, None] & (start <= month) & (month < end)
    hidden = used * rng.uniform(0.1, 0.8, (count, 1)) * is_hiding
    amount = (
        1.5 * (hidden * (month >= end - 12)).sum(axis=1) * rng.lognormal(0, 0.3, count)
    ).round()
    joined = np.where(
        rng.random(count) < 0.2, rng.integers(0, 22, count), -rng.integers(1, 240, count)
    )
    customers = {
        "customer": names,
        "latitude": position[:, 0],
        "longitude": position[:, 1],
        "candidate": ~is_inspected,
        "actual_return": np.where(is_inspected, np.nan, amount),
        "feature_tariff": np.array(list(_TARIFFS))[tariff],
        "feature_connected": _dates(joined, rng.integers(0, 28, count)),
    }
    inspections = {
        "customer": names,
        "date": _dates(end[:, 0], rng.integers(0, 28, count)),
        "fraud": is_fraud,
        "amount": np.where(is_fraud, amount, np.nan),
    }
    bills = _bills(rng, names, used - hidden, level[:, 0], is_hiding, joined)
    return Export(pd.DataFrame(customers), bills, pd.DataFrame(inspections)[is_inspected])


def _bills(
    rng: np.random.Generator,
    names: np.ndarray,
    metered: Floats,
    level: Floats,
    is_hiding: Flags,
    joined: Ints,
) -> pd.DataFrame:
    count = len(names)
    month = np.arange(_MONTHS)
    cycle = rng.choice([1, 2], count, p=[0.56, 0.44])
    day = rng.integers(0, 28, count)
    is_due = ((month + rng.integers(0, 2, (count, 1))) % cycle[:, None] == 0) & (month > 0)
    is_due &= (month >= joined[:, None]) & ((month < _MONTHS - 1) | (day[:, None] < 3))
    who, when = np.nonzero(is_due)
    size = len(who)
    is_first = np.diff(who, prepend=-1) != 0
    length, is_tampered = cycle[who], is_hiding[who, when]
    use = metered[who, when] + np.where(length > 1, metered[who, when - 1], 0.0)
    chances = np.where(is_tampered[:, None], [0.82, 0.9, 0.97], [0.87, 0.95, 0.99])
    remark = (rng.random((size, 1)) > chances).sum(axis=1)
    # An estimate bills the usual use, and the next bill makes up for its error.
    is_estimate = remark == _REMARKS.index("estimated")
    error = np.where(is_estimate, length * level[who] - use, 0.0)
    kwh = (use + error - np.where(is_first, 0.0, np.roll(error, 1))).round()
    is_new_meter = is_first | (rng.random(size) < np.where(is_tampered, 0.02, 0.006))
    meter = np.cumsum(is_new_meter) - 1
    total = np.cumsum(kwh)
    first_reading = np.where(
        is_first[is_new_meter], rng.integers(0, _REGISTER_SPAN, meter[-1] + 1), 0
    )
    register = (total + (first_reading - total[is_new_meter])[meter]) % _REGISTER_SPAN
    has_register = (rng.random(count) < 0.3)[who]
    bills = pd.DataFrame(
        {
            "customer": pd.Categorical.from_codes(who, pd.Index(names)),
            "month": _dates(when, day[who]),
            "kwh": pd.array(np.where(has_register, np.nan, kwh), "Int64"),
            "reading_kwh": pd.array(np.where(has_register, register, np.nan), "Int64"),
            "bill_months": length,
            "meter": pd.Categorical.from_codes(
                meter, pd.Index([f"M{n}" for n in range(meter[-1] + 1)])
            ),
            "feature_remark": pd.Categorical.from_codes(remark, pd.Index(_REMARKS)),
        }
    )
    copies = rng.choice([0, 1, 2], size, p=[0.05, 0.9495, 0.0005])  # Lost, and exported twice.
    return bills.iloc[np.repeat(np.arange(size), copies)]


def _dates(month: Ints, day: Ints) -> pd.Categorical:
    codes, days = pd.factorize(
        (_FIRST_MONTH + month).astype("datetime64[D]").astype(np.int64) + day
    )
    return pd.Categorical.from_codes(codes, pd.Index(days.astype("datetime64[D]").astype(str)))
