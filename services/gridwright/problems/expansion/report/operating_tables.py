"""`flows.csv` and `dispatch.csv`: how a plan's network runs in each intact state."""

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion.evaluator import cheapest_operations
from gridwright.problems.expansion.instance import INTACT, MIN_DIVISOR_MW, Instance, State
from gridwright.problems.expansion.parts import Scenario
from gridwright.problems.expansion.power_flow.topology import outflow
from gridwright.problems.expansion.report.stress import loadings, stress
from gridwright.tables import Cell, Rows

_FLOW_COLUMNS = ("circuit", "in_service", "mw", "loading", "worst_outage", "worst_outage_loading")
_MAX_OUTAGE_WORK, _MIN_BUSES = 25_000, 100
"""In states times buses, since each outage takes two LPs. A small network counts as this large."""
_DECIMALS = 4


def operating_tables(instance: Instance, new: Ints) -> dict[str, Rows]:
    """A scenario with an operating cost runs at its least cost, any other at its least loading."""
    cheapest = cheapest_operations(instance, new)
    outages = [state for state in instance.states(new) if state.outage != INTACT]
    if len(outages) * max(instance.num_buses, _MIN_BUSES) > _MAX_OUTAGE_WORK:
        outages = []
    flows: list[list[Cell]] = []
    dispatch: list[list[Cell]] = []
    for index, scenario in enumerate(instance.scenarios):
        counts = instance.in_service(State(index), new)
        if index in cheapest:
            flow_mw = cheapest[index].flow_mw * instance.normalised.unit_mw
        elif (easiest_mw := stress(instance, State(index), new).flow_mw) is not None:
            flow_mw = easiest_mw
        else:
            continue
        where = [instance.stages[scenario.stage].name or None, scenario.name]
        loading = _rounded(loadings(instance, State(index), counts, flow_mw))
        worst = _worst_outages(instance, new, [s for s in outages if s.scenario == index])
        columns = instance.circuits.ids, counts.tolist(), _rounded(flow_mw), loading, *worst
        flows += [[*where, *row] for row in zip(*columns, strict=True) if row[1]]
        output_mw = _rounded(_outputs_mw(instance, scenario, flow_mw))
        dispatch += [[*where, *row] for row in zip(instance.generators, output_mw, strict=True)]
    return {
        "flows.csv": Rows(["stage", "scenario", *_FLOW_COLUMNS], flows),
        "dispatch.csv": Rows(["stage", "scenario", "generator", "mw"], dispatch),
    }


def _worst_outages(instance: Instance, new: Ints, states: list[State]) -> list[list[Cell]]:
    """By type: the one of these outages that loads it most, and that loading."""
    nothing = np.zeros(len(instance.circuits))
    loading = np.array([nothing, *(stress(instance, s, new).loading for s in states)])
    loading = loading.round(_DECIMALS)
    ids = [None, *(instance.outage_ids[state.outage] for state in states)]
    return [
        [ids[place] for place in loading.argmax(axis=0).tolist()],
        [share or None for share in loading.max(axis=0).tolist()],
    ]


def _outputs_mw(instance: Instance, scenario: Scenario, flow_mw: Floats) -> Floats:
    """The outputs that give these flows. At each bus the cheapest unit is raised first.

    Where even the least outputs are too much, all that must run is spilled in proportion.
    """
    units, circuits = scenario.units, instance.circuits
    assert units is not None
    left_mw = outflow(instance.num_buses, circuits.from_bus, circuits.to_bus, flow_mw)
    left_mw -= scenario.low_mw
    spilled = (-left_mw).clip(min=0.0) / scenario.spillable_mw.clip(min=MIN_DIVISOR_MW)
    output_mw: Floats = units.min_mw - spilled.clip(max=1.0)[units.bus] * units.min_mw.clip(min=0.0)
    for unit in np.argsort(units.cost_per_mwh, kind="stable").tolist():
        bus = units.bus[unit]
        step_mw = min(max(left_mw[bus], 0.0), units.max_mw[unit] - units.min_mw[unit])
        output_mw[unit] += step_mw
        left_mw[bus] -= step_mw
    return output_mw


def _rounded(values: Floats) -> list[float]:
    """Adding 0 turns the negative zero that rounding may leave into a plain one."""
    rounded: list[float] = (values.round(_DECIMALS) + 0.0).tolist()
    return rounded
