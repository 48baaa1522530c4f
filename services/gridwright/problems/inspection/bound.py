"""An upper bound on the profit of any plan, in the time of one nearest-neighbour query.

It bounds a relaxation, which admits every plan that the evaluator accepts and values it no lower:

- Windows only rule out the unreachable. Waits and the break cost nothing.
- Every depot has the longest shift, and only the cap on all routes together counts.
- A leg costs its minutes times the least that a minute of driving can cost.
- The customers at one location share one `stop_minutes` among them.
- Roads have no banned turns and no restricted access.

Minutes then obey the triangle inequality, so leaving out a customer who cannot pay never harms the
relaxation, and only `Instance.paying` are charged. A travel table need not obey it; there, any
candidate may be a stop's neighbour.
"""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.inspection.instance import SHIFT_TOLERANCE_MINUTES, Instance

_BLENDS = np.linspace(0.0, 1.0, 11)
_WORTH_TOLERANCE = 1e-10
"""How closely the best worth of a shift is sought. It affects only how tight the bound is."""


class Shares:
    """The least part of a route that each of the `chosen` customers can be charged for.

    There are two ways to charge. A route drives at least the reach of any of its stops, which
    limits the time left for visits: the *radial* share. It also drives at least the sum, over its
    stops, of the mean of the cheapest legs in and out: the *local* share. Either way, and so in
    any blend, the stops' shares add up to at most one shift and the route's driving time.
    """

    def __init__(self, instance: Instance) -> None:
        travel = instance.travel
        chosen = instance.paying if travel.follows_positions else instance.candidates
        parking = _parking_minutes(instance, chosen)
        on_site = instance.customers.service_minutes[chosen] + parking
        reach = instance.reach_minutes[chosen]
        self._instance = instance
        self.chosen = chosen
        self._min_gain = np.where(instance.is_required[chosen], -math.inf, 0.0)
        self.prize = instance.prize[chosen] - instance.cost_per_hour * parking / 60
        self.working_minutes = _max_working_minutes(instance)
        self.radial_shifts = np.divide(
            on_site,
            np.maximum(self.working_minutes - reach, on_site),
            out=np.zeros(len(chosen)),
            where=on_site > 0,
        )
        self.radial_minutes = self.radial_shifts * reach
        points = np.append(chosen, instance.depot_points)
        self.local_minutes = travel.min_leg_minutes(points)[: len(chosen)]
        self.local_shifts = (on_site + self.local_minutes) / self.working_minutes

    def bound(self, blend: float) -> float:
        """The bound with this weight on the radial share; a cap is priced into each shift."""
        instance = self._instance
        shifts = blend * self.radial_shifts + (1 - blend) * self.local_shifts
        minutes = blend * self.radial_minutes + (1 - blend) * self.local_minutes
        cost = instance.min_cost_per_minute * minutes + instance.cost_per_route * shifts
        gain = self.prize - cost
        uncapped = float(np.maximum(gain, self._min_gain).sum())
        if math.isinf(instance.route_cap) or uncapped <= 0:
            return uncapped
        max_worth = float(np.maximum(gain, 0).sum()) / max(instance.route_cap, 1)

        def priced(share: float) -> float:
            worth = share * max_worth
            return worth * instance.route_cap + float(
                np.maximum(gain - worth * shifts, self._min_gain).sum()
            )

        # Any worth of a shift (a Lagrange multiplier) gives a valid bound, exact minimum or not.
        least = minimize_scalar(priced, bounds=(0, 1), options={"xatol": _WORTH_TOLERANCE})
        return min(uncapped, float(least.fun))


def profit_bound(instance: Instance, shares: Shares | None = None) -> float:
    """No feasible plan has a higher objective."""
    if instance.route_cap == 0 or not len(instance.candidates):
        return 0.0
    shares = shares or Shares(instance)
    return min(shares.bound(float(blend)) for blend in _BLENDS)


def _parking_minutes(instance: Instance, chosen: Ints) -> Floats:
    if not instance.stop_minutes:
        return np.zeros(len(chosen))
    location = instance.travel.location[chosen]
    return instance.stop_minutes / np.bincount(location)[location]


def _max_working_minutes(instance: Instance) -> float:
    """A route ends before the break is due, or loses the break's length from its shift."""
    minutes = instance.shift_minutes
    rest = instance.crew_break
    if rest:
        minutes = max(min(rest.latest_minute, minutes), minutes - rest.minutes)
    return minutes + SHIFT_TOLERANCE_MINUTES
