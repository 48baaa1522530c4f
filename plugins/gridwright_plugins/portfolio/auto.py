"""The default: picks stages by the instance's shape, and stops when plan and bound meet."""

from concurrent.futures import ThreadPoolExecutor

from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import Instance, Plan
from gridwright.sdk import NoParameters, Run, algorithm
from gridwright_plugins.portfolio import knapsack, patterns, start
from gridwright_plugins.portfolio.incumbent import Incumbent
from gridwright_plugins.portfolio.ledger import Books
from gridwright_plugins.portfolio.neighbourhoods import Neighbourhoods
from gridwright_plugins.portfolio.relaxation import Relaxation, dive

_MOST_COLUMNS_TO_PROVE = 1000


def _warm() -> None:
    start.warm()
    patterns.warm()
    knapsack.warm()


@algorithm(
    problem="portfolio",
    name="auto",
    version="1.0.0",
    kind="exact",
    summary="LP dive, neighbourhood MILPs, yearly patterns or tabu search, with a bound.",
    parameters=NoParameters,
    warm=_warm,
)
def auto(instance: Instance, parameters: NoParameters, run: Run[Plan]) -> None:
    books = Books(Formulation(instance))
    if not start.offer_least_plan(books, run) or run.should_stop:
        return
    best = Incumbent(books, run)
    best.consider(books.formulation.lower)
    lp = Relaxation(best.model, run)
    if not lp.solve(run.time_left):
        best.prove(run.time_left)
        return
    run.bound(lp.objective)
    best.consider(lp.values)
    reduced_costs, duals = lp.reduced_costs[: len(best.weight)], lp.duals
    best.consider(dive(lp, books.formulation, best.weight, best.is_lumpy, run))
    if patterns.applies(instance):
        patterns.solve(best, run)

    def improve(share: float, patience: float, seed: int = 0) -> None:
        seconds = share * run.time_left
        if knapsack.applies(books.formulation):
            knapsack.search(best, reduced_costs, duals, seconds, patience, seed)
        else:
            Neighbourhoods(best, reduced_costs, seed).search(seconds, patience)

    is_small = len(best.weight) <= _MOST_COLUMNS_TO_PROVE
    with ThreadPoolExecutor(run.threads) as pool:
        helpers = [pool.submit(improve, 1.0, float("inf"), n) for n in range(1, run.threads)]
        if is_small:
            best.prove(min(0.3, 0.1 * run.time_left))
        improve(
            *(
                (0.8, 400)
                if knapsack.applies(books.formulation)
                else (0.25, 25)
                if is_small
                else (1.0, 200)
            )
        )
        best.prove(0.8 * run.time_left)
        improve(1.0, float("inf"))
        for helper in helpers:
            helper.result()
