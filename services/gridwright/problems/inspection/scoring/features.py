"""What the models see of a customer at a moment: nothing from that month on.

Readings recover once a fraud is found, so a later month would give the answer away.
"""

import warnings
from collections.abc import Mapping

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.scoring.history import History
from gridwright.tables import InputError, parse_cell

Categories = Mapping[str, list[str] | None]
"""For each `feature_*` column, its known categories; None for a column of numbers."""


def categories_of(history: History) -> Categories:
    found: dict[str, list[str] | None] = {}
    for name, cells in history.attributes.items():
        texts = sorted(set(cells) - {""})
        found[name] = texts if np.isnan([_number(text) for text in texts]).any() else None
    return found


def features(
    history: History, customers: Ints, months: Ints, window: int, categories: Categories
) -> dict[str, Floats]:
    """By name, for each customer as of the start of the month beside it. Missing is NaN."""
    if absent := sorted(set(categories) - set(history.attributes)):
        raise InputError(f"customers: the model needs the columns {', '.join(absent)}")
    wanted = months[:, None] + np.arange(-window, 0)
    exists = (wanted >= 0) & (wanted < history.kwh.shape[1])
    kwh = np.where(exists, history.kwh[customers[:, None], wanted * exists], np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Means of nothing are meant to be NaN.
        found = _of_readings(kwh)
    found["position_1"], found["position_2"] = history.position[customers].T
    for name, known in categories.items():
        cells = history.attributes[name]
        codes: dict[str, float] = {text: code for code, text in enumerate(known or ())}
        if known is None:
            codes = {text: _number(text) for text in set(cells)}
        found[name] = np.array([codes.get(cells[row], np.nan) for row in customers], np.float64)
    return found


def _of_readings(kwh: Floats) -> dict[str, Floats]:
    """Denominators get 1 kWh added."""

    def mean(start: int | None, stop: int | None = None) -> Floats:
        return np.asarray(np.nanmean(kwh[:, start:stop], axis=1))

    level, window = mean(None) + 1, kwh.shape[1]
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


def _number(text: str) -> float:
    try:
        return float(parse_cell(text, float))
    except ValueError:
        return np.nan
