"""Whether the candidates are like the inspections on which a model was measured."""

from collections.abc import Iterator, Mapping
from typing import TypedDict

import numpy as np
from scipy import special

from gridwright.problems.arrays import Floats

_MAX_LOG_ODDS = np.log(2)
_MIN_STANDARD_ERRORS = 4
"""So that the chance mix of a few candidates is no drift."""
_MIN_CANDIDATES = 20
_MAX_MISSING_CHANGE = 0.4


class Reference(TypedDict):
    """What the hold-out was like."""

    mean_chance: float
    chance_spread: float
    features: dict[str, list[float]]
    """Of the main ones: the share that is missing, then the 10th, 50th and 90th percentiles."""


def reference_of(chance: Floats, main_features: Mapping[str, Floats]) -> Reference:
    return Reference(
        mean_chance=float(chance.mean()),
        chance_spread=float(chance.std()),
        features={
            name: [float(np.isnan(values).mean()), *np.nanpercentile(values, [10, 50, 90]).tolist()]
            for name, values in main_features.items()
            if not np.isnan(values).all()
        },
    )


def drift(reference: Reference, chance: Floats, features: Mapping[str, Floats]) -> str:
    """A warning, or nothing if the candidates are like the hold-out."""
    if not (found := list(_differences(reference, chance, features))):
        return ""
    return (
        f"the candidates are unlike the hold-out, so its figures may not hold for them: "
        f"{'; '.join(found)}. Look for missing or partial readings, other units, or another kind "
        "of customer"
    )


def _differences(
    reference: Reference, chance: Floats, features: Mapping[str, Floats]
) -> Iterator[str]:
    now, then = float(chance.mean()), reference["mean_chance"]
    noise = _MIN_STANDARD_ERRORS * reference["chance_spread"] / np.sqrt(len(chance))
    if abs(special.logit(now) - special.logit(then)) > _MAX_LOG_ODDS and abs(now - then) > noise:
        yield f"their mean chance of fraud is {now:.1%}, against {then:.1%}"
    if len(chance) < _MIN_CANDIDATES:
        return
    for name, (was_missing, low, middle, high) in reference["features"].items():
        missing = float(np.isnan(features[name]).mean())
        if abs(missing - was_missing) > _MAX_MISSING_CHANGE:
            yield f"{name} is missing for {missing:.0%}, against {was_missing:.0%}"
        elif missing < 1 and not low <= (median := float(np.nanmedian(features[name]))) <= high:
            yield f"the median of {name} is {median:.3g}, against {middle:.3g}"
