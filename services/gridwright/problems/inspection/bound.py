"""An upper bound on the profit of any plan, in the time of one nearest-neighbour query."""

import math

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial import KDTree

from gridwright.problems.arrays import Floats
from gridwright.problems.inspection.instance import Instance

_BLENDS = np.linspace(0.0, 1.0, 11)


class Shares:
    """The least part of a route that each of the instance's candidates can be charged for.

    There are two ways to charge. A route is no shorter than the reach of any of its stops, which
    limits the time left for visits: the *radial* share. It is also no shorter than the sum, over
    its stops, of the mean distance to the two nearest places: the *local* share. Either way, and
    so in any blend, the stops' shares add up to at most one shift and the route's length.
    """

    def __init__(self, instance: Instance) -> None:
        chosen = instance.candidates
        service, reach_km = instance.customers.service_minutes[chosen], instance.reach_km[chosen]
        visiting_minutes = instance.allowed_minutes - instance.minutes_per_km * reach_km
        self._instance = instance
        self._prize = instance.prize[chosen]
        self._floor = np.where(instance.is_required[chosen], -math.inf, 0.0)
        self.radial_shifts = np.divide(
            service, visiting_minutes, out=np.zeros(len(chosen)), where=service > 0
        )
        self.radial_km = self.radial_shifts * reach_km
        self.local_km = _local_km(instance)
        self.local_shifts = (
            service + instance.minutes_per_km * self.local_km
        ) / instance.allowed_minutes

    def bound(self, blend: float) -> float:
        """The bound with this weight on the radial share; a cap is priced into each shift."""
        instance = self._instance
        shifts = blend * self.radial_shifts + (1 - blend) * self.local_shifts
        km = blend * self.radial_km + (1 - blend) * self.local_km
        gain = self._prize - instance.travel_cost_per_km * km - instance.cost_per_route * shifts
        uncapped = float(np.maximum(gain, self._floor).sum())
        if math.isinf(instance.route_cap) or uncapped <= 0:
            return uncapped

        def priced(worth: float) -> float:
            return worth * instance.route_cap + float(
                np.maximum(gain - worth * shifts, self._floor).sum()
            )

        # Any worth of a shift gives a valid bound, so the minimum need not be exact.
        most = float(np.maximum(gain, 0).sum()) / max(instance.route_cap, 1)
        return min(uncapped, float(minimize_scalar(priced, bounds=(0, most)).fun))


def profit_bound(instance: Instance, shares: Shares | None = None) -> float:
    """No feasible plan has a higher objective."""
    if instance.route_cap == 0 or not len(instance.candidates):
        return 0.0
    shares = shares or Shares(instance)
    return min(shares.bound(float(blend)) for blend in _BLENDS)


def _local_km(instance: Instance) -> Floats:
    chosen = instance.customers.position[instance.candidates]
    points = instance.geometry.points(
        np.vstack([chosen, instance.depots.start, instance.depots.end])
    )
    # The nearest point of all is the customer itself.
    nearest: Floats = KDTree(points).query(points[: len(chosen)], k=[2, 3])[0].mean(axis=1)
    return nearest
