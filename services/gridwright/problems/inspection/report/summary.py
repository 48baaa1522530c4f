"""A plan in a few sentences, for the top of its report."""

import numpy as np

from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.problems.result import Result
from gridwright.problems.wording import counted, money


def answer(instance: Instance, plan: Plan, result: Result) -> str:
    if not plan.routes:
        return f"Inspect nobody: {why_empty(instance)}." if result.algorithm else "Inspect nobody."
    cost, income = (
        money(result.metrics[name], instance.currency) for name in ("cost", "expected_income")
    )
    return (
        f"Inspect {len(plan.visits):,} of {counted(len(instance.customers), 'customer')} in "
        f"{counted(len(plan.routes), 'crew shift')}: this costs {cost} and is expected to "
        f"recover {income}."
    )


def caveats(instance: Instance, plan: Plan) -> list[str]:
    if not plan.routes:
        return []
    travel = f"Travel times come from {instance.travel.source}"
    if instance.network is None:
        travel += ". On real roads, such routes often overrun their shift."
    elif instance.travel.follows_positions:
        travel += ", at one assumed speed for each class of road."
        if not instance.travel.is_legal:
            travel += " Routes may make banned turns, pass barriers and use private roads."
    else:
        travel += "."
    found = [travel, "The income is what inspections find on average; the cost is certain."]
    if mandatory := int(instance.customers.is_mandatory.sum()):
        found.append(f"The column mandatory forces {counted(mandatory, 'visit')}, at any cost.")
    return found


def why_empty(instance: Instance) -> str:
    """Why a search chose to visit nobody."""
    is_open = instance.is_reachable & ~instance.is_forbidden
    if instance.route_cap == 0:
        return "max_routes allows no route"
    if not instance.is_reachable.any():
        return "every customer is unreachable"
    if not is_open.any():
        return "the pins forbid every reachable customer"
    customers = instance.customers
    currency = instance.currency
    on_site_cost = instance.cost_per_hour * customers.service_minutes / 60
    best = int(np.where(is_open, customers.expected_return - on_site_cost, -np.inf).argmax())
    worth = float(customers.expected_return[best])
    returns = f"customer {customers.ids[best]} is expected to return {money(worth, currency)}"
    if worth <= on_site_cost[best]:
        among = "" if is_open.all() else "of the customers who may be visited, "
        return (
            f"{among}no expected return covers what the visit itself costs; at best, {returns} "
            f"and the crew's time there costs {money(float(on_site_cost[best]), currency)}"
        )
    route_cost = (
        instance.cost_per_route
        + instance.cost_per_hour * instance.solo_minutes[best] / 60
        + instance.cost_per_km * instance.reach_km[best]
    )
    return (
        f"no route was found that earns more than it costs; for example, {returns}, and a route "
        f"there costs at least {money(float(route_cost), currency)}"
    )
