"""What each addition of a plan is for, as the report's table of investments."""

import numpy as np

from gridwright.problems.arrays import Ints
from gridwright.problems.display import Section, format_value
from gridwright.problems.expansion import evaluator
from gridwright.problems.expansion.instance import Instance, State
from gridwright.tables import Cell, Rows

_NO_NEED = "no limit is broken"
_MAX_WORK = 150_000
"""For explaining additions, the dearest first: in additions times states times buses."""
_MIN_BUSES, _MAX_EXPLAINED = 100, 60
"""An LP takes as long to start as a network of `_MIN_BUSES` takes to solve."""


def investments(instance: Instance, new: Ints, *, is_feasible: bool) -> Section | None:
    circuits = instance.circuits
    names = instance.bus_names or instance.buses
    dearest = np.flatnonzero(new)[
        np.argsort(-(instance.discounted_cost * new)[new > 0], kind="stable")
    ]
    if not len(dearest):
        return None
    purposes = _purposes(instance, new, dearest) if is_feasible else {}
    if not purposes and not instance.is_staged:
        return None
    unit = f" ({instance.cost_unit})" if instance.cost_unit else ""
    standing = np.vstack([circuits.existing, instance.counts(new)])
    has_savings = any(saving is not None for saving, _ in purposes.values())
    rows = []
    has_needs = any(need != _NO_NEED for _, need in purposes.values())
    for decision in sorted(dearest.tolist(), key=lambda decision: decision // len(circuits)):
        place, k = divmod(decision, len(circuits))
        stage = instance.stages[place]
        count = int(new[decision])
        row: dict[str, Cell] = {"Stage": stage.label, "Year": str(stage.year)} if stage.name else {}
        row |= {"Circuit": circuits.names[k], "From": names[circuits.from_bus[k]]}
        row |= {
            "To": names[circuits.to_bus[k]],
            "Standing": int(standing[place, k]),
            "New": count,
        }
        if new.reshape(-1, len(circuits))[:, circuits.replacing].any():
            row["Replaces"] = (
                circuits.names[circuits.replaces[k]] if circuits.replaces[k] >= 0 else ""
            )
        row[f"Cost{unit}"] = float(circuits.cost[k] * count)
        if stage.name:
            row[f"Present value{unit}"] = float(instance.discounted_cost[decision] * count)
        saving, need = purposes.get(decision, (None, ""))
        if has_savings:
            row[f"Operating cost saved{unit}"] = saving
        rows.append(row | ({"With one fewer": need} if has_needs else {}))
    parts: list[str | Rows] = [Rows(list(rows[0]), [list(row.values()) for row in rows])]
    if has_savings:
        parts.append(
            "A saving is the present value of the further operating cost and lost load without "
            "that row's new circuits, with the rest of the plan built. Savings do not add up."
        )
        if any(saving is None for saving, _ in purposes.values()):
            parts.append("A saving is blank where the load cannot be served without that row.")
    if 0 < len(purposes) < len(rows):
        parts.append(f"Only the {len(purposes)} dearest additions are explained.")
    return Section(
        "What is built when" if instance.is_staged else "What each addition is for", parts
    )


def _purposes(instance: Instance, new: Ints, dearest: Ints) -> dict[int, tuple[float | None, str]]:
    """For as many additions as time allows: the operating cost saved, and the need met."""
    states = len(instance.states(new))
    priced = len(instance.operating_weights)
    # Where the intact network sheds, every outage needs an LP too. Most others need none.
    work = (len(instance.scenarios) + 2 * priced + states / 20) * max(
        instance.num_buses, _MIN_BUSES
    )
    explained = dearest[: min(int(_MAX_WORK / work), _MAX_EXPLAINED)].tolist()
    operating = _operating_cost(instance, new) if explained else None
    purposes = {}
    for decision in explained:
        is_own = np.arange(len(new)) == decision
        without = None if operating is None else _operating_cost(instance, new * ~is_own)
        saving = None if without is None or operating is None else without - operating
        purposes[decision] = saving, _need(instance, new - is_own)
    return purposes


def _operating_cost(instance: Instance, new: Ints) -> float | None:
    """None if there is none, or if too much is shed: load that is not served burns no fuel."""
    operations = evaluator.cheapest_operations(instance, new)
    is_served = len(operations) == len(instance.operating_weights) and all(
        each.shed_mw <= instance.normalised.max_shed_mw(State(index))
        for index, each in operations.items()
    )
    return evaluator.operating_cost(instance, operations) if operations and is_served else None


def _need(instance: Instance, new: Ints) -> str:
    """The worst that befalls a plan in an intact state or, if they are served, in an outage."""
    every = instance.states(new)
    intact, outages = ([s for s in every if (s.outage >= 0) == is_out] for is_out in (False, True))
    for states in (intact, outages):
        shed_mw = evaluator.least_sheds(instance, new, states)
        for state, worst_mw in evaluator.worst_first(instance, states, shed_mw)[:1]:
            what = (
                "a loop is overloaded"
                if np.isinf(worst_mw)
                else f"{format_value(worst_mw)} MW shed"
            )
            return what if len(every) == 1 else f"{what} in {instance.describe(state)}"
    broken = evaluator.building_violations(instance, new)
    return broken[0].message if broken else _NO_NEED
