"""The default: exact for a tiny instance, and otherwise ruin and recreate under annealing."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np

from gridwright import problems
from gridwright.problems.inspection.bound import Shares, profit_bound
from gridwright.problems.inspection.evaluator import evaluate
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.problems.loading import load
from gridwright.sdk import ALL_FEATURES, Run, algorithm, parameter
from gridwright_plugins.inspection._auto import subset_dp
from gridwright_plugins.inspection._auto.annealing import take_steps
from gridwright_plugins.inspection._auto.conflicts import explain_empty_plan, report_conflicts
from gridwright_plugins.inspection._auto.labels import leg_source
from gridwright_plugins.inspection._auto.network import Network, Tour, is_timed, searched_customers
from gridwright_plugins.inspection._auto.savings import first_tours, within_caps
from gridwright_plugins.inspection._auto.search import Search
from gridwright_plugins.inspection._auto.workspace import feasible_tours, open_workspace
from gridwright_plugins.inspection.exact import MAX_CANDIDATES

_EXACT_UP_TO = 14


@dataclass(frozen=True)
class Parameters:
    exact_up_to: int = parameter(
        _EXACT_UP_TO,
        "Solve exactly if no more customers than this can pay.",
        min=0,
        max=MAX_CANDIDATES,
    )
    patience: int = parameter(
        30, "Stop after this many tries for each route, in a row, have gained nothing.", min=0
    )


def _warm() -> None:
    subset_dp.warm()
    _take_a_step(stop_minutes=0)


def _prepare(instance: Instance) -> None:
    """Compile the timed route model, and build the hub labels of the roads, if they are needed."""
    subset_dp.prepare(instance)
    if (
        is_timed(instance)
        and len(subset_dp.needed_customers(instance, _EXACT_UP_TO)) > _EXACT_UP_TO
    ):
        leg_source(instance, np.append(searched_customers(instance), instance.depot_points))
        _take_a_step(stop_minutes=1)


@cache
def _take_a_step(stop_minutes: float) -> None:
    """On a tiny example, which parking turns from the straight route model to the timed one."""
    case = load(problems.get("inspection"), "example:hand-3", {"stop_minutes": stop_minutes})
    instance = case.instance
    network = Network(instance, instance.candidates)
    tours = first_tours(network, Shares(instance)).tours
    territory = np.arange(len(network))
    space = open_workspace(network, tours, territory, network.room(tours), seed=0)
    take_steps(space, territory.astype(np.uint32), 1, 1.0, 1.0, 1.0)


@algorithm(
    problem="inspection",
    name="auto",
    version="1.0.0",
    kind="heuristic",
    summary="Ruin and recreate under annealing, with a bound; exact on tiny instances.",
    parameters=Parameters,
    warm=_warm,
    prepare=_prepare,
    sdk_version=2,
    features=ALL_FEATURES,
)
def auto(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    if report_conflicts(instance, run):
        return
    if evaluate(instance, Plan()).is_feasible:
        run.offer(Plan())
    needed = subset_dp.needed_customers(instance, parameters.exact_up_to)
    if len(needed) <= parameters.exact_up_to:
        subset_dp.solve_exactly(instance, needed, run)
    else:
        _search(instance, parameters.patience, run)
    explain_empty_plan(instance, run)


def _search(instance: Instance, patience: int, run: Run[Plan]) -> None:
    shares = Shares(instance)
    customers = searched_customers(instance)
    if not len(customers):
        run.offer(Plan())
        run.bound(profit_bound(instance, shares))
        return
    network = Network(instance, customers)
    start = first_tours(network, shares)
    if run.start is not None:
        tours = max(start.tours, _adopt(network, run.start), key=network.value)
        start = start._replace(tours=tours)
    with ThreadPoolExecutor(run.threads) as threads:
        search = Search(network, start, run, threads)
        run.bound(profit_bound(instance, shares))
        search.cool()
        search.rework(patience)
        search.offer()


def _adopt(network: Network, plan: Plan) -> list[Tour]:
    """A user's plan without its repeats, stops that cannot pay, lateness and surplus routes."""
    site_of = dict(zip(network.customer.tolist(), range(len(network)), strict=True))
    routes = []
    for route in plan.routes:
        stops = [site_of.pop(customer) for customer in route.stops.tolist() if customer in site_of]
        routes.append((route.depot, np.array(stops, dtype=np.int64)))
    return within_caps(network, feasible_tours(network, routes))
