"""The expansion's part of a report."""

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.display import Section, format_value
from gridwright.problems.expansion import evaluator
from gridwright.problems.expansion.diagnosis import hopeless_states
from gridwright.problems.expansion.instance import INTACT, NEGLIGIBLE_MW, Instance, Plan, State
from gridwright.problems.expansion.report import drawing, purpose
from gridwright.problems.expansion.report.stress import (
    Stress,
    ignored_loading,
    stress,
    tightest_states,
)
from gridwright.problems.result import Result
from gridwright.problems.wording import listing
from gridwright.tables import Cell, Rows

_MAX_STATES = 10
_MAX_NAMES = 8
_MAX_BUSES_IN_ALL_STATES, _MAX_HOPELESS_WORK = 6000, 100_000
"""In states times buses. A large network shows fewer states, since each takes an LP."""


def describe(instance: Instance, plan: Plan | None, result: Result) -> list[Section]:
    new = (plan or instance.empty_plan()).new
    count = int(np.clip(_MAX_BUSES_IN_ALL_STATES // instance.num_buses, 1, _MAX_STATES))
    states = _worst_states(instance, new, result, count)
    stresses = {state: stress(instance, state, new) for state in states}
    sections = [
        None if result.is_feasible else _beyond_any_plan(instance),
        purpose.investments(instance, new, is_feasible=result.is_feasible),
        _operation(instance, new),
        _not_served(instance, list(stresses.values()), has_plan=plan is not None),
        _network(instance, new, stresses),
        _binding(instance, list(stresses.values())),
        _benders(result),
    ]
    return [section for section in sections if section is not None]


def _worst_states(instance: Instance, new: Ints, result: Result, count: int) -> list[State]:
    """Those of the result's violations or, if it has none, the tightest."""
    states = instance.states(new)
    by_subject = {evaluator.subject_of(instance, state): state for state in states}
    subjects = [tuple(each.subject) for each in result.violations if each.code == "shed"]
    violated = [by_subject[subject] for subject in subjects if subject in by_subject]
    return violated[:count] or tightest_states(instance, new, states, count)


def _operation(instance: Instance, new: Ints) -> Section | None:
    unit = f" ({instance.cost_unit})" if instance.cost_unit else ""
    rows: list[list[Cell]] = []
    for index, operation in evaluator.cheapest_operations(instance, new).items():
        hours = instance.scenarios[index].hours
        unserved_mw = float(operation.unserved_mw.sum().round(7)) * instance.normalised.unit_mw
        cost = [hours * operation.cost_per_hour]
        if instance.is_staged:
            cost.append(instance.operating_weights[index] * operation.cost_per_hour)
        rows.append([_state_cells(instance, State(index))[0], hours, hours * unserved_mw, *cost])
    header = ["Scenario", "Hours a year", "Not served (MWh a year)", f"Cost a year{unit}"]
    if instance.is_staged:
        header.append(f"Present value{unit}")
    return (
        Section("Operating cost", [Rows(header, rows)], len(rows) > _MAX_STATES) if rows else None
    )


def _network(instance: Instance, new: Ints, known: dict[State, Stress]) -> Section:
    last = max(scenario.stage for scenario in instance.scenarios)
    intact = [State(index) for index, each in enumerate(instance.scenarios) if each.stage == last]
    state = tightest_states(instance, new, intact, 1)[0]
    caption = (
        f"Loading in {instance.describe(state)}, with generation set to keep the highest loading "
        "as low as it can be"
    )
    caption += f", or below {ignored:.0%}." if (ignored := ignored_loading(instance)) else "."
    if instance.num_buses > drawing.MAX_BUSES:
        caption += (
            f" Of the {instance.num_buses:,} buses, it shows those nearest to the dearest "
            "additions, to load that is not served and to the most loaded circuits."
        )
    if instance.positions is None:
        caption += " The drawing is schematic: give every bus an x and a y for a map."
    chart = drawing.network_chart(instance, new, known.get(state) or stress(instance, state, new))
    return Section("The network", [chart, caption])


def _binding(instance: Instance, stresses: list[Stress]) -> Section | None:
    rows: list[list[Cell]] = [
        [
            *_state_cells(instance, each.state),
            listing([instance.circuits.names[k] for k in each.binding_rows], _MAX_NAMES),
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
    scaled = instance.normalised
    found = hopeless_states(scaled, max_count=_MAX_HOPELESS_WORK // instance.num_buses + 1)
    hopeless = [(state, each) for state, each in found if each.shed_mw < np.inf][:_MAX_STATES]
    if not hopeless:
        return None
    text = (
        "These states fall short even with every allowed candidate built and its flow freely "
        "controlled. They need more generation, more candidates or a looser criterion."
    )
    short = [(state, (e.unserved_mw + e.spilled_mw) * scaled.unit_mw) for state, e in hopeless]
    return Section("What no plan can serve", [text, _shortfalls(instance, short)])


def _shortfalls(instance: Instance, short: list[tuple[State, Floats]]) -> Rows:
    names = instance.bus_names or instance.buses

    def buses(shed_mw: Floats) -> str:
        worst = np.argsort(-shed_mw, kind="stable")[: np.count_nonzero(shed_mw > NEGLIGIBLE_MW)]
        return listing(
            [f"{names[b]} ({format_value(shed_mw[b].round(3))})" for b in worst], _MAX_NAMES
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
    names = [*instance.circuits.names, *(each.name for each in instance.contingencies)]
    outage = "none" if state.outage == INTACT else names[state.outage]
    scenario = instance.scenarios[state.scenario]
    year = f", {instance.stages[scenario.stage].year}" if instance.is_staged else ""
    return [(scenario.label or scenario.name) + year, outage]
