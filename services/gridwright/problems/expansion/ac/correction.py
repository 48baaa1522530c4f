"""Looks for an operating point within all limits, by linear steps that a power flow then checks.

The search is local. If it finds no such point, one may still exist.
"""

import numpy as np

from gridwright.problems.expansion.ac.limits import breaches_at, flows_at, severity
from gridwright.problems.expansion.ac.network import Controls, Network, Phasors
from gridwright.problems.expansion.ac.newton import Point, held_flow, power_flow
from gridwright.problems.expansion.ac.step import Banks, Step, best_step

_MAX_STEPS = 8
_MAX_REACH = 8.0
_MIN_GAIN = 0.5
"""In the unit of `severity`: about 0.05 MVA, or 0.00005 pu. A step that promises less is futile."""


def corrected(
    network: Network, point: Point | None, controls: Controls, start: Phasors, banks: Banks
) -> Point | None:
    """The least violated point that is found, from `point` on.

    If there is none yet, the search begins with `controls`, and every bus held as in `start`.
    """
    least = _severity_at(network, point)
    reach = 1.0
    step: Step | None = None
    for _ in range(_MAX_STEPS):
        if least == 0 or (origin := point or held_flow(network, controls, start)) is None:
            break
        step = best_step(network, origin, banks, reach, step, is_real=point is not None)
        if step is None:
            if (reach := 2 * reach) > _MAX_REACH:
                break
            continue
        if point is not None and step.gain < _MIN_GAIN:
            break
        found = power_flow(network, step.controls, step.voltage)
        if (cost := _severity_at(network, found)) < least:
            point, least = found, cost
        elif np.isinf(least):
            controls, start = step.controls, step.voltage
        else:
            reach = min(reach, step.reach) / 2
    return point


def _severity_at(network: Network, point: Point | None) -> float:
    if point is None:
        return np.inf
    return severity(breaches_at(network, point, flows_at(network, point)))
