"""What the models see of a customer at a moment: no bill from that month on.

Readings recover once a fraud is found, so a later month would give the answer away.
"""

import warnings
from collections.abc import Mapping

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.scoring.bill_features import (
    BillColumns,
    BillFeatures,
    numbers_of,
    plain_number,
)
from gridwright.problems.inspection.scoring.history import History
from gridwright.tables import InputError

Categories = Mapping[str, list[str] | None]
"""For each `feature_*` column of the customers, its known categories; None for numbers."""

_CUSTOMERS_AT_ONCE = 10_000


def categories_of(history: History) -> Categories:
    found: dict[str, list[str] | None] = {}
    for name, cells in history.attributes.items():
        texts = sorted(set(cells) - {""})
        found[name] = texts if history.tables["customers"].as_numbers(texts, name) is None else None
    return found


def features(
    history: History,
    customers: Ints,
    months: Ints,
    window: int,
    categories: Categories,
    bill_columns: BillColumns | None = None,
) -> dict[str, Floats]:
    """By name, for each customer as of the start of the month beside it. Missing is NaN."""
    if absent := sorted(set(categories) - set(history.attributes)):
        raise InputError(f"customers: the model needs the columns {', '.join(absent)}")
    of_bills = BillFeatures(history, bill_columns or {})
    parts = []
    for start in range(0, len(customers), _CUSTOMERS_AT_ONCE):
        who, when = (column[start : start + _CUSTOMERS_AT_ONCE] for column in (customers, months))
        kwh = history.bills.monthly_kwh(who, when)
        recent = np.pad(kwh, ((0, 0), (window, 0)), constant_values=np.nan)[:, -window:].copy()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # Means of nothing are meant to be NaN.
            parts.append(_of_readings(recent) | _of_whole_history(kwh) | of_bills(who, when))
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    found["position_1"], found["position_2"] = history.position[customers].T
    for name, known in categories.items():
        found[name] = _encoded(history, name, known)[customers]
    history.tables.findings.raise_errors()
    return found


def _encoded(history: History, name: str, known: list[str] | None) -> Floats:
    cells = history.attributes[name]
    texts = sorted(set(cells))
    values = numbers_of(history, "customers", name, texts).tolist()
    if known is not None:
        # A model of format 1 holds a category such as "2,5" as the number that it reads as.
        codes: dict[str | float | None, int] = {plain_number(t): c for c, t in enumerate(known)}
        codes |= {text: code for code, text in enumerate(known)}
        values = [codes.get(t, codes.get(v, np.nan)) for t, v in zip(texts, values, strict=True)]
    value_of = dict(zip(texts, values, strict=True))
    return np.array([value_of[cell] for cell in cells], dtype=np.float64)


def _of_whole_history(kwh: Floats) -> dict[str, Floats]:
    level = np.nanmean(kwh, axis=1) + 1
    is_read = ~np.isnan(kwh)
    months_read = is_read.sum(axis=1)
    return {
        "history_mean_kwh": level - 1,
        "history_spread": np.nanstd(kwh, axis=1) / level,
        "history_lowest": np.nanmin(kwh, axis=1) / level,
        "history_highest": np.nanmax(kwh, axis=1) / level,
        "history_zero_share": (kwh == 0).sum(axis=1) / months_read,
        "history_months_read": months_read.astype(np.float64),
        "history_age_months": np.where(months_read, kwh.shape[1] - is_read.argmax(axis=1), np.nan),
        "last_12_to_history": np.nanmean(kwh[:, -12:], axis=1) / level,
    }


def _of_readings(kwh: Floats) -> dict[str, Floats]:
    """Denominators get 1 kWh added."""

    def mean(start: int | None, stop: int | None = None) -> Floats:
        return np.asarray(np.nanmean(kwh[:, start:stop], axis=1))

    level = mean(None) + 1
    window = kwh.shape[1]
    found = {
        "mean_kwh": level - 1,
        "spread": np.nanstd(kwh, axis=1) / level,
        "lowest": np.nanmin(kwh, axis=1) / level,
        "highest": np.nanmax(kwh, axis=1) / level,
        "zero_share": (kwh == 0).mean(axis=1),
        "missing_share": np.isnan(kwh).mean(axis=1),
    }
    for last in (3, 6, 12):
        found[f"last_{last}_kwh"] = recent = mean(-last)
        found[f"last_{last}_to_year_before"] = recent / (mean(-last - 12, -12) + 1)
        found[f"last_{last}_to_earlier"] = recent / (mean(None, -last) + 1)
    cuts = np.arange(3, min(30, window - 1) + 1)
    drops = np.nan_to_num([mean(-cut) / (mean(None, -cut) + 1) for cut in cuts], nan=np.inf)
    is_known = drops.min(axis=0) < np.inf
    found["deepest_drop"] = np.where(is_known, drops.min(axis=0), np.nan)
    found["months_since_drop"] = np.where(is_known, cuts[drops.argmin(axis=0)], np.nan)
    for back in range(window // 3):
        found[f"quarter_{back + 1}_back"] = mean(-3 * back - 3, -3 * back or None) / level
    return found
