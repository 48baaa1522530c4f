"""Why a candidate has its score: the largest contributions, in plain words."""

import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Floats
from gridwright.problems.inspection.scoring.bills import FEATURE_PREFIX

NUM_REASONS = 3
# The subject of each feature, and the form of its value. A group of the name is \1 in the subject.
_SHARE, _KWH, _COUNT, _NUMBER, _FLAG = "{:.0%}", "{:,.0f} kWh", "{:,.0f}", "{:,.6g}", "flag"
_WORDING = {
    "mean_kwh": ("recent monthly use", _KWH),
    "spread": ("variation of recent monthly use", _SHARE),
    "(lowest|highest)": (r"\1 recent month against the mean", _SHARE),
    "zero_share": ("recent months with no use", _SHARE),
    "missing_share": ("recent months with no reading", _SHARE),
    r"last_(\d+)_kwh": (r"monthly use in the last \1 months", _KWH),
    r"last_(\d+)_to_year_before": (r"use in the last \1 months against a year before", _SHARE),
    r"last_(\d+)_to_earlier": (r"use in the last \1 months against earlier use", _SHARE),
    "last_12_to_history": ("use in the last year against all years", _SHARE),
    "deepest_drop": ("use after its deepest drop against before", _SHARE),
    "months_since_drop": ("months since the deepest drop in use", _COUNT),
    "quarter_1_back": ("use in the last quarter against the mean", _SHARE),
    r"quarter_(\d+)_back": (r"use \1 quarters ago against the mean", _SHARE),
    "history_mean_kwh": ("monthly use over all years", _KWH),
    "history_spread": ("variation of monthly use over all years", _SHARE),
    "history_(lowest|highest)": (r"\1 month ever against the mean", _SHARE),
    "history_zero_share": ("months with no use", _SHARE),
    "history_months_read": ("months with a reading", _COUNT),
    "history_age_months": ("months since the first reading", _COUNT),
    "bills": ("number of bills", _COUNT),
    "months_per_bill": ("months on a bill", "{:.1f}"),
    "months_since_bill": ("months since the last bill", _COUNT),
    "past_inspections": ("earlier inspections", _COUNT),
    "past_frauds": ("frauds found here before", _COUNT),
    "months_since_inspection": ("months since the last inspection", _COUNT),
    r"fraud_rate_within_(\d+)_m": (r"fraud rate of inspections within about \1 m", _SHARE),
    "position_[12]": ("location", ""),
    "(.+): distinct values": (r"different values of \1", _COUNT),
    "(.+): changes": (r"changes of \1", _COUNT),
    "(.+): age in months": (r"months since \1", _COUNT),
    "(.+): spread": (r"variation of \1", _NUMBER),
    "(.+): (latest|mean|lowest|highest)": (r"\2 \1", _NUMBER),
    "(.+?): share of (.+)": (r"bills with \1 \2", _SHARE),
    "(.+?): latest is (.+)": (r"latest bill has \1 \2", _FLAG),
    "(.+)": (r"\1", _NUMBER),
}


def subject(feature: str) -> str:
    """A feature's name in plain words."""
    return _wording(feature)[0]


def reasons(
    names: Sequence[str],
    categories: Sequence[list[str] | None],
    cells: NDArray[np.float32],
    contributions: Floats,
) -> list[str]:
    """For each row of cells, its largest contributions to the chance, separated by semicolons."""
    phrases = [_phrase(name, known) for name, known in zip(names, categories, strict=True)]
    size = np.abs(contributions)
    rows = np.arange(len(cells))
    columns = []
    for _ in range(NUM_REASONS):
        top = size.argmax(axis=1)
        size[rows, top] = -1
        found = zip(
            top.tolist(), cells[rows, top].tolist(), contributions[rows, top].tolist(), strict=True
        )
        columns.append(
            [
                f"{phrases[feature](value)} ({'raises' if effect > 0 else 'lowers'} the chance)"
                if effect
                else ""
                for feature, value, effect in found
            ]
        )
    return ["; ".join(filter(None, row)) for row in zip(*columns, strict=True)]


def _wording(feature: str) -> tuple[str, str]:
    matches = ((re.fullmatch(pattern, feature, re.DOTALL), pattern) for pattern in _WORDING)
    match, pattern = next((match, pattern) for match, pattern in matches if match)
    text, form = _WORDING[pattern]
    return match.expand(text).replace(FEATURE_PREFIX, "").replace("_", " ").replace(";", ","), form


def _phrase(feature: str, categories: list[str] | None) -> Callable[[float], str]:
    text, form = _wording(feature)

    def phrase(value: float) -> str:
        if value != value:
            return f"{text}: not known"
        if categories:
            return f"{text}: {categories[int(value)].replace(';', ',')}"
        if form == _FLAG:
            return f"{text}: {'yes' if value else 'no'}"
        return f"{text}: {form.format(round(value, 2))}" if form else text

    return phrase
