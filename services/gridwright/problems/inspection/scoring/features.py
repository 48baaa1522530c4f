"""What the models see of a customer at a moment: no bill from that month on.

Readings recover once a fraud is found, so a later month would give the answer away.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.scoring.bill_features import BillColumns, BillFeatures
from gridwright.problems.inspection.scoring.history import History
from gridwright.problems.inspection.scoring.texts import (
    are_dates,
    months_of,
    numbers_of,
    plain_number,
)
from gridwright.tables import InputError

Categories = Mapping[str, list[str] | None]
"""For each `feature_*` column of the customers, its known categories; None for numbers."""

_CUSTOMERS_AT_ONCE = 4000


def categories_of(history: History) -> Categories:
    found: dict[str, list[str] | None] = {}
    dated = date_columns_of(history)
    for name, column in history.attributes.items():
        if name not in dated:
            texts = sorted(filter(None, column.cells))
            is_numeric = history.tables["customers"].as_numbers(texts, name) is not None
            found[name] = None if is_numeric else texts
    return found


def date_columns_of(history: History) -> list[str]:
    columns = history.attributes.items()
    return [name for name, column in columns if are_dates([*filter(None, column.cells)])]


def age_features(
    history: History, columns: Sequence[str], customers: Ints, months: Ints
) -> dict[str, Floats]:
    """The months since the date in each column. A date that has not come yet is missing."""
    _require(history, columns)
    found = {}
    for name in columns:
        cells, codes = history.attributes[name]
        since = months_of(history, "customers", name, [cell or "" for cell in cells])
        age = months - since[codes[customers]]
        found[f"{name}: age in months"] = np.where(age > 0, age, np.nan)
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
    _require(history, categories)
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
    return found


def _require(history: History, columns: Iterable[str]) -> None:
    if absent := sorted(set(columns) - set(history.attributes)):
        raise InputError(f"customers: the model needs the columns {', '.join(absent)}")


def _encoded(history: History, name: str, known: list[str] | None) -> Floats:
    column = history.attributes[name]
    texts = [cell or "" for cell in column.cells]
    values = numbers_of(history, "customers", name, texts).tolist()
    if known is not None:
        # A model of format 1 holds a category such as "2,5" as the number that it reads as.
        codes: dict[str | float | None, int] = {plain_number(t): c for c, t in enumerate(known)}
        codes |= {text: code for code, text in enumerate(known)}
        values = [codes.get(t, codes.get(v, np.nan)) for t, v in zip(texts, values, strict=True)]
    return np.array(values, dtype=np.float64)[column.codes]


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
    filled = np.nan_to_num(kwh)
    months_read = np.pad(np.cumsum(~np.isnan(kwh), axis=1), ((0, 0), (1, 0))).T.copy()

    def mean(start: int | None, stop: int | None = None) -> Floats:
        first, end, _ = slice(start, stop).indices(kwh.shape[1])
        count = months_read[end] - months_read[first]
        return np.asarray(filled[:, first:end].sum(axis=1) / count)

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
