"""Monte Carlo draws, and the statistics that every problem reports of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.numerics.tolerances import NEAR_WHOLE, NOISE_SHARE
from gridwright.tables import Rows

HISTOGRAM_BINS = 40


@dataclass(frozen=True)
class Draws:
    """What a simulation drew: one value a sample, of the quantity that `label` names."""

    label: str
    values: Floats
    worst: Literal["low", "high"]
    """The tail that CVaR averages."""
    cvar_level: float = 0.05
    metrics: Mapping[str, float | None] = field(default_factory=dict)
    tables: Mapping[str, Rows] = field(default_factory=dict)
    """Further findings by snake_case name; each goes into the result, the report and a file."""
    assumptions: Sequence[str] = ()


def statistics(values: Floats, worst: str, cvar_level: float) -> dict[str, float]:
    """Mean, spread, quantiles and CVaR.

    With the n values sorted upwards and rank(q) = max(1, ceil(q n)), quantile q is the value of
    that rank, and CVaR is the mean of the worst rank(`cvar_level`) values. The standard deviation
    divides by n.
    """
    ordered = np.sort(values)
    count = len(ordered)

    def rank(share: float) -> int:
        return max(1, math.ceil(share * count - NEAR_WHOLE))

    tail = ordered[: rank(cvar_level)] if worst == "low" else ordered[-rank(cvar_level) :]
    return {
        "mean": float(ordered.mean()),
        "std": float(ordered.std()),
        "standard_error": float(ordered.std() / math.sqrt(count)),
        "min": float(ordered[0]),
        "p05": float(ordered[rank(0.05) - 1]),
        "p50": float(ordered[rank(0.5) - 1]),
        "p95": float(ordered[rank(0.95) - 1]),
        "max": float(ordered[-1]),
        "cvar": float(tail.mean()),
    }


def histogram(values: Floats) -> dict[str, list[float]]:
    """Bin `edges` and `counts`, small enough to keep in a result."""
    low, high = float(values.min()), float(values.max())
    if high - low <= NOISE_SHARE * max(1.0, abs(high)):
        margin = max(0.5, 0.01 * abs(high))
        low, high = low - margin, high + margin
    counts, edges = np.histogram(values, bins=HISTOGRAM_BINS, range=(low, high))
    return {"edges": edges.tolist(), "counts": counts.tolist()}


def summarise(draws: Draws) -> dict[str, Any]:
    """The `simulation` entry of a result."""
    return {
        "label": draws.label,
        "samples": len(draws.values),
        "worst": draws.worst,
        "cvar_level": draws.cvar_level,
        "histogram": histogram(draws.values),
        "tables": dict(draws.tables),
        "assumptions": draws.assumptions,
    }
