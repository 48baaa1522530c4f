"""Other tools' network files for tests, and DC flows to compare with those tools' own."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from gridwright.problems.exchange.formats import ExportRequest
from gridwright.problems.expansion.importers.parameters import ImportParameters
from gridwright.problems.expansion.problem import PROBLEM
from gridwright.problems.loading import load
from gridwright.tables import Findings
from tests import cases

NETWORKS = Path(__file__).parents[1] / "data" / "networks"
REINFORCE = {"reinforce": 2, "cost_per_km": 1.0, "cost_per_mva": 0.02}


def sample(name):
    """One of the public samples, which are kept outside the repository."""
    return cases.case("formats", name.partition("/")[0]).parent / name


def imported(path, **parameters):
    """The tables, which must be valid, and the notes as one text."""
    findings = Findings()
    message = PROBLEM.import_file(path, ImportParameters(**parameters), findings)
    load(PROBLEM, message)
    return message, "\n".join(warning.message for warning in findings.warnings)


def exported(message, plan, into, out, *, edits=(), **options):
    """Write a plan, given as rows or as counts by circuit, and give the warnings as one text."""
    case, findings = load(PROBLEM, message, edits=edits), Findings()
    if isinstance(plan, dict):
        plan = [{"circuit": circuit, "new": new} for circuit, new in plan.items()]
    request = ExportRequest(into, case.message, case.changed_message, **options)
    done = PROBLEM.export_file(case.instance, case.read_plan(plan), request, findings)
    out.write_bytes(done.content)
    return "\n".join(warning.message for warning in findings.warnings)


def by_id(message):
    return {row.circuit: row for row in message.circuits}


def scheduled_mw(message):
    """Each bus's injection."""
    injections = {bus.bus: -bus.load_mw for bus in message.buses}
    for unit in message.generators:
        injections[unit.bus] += unit.scheduled_mw
    return injections


def dc_flows(message, injections, slack=None, new=None):
    """The flow of each AC row. An island's slack is `slack`, or else its first bus."""
    place = {bus.bus: index for index, bus in enumerate(message.buses)}
    counts = {
        row.circuit: row.existing + (new or {}).get(row.circuit, 0) for row in message.circuits
    }
    rows = [row for row in message.circuits if row.kind != "dc" and counts[row.circuit]]
    incidence = np.zeros((len(rows), len(place)))
    for index, row in enumerate(rows):
        incidence[index, [place[row.from_bus], place[row.to_bus]]] = 1, -1
    base = message.settings.base_mva or 100
    mw_per_radian = np.array([base * counts[row.circuit] / row.reactance_pu for row in rows])
    shifts = np.array([math.radians(row.shift_deg) for row in rows])
    matrix = incidence.T @ (mw_per_radian[:, None] * incidence)
    power = np.array([injections.get(bus, 0.0) for bus in place]) + incidence.T @ (
        mw_per_radian * shifts
    )
    islands = connected_components(matrix != 0)[1]
    slacks = {island: bus for bus, island in reversed(list(enumerate(islands)))}
    if slack:
        slacks[islands[place[slack]]] = place[slack]
    free = np.setdiff1d(np.arange(len(place)), list(slacks.values()))
    angles = np.zeros(len(place))
    angles[free] = np.linalg.solve(matrix[np.ix_(free, free)], power[free])
    flows = mw_per_radian * (incidence @ angles - shifts)
    return dict(zip((row.circuit for row in rows), flows.tolist(), strict=True))


def powsybl_flows(path):
    """pypowsybl's DC flows over its lines, tie lines and transformers, by id."""
    import pypowsybl

    grid = pypowsybl.network.load(path)
    pypowsybl.loadflow.run_dc(grid, pypowsybl.loadflow.Parameters(distributed_slack=False))
    return {name.strip(): mw for name, mw in grid.get_branches()["p1"].dropna().items()}


def assert_flows_agree(found, wanted):
    assert wanted
    assert {name: found[name] for name in wanted} == pytest.approx(wanted, abs=2e-3)


def as_cgmes(grid, out, version="16"):
    """Save one of pypowsybl's networks as a CGMES zip."""
    grid.save(out, "CGMES", {"iidm.export.cgmes.cim-version": version})
    return out


def keeps_every_line(source, output):
    """Whether the output has the source's lines, unchanged and in their order."""
    source, output = (text if text.endswith(b"\n") else text + b"\n" for text in (source, output))
    remaining = iter(output.splitlines(keepends=True))
    return all(line in remaining for line in source.splitlines(keepends=True))
