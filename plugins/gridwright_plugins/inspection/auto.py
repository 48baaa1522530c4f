"""The default: exact for a tiny instance, and otherwise ruin and recreate under annealing."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from gridwright import problems
from gridwright.problems.inspection.bound import Shares, profit_bound
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.problems.loading import load
from gridwright.sdk import ALL_FEATURES, Run, algorithm, parameter
from gridwright_plugins.inspection._auto import subset_dp
from gridwright_plugins.inspection._auto.annealing import take_steps
from gridwright_plugins.inspection._auto.conflicts import report_conflicts
from gridwright_plugins.inspection._auto.savings import first_tours, within_caps
from gridwright_plugins.inspection._auto.search import Search
from gridwright_plugins.inspection._auto.workspace import open_workspace
from gridwright_plugins.inspection._shared.network import Network, Tour, build_network
from gridwright_plugins.inspection.exact import MAX_CANDIDATES


@dataclass(frozen=True)
class Parameters:
    exact_up_to: int = parameter(
        14, "Solve exactly if no more customers than this can pay.", min=0, max=MAX_CANDIDATES
    )
    patience: int = parameter(
        30, "Stop after this many tries for each route, in a row, have gained nothing.", min=0
    )


def _warm() -> None:
    subset_dp.warm()
    instance = load(problems.get("inspection"), "example:hand-3").instance
    network = build_network(instance)
    tours, territory = first_tours(network, Shares(instance)).tours, np.arange(len(network))
    space = open_workspace(network, tours, territory, network.room(tours), seed=0)
    take_steps(space, territory, 1, 1.0, 1.0, 1.0)


@algorithm(
    problem="inspection",
    name="auto",
    version="1.0.0",
    kind="heuristic",
    summary="Ruin and recreate under annealing, with a bound; exact on tiny instances.",
    parameters=Parameters,
    warm=_warm,
    sdk_version=2,
    features=ALL_FEATURES,
)
def auto(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    if report_conflicts(instance, run):
        return
    if len(instance.candidates) <= parameters.exact_up_to:
        subset_dp.solve_exactly(instance, run)
        return
    network, shares = build_network(instance), Shares(instance)
    start = first_tours(network, shares)
    if run.start is not None:
        tours = max(start.tours, _adopt(network, run.start), key=network.value)
        start = start._replace(tours=tours)
    with ThreadPoolExecutor(run.threads) as threads:
        search = Search(network, start, run, threads)
        run.bound(profit_bound(instance, shares))
        search.cool()
        search.rework(parameters.patience)
        search.offer()


def _adopt(network: Network, plan: Plan) -> list[Tour]:
    """A user's plan without its repeats, stops that cannot pay, overtime and surplus routes."""
    site_of = dict(zip(network.customer.tolist(), range(len(network)), strict=True))
    tours = []
    for route in plan.routes:
        stops = [site_of.pop(customer) for customer in route.stops.tolist() if customer in site_of]
        tour = Tour(route.depot, np.array(stops, dtype=np.int64))
        while len(tour.stops) and not network.fits(tour):
            tour = Tour(tour.depot, tour.stops[:-1])
        if len(tour.stops):
            tours.append(tour)
    return within_caps(network, tours)
