"""The AC study: its speed beside pypowsybl's security analysis, and what its repairs cost."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import gridwright
from gridwright.problems.expansion.ac import newton
from gridwright.problems.expansion.ac.survey import Level, Survey
from gridwright.problems.expansion.importers.parameters import ImportParameters
from gridwright.problems.expansion.instance import State
from gridwright.problems.expansion.problem import PROBLEM
from gridwright.runner.studying import StudyRunner
from gridwright.tables import Findings
from tests.benchmarks.harness import benchmark, table
from tests.cases import case
from tests.problems.expansion.test_ac_study import replayed

NETWORKS = ("case118_ieee", "case300_ieee", "case1354_pegase")


def pglib(name):
    if not os.environ.get("GRIDWRIGHT_PGLIB"):
        pytest.skip("set GRIDWRIGHT_PGLIB to the folder of the PGLib-OPF files")
    file = Path(os.environ["GRIDWRIGHT_PGLIB"]) / f"pglib_opf_{name}.m"
    message = PROBLEM.import_file(file, ImportParameters(cost_segments=1), Findings())
    return gridwright.load_case("expansion", message, {"security": "n-1"})


def survey_of(loaded, level):
    instance = loaded.instance
    return Survey(instance, instance.empty_plan().new, level, StudyRunner(loaded))


def on_corrected_schedule(loaded):
    """The case with the setpoints and outputs of its corrected intact state, and that state."""
    survey = survey_of(loaded, Level.correct)
    survey.study([State(0)])
    point = survey.findings[State(0)].point
    message = loaded.changed_message
    message.settings.redispatch = False
    scenario = loaded.instance.scenarios[0]
    output_mw = loaded.instance.ac.base_mva * point.generation.real
    share = (output_mw / scenario.max_generation_mw.clip(min=1e-9)).clip(0, 1)
    for unit, bus in zip(message.generators, scenario.units.bus, strict=True):
        unit.voltage_pu, unit.scheduled_mw = abs(point.voltage[bus]), share[bus] * unit.max_mw
    return gridwright.load_case("expansion", message), point


def write_matpower(loaded, point, path):
    """One generator for each bus that has any, at the output and voltage of `point`."""
    instance = loaded.instance
    ac, circuits, units = instance.ac, instance.circuits, instance.scenarios[0].units
    buses = np.unique(units.bus)

    def total(values):
        return np.bincount(units.bus, values)[buses]

    bus = np.zeros((instance.num_buses, 13))
    bus[:, 0], bus[:, 1] = 1 + np.arange(len(bus)), 1 + point.is_source
    bus[buses[total(ac.max_mw[0]).argmax()], 1] = 3
    bus[:, 2], bus[:, 3], bus[:, 5] = ac.load_mw, ac.load_mvar, ac.shunt_mvar
    bus[:, 6:] = 1, 1, 0, 230, 1, 1.1, 0.9
    gen = np.zeros((len(buses), 21))
    gen[:, 0], gen[:, 1] = 1 + buses, ac.base_mva * point.generation.real[buses]
    gen[:, 3], gen[:, 4] = total(ac.max_mvar), total(ac.min_mvar)
    gen[:, 5], gen[:, 6:8] = np.abs(point.voltage[buses]), (ac.base_mva, 1)
    gen[:, 8], gen[:, 9] = total(ac.max_mw[0]), total(units.min_mw)
    branch = np.zeros((len(circuits), 13))
    branch[:, 0], branch[:, 1] = 1 + circuits.from_bus, 1 + circuits.to_bus
    branch[:, 2], branch[:, 3] = ac.resistance_pu, circuits.reactance_pu / ac.tap
    branch[:, 4], branch[:, 5] = ac.charging_pu, np.nan_to_num(circuits.capacity_mw, posinf=0)
    branch[:, 9] = np.degrees(circuits.shift_mw * circuits.reactance_pu / ac.base_mva)
    branch[:, 8] = np.where((ac.tap != 1) | (branch[:, 9] != 0), ac.tap, 0)
    branch[:, 10:] = 1, -360, 360
    tables = {"bus": bus, "gen": gen, "branch": branch}
    savemat(path, {"mpc": {"version": "2", "baseMVA": ac.base_mva, **tables}})


def security_analysis(loaded, point):
    """pypowsybl's CPU seconds, its outages, and those that did not converge."""
    powsybl = pytest.importorskip("pypowsybl")
    with tempfile.TemporaryDirectory() as folder:
        write_matpower(loaded, point, path := Path(folder) / "case.mat")
        network = powsybl.network.load(str(path))
    analysis = powsybl.security.create_analysis()
    analysis.add_single_element_contingencies(list(network.get_branches().index))
    parameters = powsybl.loadflow.Parameters(
        voltage_init_mode=powsybl.loadflow.VoltageInitMode.DC_VALUES,
        use_reactive_limits=True,
        distributed_slack=True,
    )
    started = time.process_time()
    results = analysis.run_ac(network, parameters).post_contingency_results.values()
    seconds = time.process_time() - started
    failed = sum(each.status.name not in ("CONVERGED", "NO_IMPACT") for each in results)
    return seconds, len(results), failed


@benchmark("The power flow of all outages")
def flow():
    """PGLib-OPF files from the folder that `GRIDWRIGHT_PGLIB` names, with nothing built. Their
    setpoints are all 1.0, so both programs get the setpoints and outputs of our corrected intact
    state, ours as a schedule without redispatch. Both keep reactive limits, share the losses among
    generators, and find the violations, on one thread. Ours also solves an LP for the dispatch of
    each outage. Reading and writing files are not timed.
    """
    newton.warm()
    rows = []
    for name in NETWORKS:
        loaded, point = on_corrected_schedule(pglib(name))
        started = time.process_time()
        survey = survey_of(loaded, Level.flow)
        survey.study(survey.states)
        ours = time.process_time() - started
        unsolved = sum(each.point is None for each in survey.findings.values())
        theirs, outages, failed = security_analysis(loaded, point)
        assert outages == len(survey.states) - 1
        rows.append([name, outages, f"{ours:.1f}", f"{theirs:.1f}", unsolved, failed])
    seconds = ["CPU s", "pypowsybl's CPU s"]
    return table(["network", "outages", *seconds, "not converged", "in pypowsybl"], rows)


@benchmark("The whole study")
def levels():
    """The same files as they are, through `gridwright.study` on all cores. The time runs until the
    result is at hand, without its files. An outage that cuts off load stays violated.
    """
    rows = []
    for name in NETWORKS:
        loaded = pglib(name)
        for level in ("flow", "correct"):
            started = time.perf_counter()
            result = gridwright.study(
                "expansion", loaded, {"plan": []}, parameters={"level": level}
            ).result
            counts = [
                result.metrics[n] for n in ("states", "ac_violated_states", "ac_unsolved_states")
            ]
            rows.append([name, level, *counts, f"{time.perf_counter() - started:.1f}"])
    return table(["network", "level", "states", "violated", "not converged", "seconds"], rows)


@benchmark("Repair")
def repair():
    """PGLib-OPF's congested cases and RTS-GMLC under N-1, with grown load and invented costs. Each
    starts from a plan that is secure in DC. PYPOWER then solves every state from `ac_dispatch.csv`.
    """
    rows = []
    for name in ("pglib-24-api", "rts-gmlc-120", "rts-gmlc-140", "pglib-118-api"):
        folder, started = case("ac", name), time.perf_counter()
        plan = folder / "plans" / "dc.csv"
        solution = gridwright.study("expansion", folder, plan, parameters={"level": "repair"})
        seconds = f"{time.perf_counter() - started:.0f}"
        metrics, cost = solution.result.metrics, solution.result.objective
        costs = f"{cost - metrics['extra_cost']:,.1f}", f"{cost:,.1f}"
        mvar = round(metrics["capacitor_mvar"] + metrics["reactor_mvar"])
        violated = metrics["ac_violated_states"], len(replayed(solution))
        rows.append([name, metrics["states"], *costs, metrics["rounds"], mvar, *violated, seconds])
    header = ["case", "states", "DC cost", "repaired cost", "rounds", "new Mvar"]
    return table([*header, "violated", "in PYPOWER", "seconds"], rows)
