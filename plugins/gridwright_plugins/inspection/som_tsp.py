"""The paper's SOM/TSP method (sections IV-C and V-B)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.inspection.bound import profit_bound
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.sdk import Run, algorithm, parameter
from gridwright_plugins.inspection._shared import ranking
from gridwright_plugins.inspection._shared.som import Training, ring_order

_SPEED_UP = 10
_FINEST_STEP_SHARE = 0.01


@dataclass(frozen=True)
class Parameters:
    inspections: int | None = parameter(
        None, "How many of the best customers to route. Unset, the number is searched for.", min=1
    )
    neurons_per_customer: int = parameter(8, "Size of the ring.", min=1, max=100)
    learning_rate: float = parameter(0.8, "The rate at the first step.", min=0.001, max=1)
    learning_decay: float = parameter(3e-6, "The rate's fall at each step.", min=0, max=0.05)
    radius_decay: float = parameter(3e-5, "The radius's fall at each step.", min=0, max=0.05)


def _warm() -> None:
    ranking.warm()
    ring_order(np.eye(2), Training(8, 0.8, 0.5, 0.5), np.random.default_rng(0), lambda: False)


@algorithm(
    problem="inspection",
    name="som-tsp",
    version="1.0.0",
    kind="heuristic",
    summary="Tour the best customers with a self-organising map, and cut the tour into shifts.",
    parameters=Parameters,
    warm=_warm,
)
def som_tsp(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    ranked = ranking.rank_customers(instance, "som-tsp")
    run.bound(profit_bound(instance))
    rng = np.random.default_rng(run.seed % 2**64)
    thorough = Training(
        parameters.neurons_per_customer,
        parameters.learning_rate,
        parameters.learning_decay,
        parameters.radius_decay,
    )
    quick = replace(
        thorough,
        rate_decay=_SPEED_UP * thorough.rate_decay,
        radius_decay=_SPEED_UP * thorough.radius_decay,
    )

    def attempt(inspections: int, training: Training) -> float:
        run.count()
        return run.offer(_route(instance, ranked[:inspections], training, rng, run)).objective

    inspections = parameters.inspections
    if inspections is None:
        attempt(0, quick)
        inspections = _best_count(lambda count: attempt(count, quick), _max_useful(instance), run)
        if run.should_stop:
            return
    attempt(inspections, thorough)


def _route(
    instance: Instance, chosen: Ints, training: Training, rng: np.random.Generator, run: Run[Plan]
) -> Plan:
    """Open the ring at the customer nearest the depot, cut it, and keep the best routes allowed."""
    if not len(chosen):
        return Plan()
    geometry = instance.geometry
    position = instance.customers.position[chosen]
    depot = instance.depots.start[0]
    order = ring_order(geometry.flatten(position, depot), training, rng, lambda: run.should_stop)
    opening = int(geometry.road_km(depot, position[order]).argmin())
    plan = ranking.fill_shifts(instance, chosen[np.roll(order, -opening)])
    allowed = int(min(len(plan.routes), instance.route_cap))
    kept = np.sort(np.argsort(-ranking.route_profits(instance, plan))[:allowed])
    return Plan.numbered((0, plan.routes[index].stops) for index in kept)


def _max_useful(instance: Instance) -> int:
    """The top of the coarse grid: all who can pay, or twice what the capped shifts could hold."""
    service = instance.customers.service_minutes[instance.candidates]
    if not service.any():
        return len(service)
    return int(min(len(service), 2 * instance.route_cap * instance.shift_minutes / service.mean()))


def _best_count(objective_of: Callable[[int], float], max_count: int, run: Run[Plan]) -> int:
    """Try four numbers of inspections, then ever closer ones on both sides of the best."""
    objectives = {0: 0.0}
    step = max_count / 4
    trials = [3 * step, 4 * step, 2 * step, step]
    while True:
        for count in map(math.ceil, trials):
            if count > 0 and count not in objectives and not run.should_stop:
                objectives[count] = objective_of(count)
        best = max(objectives, key=objectives.__getitem__)
        step = step / 2
        if run.should_stop or step < max(0.5, _FINEST_STEP_SHARE * max_count):
            return best
        trials = [best - step, best + step]
