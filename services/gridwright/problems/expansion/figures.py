"""The expansion's part of a report."""

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.display import Section, format_value
from gridwright.problems.expansion import drawing
from gridwright.problems.expansion.diagnosis import hopeless_states
from gridwright.problems.expansion.evaluator import violated_states
from gridwright.problems.expansion.instance import INTACT, Instance, Plan, State
from gridwright.problems.expansion.stress import Stress, stress, tightest_states
from gridwright.problems.result import Result
from gridwright.tables import Cell, Rows

_MAX_STATES, _MAX_NAMES = 10, 8
_MAX_EXPLAINED_ROWS = 30


def describe(instance: Instance, plan: Plan | None, result: Result) -> list[Section]:
    new = (plan or instance.empty_plan()).new
    states = instance.states(new)
    stresses = [
        stress(instance, s, new) for s in tightest_states(instance, new, states, _MAX_STATES)
    ]
    sections = [
        None if result.is_feasible else _beyond_any_plan(instance),
        _investment(instance, new, explained=result.is_feasible),
        _not_served(instance, stresses, has_plan=plan is not None),
        _network(instance, new),
        _binding(instance, stresses),
        _benders(result),
    ]
    return [section for section in sections if section is not None]


def _investment(instance: Instance, new: Ints, *, explained: bool) -> Section | None:
    circuits, built = instance.circuits, np.flatnonzero(new)
    if not len(built):
        return None
    explained = explained and len(built) <= _MAX_EXPLAINED_ROWS
    rows: list[list[Cell]] = [
        [
            circuits.ids[row],
            instance.buses[circuits.from_bus[row]],
            instance.buses[circuits.to_bus[row]],
            int(circuits.existing[row]),
            int(new[row]),
            float(circuits.cost[row] * new[row]),
            *([_without_one(instance, new, row)] if explained else []),
        ]
        for row in sorted(built.tolist(), key=lambda row: -circuits.cost[row] * new[row])
    ]
    cost = f"Cost ({instance.cost_unit})" if instance.cost_unit else "Cost"
    header = ["Circuit", "From", "To", "Standing", "New", cost]
    return Section("Where the money goes", [Rows(header + explained * ["With one fewer"], rows)])


def _without_one(instance: Instance, new: Ints, row: int) -> str:
    violated = violated_states(instance, new - (np.arange(len(new)) == row))
    if not violated:
        return "the load is still served"
    state, shed_mw = violated[0]
    is_only_state = len(instance.scenarios) == 1 and not instance.n_minus_1
    where = "" if is_only_state else f" in {instance.describe(state)}"
    return f"{format_value(shed_mw)} MW shed{where}"


def _network(instance: Instance, new: Ints) -> Section | None:
    if instance.num_buses > drawing.MAX_BUSES:
        return None
    intact = [State(index) for index in range(len(instance.scenarios))]
    state = tightest_states(instance, new, intact, 1)[0]
    caption = (
        f"Loading in {instance.describe(state)}, with generation set to keep the highest loading "
        "as low as it can be."
    )
    if instance.positions is None:
        caption += " The drawing is schematic: give every bus an x and a y for a map."
    chart = drawing.network_chart(instance, new, stress(instance, state, new))
    return Section("The network", [chart, caption])


def _binding(instance: Instance, stresses: list[Stress]) -> Section | None:
    rows: list[list[Cell]] = [
        [
            *_state_cells(instance, each.state),
            _listed([instance.circuits.ids[row] for row in each.binding_rows]),
            round(100 * float(each.loading.max()), 1),
        ]
        for each in sorted(stresses, key=lambda each: -each.loading.max().round(4))
        if len(each.binding_rows)
    ]
    text = (
        "In each of the tightest states, these circuits carry the highest share of their rating, "
        "and no dispatch that sheds as little brings that share down."
    )
    header = ["Scenario", "Outage", "Binding circuits", "Loading (%)"]
    return Section("Binding circuits", [text, Rows(header, rows)]) if rows else None


def _not_served(instance: Instance, stresses: list[Stress], *, has_plan: bool) -> Section | None:
    short = [(s.state, s.shed_mw) for s in stresses if s.shed_mw.sum() > instance.shed_limit_mw]
    if not short:
        return None
    short.sort(key=lambda pair: -pair[1].sum())
    text = (
        f"The worst states {'under this plan' if has_plan else 'if nothing is built'}. The total "
        "is the least possible, though another dispatch may move the shortfall between buses. "
        "It includes generation that must run and cannot be carried away."
    )
    return Section("What is not served", [text, _shortfalls(instance, short)])


def _beyond_any_plan(instance: Instance) -> Section | None:
    hopeless = hopeless_states(instance)[:_MAX_STATES]
    if not hopeless:
        return None
    text = (
        "These states fall short even with every candidate built and power free to take any "
        "route. They need more generation, more candidates or a looser criterion."
    )
    short = [(state, each.unserved_mw + each.spilled_mw) for state, each in hopeless]
    return Section("What no plan can serve", [text, _shortfalls(instance, short)])


def _shortfalls(instance: Instance, short: list[tuple[State, Floats]]) -> Rows:
    def buses(shed_mw: Floats) -> str:
        worst = np.argsort(-shed_mw, kind="stable")[: np.count_nonzero(shed_mw > 1e-6)]
        return _listed(
            [f"{instance.buses[b]} ({format_value(shed_mw[b].round(3))})" for b in worst]
        )

    return Rows(
        ["Scenario", "Outage", "Shed (MW)", "Buses (MW)"],
        [[*_state_cells(instance, s), round(float(mw.sum()), 3), buses(mw)] for s, mw in short],
    )


def _benders(result: Result) -> Section | None:
    """What `hierarchical-benders` met on its way."""
    if "cuts_by_phase" not in result.details:
        return None
    costs = result.details.get("cost_by_phase", {})
    phases = [
        [phase, cuts, costs.get(phase)] for phase, cuts in result.details["cuts_by_phase"].items()
    ]
    parts: list[str | Rows] = [Rows(["Phase", "Cuts", "Cost at its end"], phases)]
    if plans := result.details.get("near_feasible_plans"):
        rows = [
            [plan["cost"], plan["shed_mw"], ", ".join(f"{k} +{n}" for k, n in plan["new"].items())]
            for plan in plans
        ]
        parts += [
            "These cheaper plans were rejected for the load that they shed.",
            Rows(["Cost", "Shed (MW)", "New circuits"], rows),
        ]
    return Section("The decomposition", parts)


def _state_cells(instance: Instance, state: State) -> list[Cell]:
    outage = "none" if state.outage == INTACT else instance.circuits.ids[state.outage]
    return [instance.scenarios[state.scenario].name, outage]


def _listed(names: list[str]) -> str:
    rest = f" and {len(names) - _MAX_NAMES} more" if len(names) > _MAX_NAMES else ""
    return ", ".join(names[:_MAX_NAMES]) + rest
