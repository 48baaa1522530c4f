"""The fault simulator, against the plain version and the worked example."""

from random import Random

import numpy as np
import pytest

from gridwright.problems.automation.faults.changes import ChangingPlan
from gridwright.problems.automation.generator import GeneratorParameters, generate
from gridwright.problems.automation.problem import PROBLEM
from gridwright.problems.automation.simulation import SimulationParameters, simulate, timeline
from gridwright.problems.loading import load
from gridwright.tables import InputError
from tests.problems.automation.networks import cut_at_joints, random_tables, with_few_switches
from tests.problems.automation.plain import Plain
from tests.support.sampling import sampled


def worked_example(smart):
    case = load(PROBLEM, "example:worked-example")
    rows = [{"device": "smart_substation", "node": node} for node in smart]
    return case, case.read_plan({"plan": rows})


def drawn(seed):
    """Tables, their instance and a plan. Two of three have few switches."""
    random = Random(seed)
    tables = random_tables(random, random.randint(3, 11))
    if seed % 3:
        tables = with_few_switches(random, tables)
    instance, share = load(PROBLEM, tables).instance, random.uniform(0, 0.5)
    return tables, instance, tuple(d for d in instance.candidates if random.random() < share)


@pytest.mark.parametrize("first", sampled(range(0, 400, 50), quick=1))
def test_the_kernel_agrees_with_the_plain_version(first):
    for seed in range(first, first + 50):
        tables, instance, plan = drawn(seed)
        rows = [device.cells(instance.network) for device in plan]
        plain = Plain(tables, rows, instance.settings)

        wanted = [plain.yearly_cml(section) for section in instance.network.section_ids]
        assert instance.outages(plan).cml_per_year.tolist() == pytest.approx(wanted), seed


@pytest.mark.parametrize("first", sampled(range(0, 150, 50), quick=1))
def test_cutting_sections_at_joints_changes_no_candidate_and_no_figure(first):
    for seed in range(first, first + 50):
        tables, instance, plan = drawn(seed)
        network = instance.network
        top = {s: network.node_ids[network.top[n]] for s, n in network.section_numbers.items()}
        pieces, moved = cut_at_joints(Random(seed), tables, top)
        cut = load(PROBLEM, pieces)

        candidates = [moved(device.cells(network)) for device in instance.candidates]
        assert set(cut.read_plan({"plan": candidates})) == set(cut.instance.candidates), seed
        whole = PROBLEM.evaluate(instance, plan)
        parts = cut.evaluate(cut.read_plan({"plan": [moved(d.cells(network)) for d in plan]}))
        assert parts.metrics == pytest.approx(whole.metrics, abs=1e-6), seed
        assert parts.violations == whole.violations, seed


def test_a_changing_plan_has_the_figures_of_the_evaluator():
    for seed in range(30):
        _, instance, plan = drawn(seed)
        changing = ChangingPlan(instance)
        changing.flip(instance.candidates)
        changing.flip(set(instance.candidates) - set(plan))

        metrics = PROBLEM.evaluate(instance, plan).metrics
        assert changing.benefit_eur == pytest.approx(metrics["benefit_eur"], abs=1e-6)
        assert changing.cost_eur == metrics["cost_eur"]


def feeder(switches="both", devices=()):
    """M -a- A -b- B -c- C, with 100 customers a node. Only c fails, once a year."""
    ends = {"a": "MA", "b": "AB", "c": "BC"}
    sections = [
        {"section": s, "from_node": up, "to_node": down, "failures_per_year": int(s == "c")}
        for s, (up, down) in ends.items()
    ]
    sections[2]["switches"] = switches
    nodes = [{"node": "M", "source": 1}, *({"node": node, "customers": 100} for node in "ABC")]
    return load(PROBLEM, {"nodes": nodes, "sections": sections, "devices": list(devices)})


def test_a_missing_switch_keeps_a_node_off_until_one_is_bought():
    case = feeder("to")
    switch = case.read_plan({"plan": [{"device": "switch", "section": "c", "node": "B"}]})

    # The fault is found at minute 62, two visits isolate it, and generators come at 182.
    assert case.evaluate(()).metrics["cml_per_year"] == 100 * 82 + 200 * 182
    assert case.evaluate(switch).metrics["cml_per_year"] == 200 * 82 + 100 * 182
    assert case.evaluate(switch).objective == 20 * 100 * 100 - 4000


@pytest.mark.parametrize(("device", "minutes"), [("breaker", 10), ("fuse", 52)])
def test_a_fuse_is_not_closed_remotely(device, minutes):
    smart = [{"device": "smart_substation", "node": node} for node in "AB"]
    metrics = feeder(devices=[{"device": device, "section": "b"}, *smart]).evaluate(()).metrics
    assert metrics["cml_per_year"] == 100 * minutes + 100 * 162


@pytest.mark.parametrize(
    ("smart", "fault", "steps"),
    [
        ("", "a", [(62, 300), (82, 100), (182, 0)]),
        ("", "d", [(62, 400), (82, 0)]),
        ("BD", "a", [(10, 100), (172, 0)]),
        ("BD", "c", [(10, 400), (52, 300), (62, 0)]),
    ],
)
def test_a_timeline_is_as_worked_by_hand(smart, fault, steps):
    case, plan = worked_example(smart)
    rows = timeline(case.instance, plan, fault).rows
    assert [tuple(row[:2]) for row in rows] == [(0, 1000), *steps]


def test_a_timeline_needs_a_known_section():
    with pytest.raises(InputError, match="found 'zz'; it must be a section"):
        timeline(PROBLEM.tiny_instance(), (), "zz")


def test_simulated_years_repeat_and_converge_to_the_evaluator():
    case, plan = worked_example("BD")
    first, second = (
        simulate(case.instance, plan, SimulationParameters(), 100_000, 1).values for _ in range(2)
    )
    assert np.array_equal(first, second)
    assert first.mean() == pytest.approx(10300, abs=4 * first.std() / len(first) ** 0.5)


@pytest.mark.parametrize(("sections", "routes", "long"), [(385, 14, 2), (2, 1, 0), (30, 3, 3)])
def test_a_generated_network_is_valid_and_of_the_size_asked(sections, routes, long):
    parameters = GeneratorParameters(sections=sections, routes=routes, long_routes=long)
    network = load(PROBLEM, generate(parameters, 3)).instance.network
    assert (network.num_sections, len(network.heads)) == (sections, routes)
    assert generate(parameters, 3) == generate(parameters, 3) != generate(parameters, 4)
