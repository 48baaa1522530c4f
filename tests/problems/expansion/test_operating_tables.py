from collections import Counter

import pytest

from gridwright.problems.expansion.problem import PROBLEM
from tests.problems.expansion.networks import two_towns, with_stages
from tests.problems.expansion.test_report import judged


def written(tables, stage=None, **new):
    files = PROBLEM.exports(*judged(tables, stage, **new)[:2])
    return files["flows.csv"].rows, files["dispatch.csv"].rows


def test_each_stage_has_its_flows_and_dispatch():
    flows, dispatch = written(with_stages(two_towns()), "late", line=1)
    assert flows == [
        ["soon", "base", "line", 1, 90, 0.9, None, None],
        ["late", "base", "line", 2, 150, 0.75, None, None],
    ]
    assert dispatch == [["soon", "base", "G", 90], ["late", "base", "G", 150]]


def test_under_n_minus_1_a_circuit_has_its_worst_outage():
    tables = two_towns(security="n-1")
    tables["contingencies"] = [{"contingency": "tower", "circuit": "line"}] * 2
    assert written(tables, line=3)[0] == [[None, "base", "line", 4, 150, 0.375, "tower", 0.75]]


def test_a_scenario_with_hours_runs_its_cheapest_units_first():
    tables = two_towns() | {"scenarios": [{"scenario": "usual", "hours": 100}]}
    tables["generators"] = [
        {"generator": "gas", "bus": "town", "max_mw": 200, "cost_per_mwh": 90},
        {"generator": "coal", "bus": "plant", "max_mw": 200, "min_mw": 5, "cost_per_mwh": 40},
        {"generator": "wind", "bus": "plant", "max_mw": 70},
    ]
    assert [row[2:] for row in written(tables)[1]] == [["gas", 50], ["coal", 30], ["wind", 70]]


def test_flows_and_dispatch_balance_at_every_bus():
    instance, _, _ = judged("example:garver")
    flows, dispatch = written("example:garver", **{"3-5": 1, "4-6": 3})
    left_mw = Counter()
    for _, _, circuit, _, mw, *_ in flows:
        start, end = circuit.split("-")
        left_mw.update({start: -mw, end: mw})
    for bus, row in zip(instance.scenarios[0].units.bus, dispatch, strict=True):
        left_mw[instance.buses[bus]] += row[-1]
    wanted = pytest.approx(instance.scenarios[0].load_mw.tolist(), abs=1e-3)
    assert [left_mw[bus] for bus in instance.buses] == wanted
