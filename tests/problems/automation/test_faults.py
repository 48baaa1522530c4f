"""The fault simulator, against the plain version and the worked example."""

from random import Random

import numpy as np
import pytest

from gridwright.problems.automation.generator import GeneratorParameters, generate
from gridwright.problems.automation.problem import PROBLEM
from gridwright.problems.automation.simulation import SimulationParameters, simulate, timeline
from gridwright.problems.loading import load
from gridwright.tables import InputError
from tests.problems.automation.plain import Plain, random_tables


def worked_example(smart):
    case = load(PROBLEM, "example:worked-example")
    rows = [{"device": "smart_substation", "node": node} for node in smart]
    return case, case.read_plan({"plan": rows})


@pytest.mark.parametrize("seed", range(250))
def test_the_kernel_agrees_with_the_plain_version(seed):
    random = Random(seed)
    tables = random_tables(random, random.randint(3, 11))
    instance, share = load(PROBLEM, tables).instance, random.uniform(0, 0.5)
    plan = tuple(device for device in instance.candidates if random.random() < share)
    plain = Plain(tables, [device.cells(instance.network) for device in plan], instance.settings)

    wanted = [plain.yearly_cml(section) for section in instance.network.section_ids]
    assert instance.outages(plan).cml_per_year.tolist() == pytest.approx(wanted)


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
