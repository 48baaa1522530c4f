"""python -m tests.compatibility.stored FOLDER: write what users store, with this Gridwright.

At a release that adds a format version, run it for `data/<commit>`.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from gridwright import problems
from tests.support.commands import run
from tests.support.puppet import write_puppet
from tests.support.services import Up, await_plan, events, install, play


def write_services(folder, scratch):
    """A NATS store and a backup of it, with ended, running and queued jobs."""
    held = {"results": {}, "plans": {}}
    with Up(scratch, "--slots", 1, "--drain-seconds", 0) as up:
        client = up.client
        install(client, write_puppet(scratch))
        jobs = [play(client, "best", key="once"), play(client, "dear,bound:500")]
        for problem in map(problems.get, problems.NAMES):
            example = f"example:{problem.tiny_example}"
            client.instances.add(problem.name, example, name=problem.name, labels={"year": "2027"})
            jobs.append(client.submit(problem.name, problem.name, time_limit=5).id)
        for job in jobs:
            solution = client.follow(job)
            held["results"][job] = solution.result.to_json()
            held["plans"][job] = solution.plan_rows().records()
            if solution.result.algorithm == "auto":
                solution.write(scratch / "results" / solution.result.problem, with_report=False)
        held["keyed"] = jobs[0]
        held["running"] = play(client, "dear,gate", time_limit=8)
        held["queued"] = play(client, "best")
        await_plan(client, held["running"])
        held["events"] = len(events(up.nats))
        run("backup", "--nats", up.nats, "--out", folder / "backup.zip")
    (store,) = up.folder.rglob("jetstream")
    shutil.make_archive(folder / "store", "zip", up.folder, store.relative_to(up.folder))
    shutil.make_archive(folder / "results", "zip", scratch / "results")
    (folder / "held.json").write_text(json.dumps(held), encoding="utf-8")


def write_scoring(folder, scratch):
    """A model, and a few customers with the scores that it gave them."""
    for name, count in (("past", 3000), ("new", 60)):
        size = f"customers={count}"
        run(
            "generate",
            "inspection",
            "--param",
            size,
            "--param",
            "history=true",
            "--out",
            scratch / name,
        )
    run("score", scratch / "past", "--out", scratch / "trained")
    run("score", scratch / "new", "--model", scratch / "trained/model", "--out", scratch / "scored")
    shutil.move(scratch / "scored/model", scratch / "kept/model")
    shutil.move(scratch / "scored/customers.csv", scratch / "kept/scores.csv")
    shutil.move(scratch / "new", scratch / "kept/history")
    shutil.make_archive(folder / "scoring", "zip", scratch / "kept")


if __name__ == "__main__":
    for write in (write_services, write_scoring):
        with tempfile.TemporaryDirectory() as temporary:
            write(Path(sys.argv[1]).resolve(), Path(temporary))
