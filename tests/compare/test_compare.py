"""Comparing algorithms."""

import pytest

from gridwright import Result
from gridwright.compare import Comparison, Trial, compare
from tests.support.commands import read_json, run


def duel(baseline, candidate):
    def trial(name, index, value):
        status = "no_solution" if value is None else "feasible"
        return Trial(str(index), name, 0, Result("expansion", status=status, objective=value))

    trials = [trial("a", *entry) for entry in enumerate(baseline)]
    trials += [trial("b", *entry) for entry in enumerate(candidate)]
    return Comparison("min", ["a", "b"], trials).duels()[0]


@pytest.mark.parametrize(
    ("baseline", "candidate", "record", "is_worse"),
    [
        ([100], [100], (0, 1, 0), False),
        ([100], [101], (0, 0, 1), True),
        ([100, 100], [50, None], (1, 0, 1), True),
        ([None], [100], (1, 0, 0), False),
        ([1e5] * 3, [1e5 + 5] * 3, (0, 0, 3), False),
        ([1e5] * 7, [1e5 + n for n in range(1, 8)], (0, 0, 7), True),
    ],
)
def test_when_a_candidate_is_worse(baseline, candidate, record, is_worse):
    found = duel(baseline, candidate)
    assert ((found.wins, found.ties, found.losses), found.is_worse) == (record, is_worse)


def test_seven_losses_in_seven_have_the_textbook_p_value():
    assert duel([100] * 7, range(101, 108)).p_value == pytest.approx(2 / 2**7)


@pytest.mark.slow
def test_the_gate_locally_and_on_the_workers(stack, tmp_path):
    command = ["compare", "expansion", "example:garver", "example:three-bus", "--fail-if-worse"]
    command += ["--seeds", 2, "--out", tmp_path]
    run(
        *command, "--algorithm", "auto", "--algorithm", "puppet", "--server", stack.server, expect=1
    )
    assert read_json(tmp_path / "result.json")["candidates"][0]["losses"] == 4
    run(*command, "--algorithm", "villasana-garver", "--algorithm", "auto@1.0.0")
    assert len((tmp_path / "runs.csv").read_text().splitlines()) == 9
    assert "<svg" in (tmp_path / "report.html").read_text()


def test_the_unit_of_money_does_not_hide_a_loss():
    def gaps(**changes):
        instances, algorithms = {"garver": "example:garver"}, ["auto", "least-effort"]
        found = compare("expansion", instances, algorithms, seeds=1, **changes)
        assert found.against_baseline()[0].is_worse
        return [found.gap_to_best(trial) for trial in found.trials]

    assert gaps(edits=["circuits.cost/=1000000"]) == pytest.approx(gaps())
    assert duel([1e-4], [1.27e-4]).is_worse
