"""PyVRP on an inspection instance, given its best chance."""

import math
import time

import numpy as np
import pyvrp
from pyvrp.IteratedLocalSearch import IteratedLocalSearchCallbacks, IteratedLocalSearchParams

from gridwright.problems.inspection.instance import Plan

# PyVRP takes whole numbers. These are fine enough that rounding decides nothing.
MONEY_UNITS, MINUTE_UNITS = 1_000_000, 10_000


def solve_with_pyvrp(case, checkpoints, penalty, seed=0, clock=time.monotonic):
    """The evaluated objective of PyVRP's best feasible plan at each checkpoint, or None.

    Checkpoints are seconds, from when its matrices are built. The first penalty for a minute of
    overtime is `penalty` times the mean prize, and PyVRP adapts it from there.
    """
    instance = case.instance
    data, found = _problem_data(instance), []

    class Recorder(IteratedLocalSearchCallbacks):
        def on_start(self, search):
            self.on_best(search.initial_solution)

        def on_best(self, best):
            if best.is_feasible():
                found.append((clock() - began, best))

    first = penalty * instance.prize[instance.paying].mean() * MONEY_UNITS / MINUTE_UNITS

    class Penalties(pyvrp.PenaltyParams):
        def midpoint_penalties(self, data):
            return [], first, first

    params = pyvrp.SolveParams(
        ils=IteratedLocalSearchParams(callbacks=Recorder()),
        penalty=Penalties(
            solutions_between_updates=100, min_penalty=first / 100, max_penalty=first * 100
        ),
    )
    began = clock()
    pyvrp.solve(data, lambda _: clock() - began > max(checkpoints), seed, False, params=params)
    latest = [[best for at, best in found if at <= limit][-1:] for limit in checkpoints]
    return [_objective(case, best[0]) if best else None for best in latest]


def _problem_data(instance):
    """Only customers who are mandatory or can pay, with the crew's pay folded into the prizes."""
    chosen, depots, ends = instance.paying, instance.depots, instance.depot_points
    points = np.append(ends, chosen)
    money, minutes = (np.empty((len(points), len(points)), np.int64) for _ in range(2))
    for row, point in enumerate(points):
        legs = instance.legs(np.full(len(points), point), points)
        cost = instance.cost_per_km * legs.km + instance.cost_per_hour * legs.minutes / 60
        # Where travel is free, a trifling cost still tells PyVRP who is whose neighbour.
        money[row] = np.rint(np.maximum(cost, 1e-3 * legs.km) * MONEY_UNITS)
        minutes[row] = np.ceil(np.round(legs.minutes * MINUTE_UNITS, 6))
    service = instance.customers.service_minutes

    def window(earliest, latest):
        if instance.customers.windows is None:
            return {}
        latest = min(latest, instance.shift_minutes)
        return {"tw_early": round(earliest * MINUTE_UNITS), "tw_late": round(latest * MINUTE_UNITS)}

    clients = [
        pyvrp.Client(
            len(ends) + index,
            service_duration=math.ceil(service[customer] * MINUTE_UNITS),
            **window(*instance.windows[customer]),
            prize=max(0, round(instance.prize[customer] * MONEY_UNITS)),
            required=bool(instance.customers.is_mandatory[customer]),
        )
        for index, customer in enumerate(chosen)
    ]
    ample = 2 + 1.5 * service[chosen].sum() / instance.shift_minutes
    fleet = [
        pyvrp.VehicleType(
            int(min(cap, instance.max_routes) if math.isfinite(instance.route_cap) else ample),
            start_depot=2 * depot,
            end_depot=2 * depot + 1,
            fixed_cost=round(instance.cost_per_route * MONEY_UNITS),
            shift_duration=round(instance.shift_minutes * MINUTE_UNITS),
            **window(0, math.inf),
        )
        for depot, cap in enumerate(depots.max_routes)
    ]
    locations = [pyvrp.Location(*place) for place in instance.positions[points]]
    stations = [pyvrp.Depot(index) for index in range(len(ends))]
    return pyvrp.ProblemData(locations, clients, stations, fleet, [money], [minutes])


def _objective(case, solution):
    chosen = case.instance.paying
    evaluation = case.evaluate(
        Plan.numbered(
            (route.vehicle_type(), [chosen[stop.idx] for stop in route if stop.is_client()])
            for route in solution.routes()
        )
    )
    assert evaluation.is_feasible, evaluation.violations
    return evaluation.objective
