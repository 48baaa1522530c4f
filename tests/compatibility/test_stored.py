"""What users stored with a release opens whole."""

import csv
import shutil

import pytest

import gridwright
from gridwright import problems
from tests.support.commands import read_json, run
from tests.support.services import System, Up, events, play

KEEP = ("--keep-jobs-days", 36_500)


def holds(now, then):
    """Whether JSON has all that it had. It may have gained fields."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def check_all_is_there(client, nats, held):
    for name in problems.NAMES:
        assert client.instances.get(name).labels == {"year": "2027"}
    assert set(held["results"]) < {job.id for job in client.jobs.list()}
    for job, result in held["results"].items():
        solution = client.jobs.result(job)
        assert holds(solution.result.to_json(), result)
        assert holds(solution.plan_rows().records(), held["plans"][job])
        evaluation = solution.case.evaluate(solution.plan)
        assert evaluation.objective == pytest.approx(result["objective"])
    assert len(events(nats)) >= held["events"]
    assert play(client, "best", key="once") == held["keyed"]
    assert client.follow(held["queued"]).result.objective == 110
    client.jobs.cancel(held["running"])
    assert client.follow(held["running"]).result.objective == 200


def test_a_store_opens(release, tmp_path):
    shutil.unpack_archive(release / "store.zip", tmp_path / "stack")
    with Up(tmp_path, "--slots", 2, *KEEP) as up:
        check_all_is_there(up.client, up.nats, read_json(release / "held.json"))


def test_a_backup_is_restored(release, tmp_path):
    services = ("instances", "simulation", "heuristic")
    with System(tmp_path, "--slots", 2, *KEEP, services=services) as system:
        run("restore", release / "backup.zip", "--nats", system.nats)
        check_all_is_there(system.client, system.nats, read_json(release / "held.json"))


@pytest.mark.parametrize("name", problems.NAMES)
def test_a_written_plan_keeps_its_value(release, name, tmp_path):
    shutil.unpack_archive(release / "results.zip", tmp_path)
    example = f"example:{problems.get(name).tiny_example}"
    result = gridwright.evaluate(name, example, tmp_path / name / "plan.csv").result
    assert result.is_feasible
    assert result.objective == pytest.approx(
        read_json(tmp_path / name / "result.json")["objective"]
    )


def test_a_scoring_model_gives_the_scores_that_it_gave(release, tmp_path):
    def scores(file):
        rows = csv.DictReader(file.read_text(encoding="utf-8").splitlines())
        return [(r["customer"], r["fraud_probability"], r["fraud_value"]) for r in rows]

    shutil.unpack_archive(release / "scoring.zip", tmp_path)
    run("score", "history", "--model", "model", "--out", "out", cwd=tmp_path)
    assert scores(tmp_path / "out/customers.csv") == scores(tmp_path / "scores.csv") != []
