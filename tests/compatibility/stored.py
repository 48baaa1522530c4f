"""python -m tests.compatibility.stored FOLDER: write what users store, with this Gridwright.

At each release, run it for `data/<commit>`.
"""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

from gridwright import problems
from gridwright.sdk.scaffold import write_project
from tests.compatibility import studies
from tests.support.commands import run
from tests.support.puppet import write_puppet
from tests.support.services import Up, await_plan, events, install, play


def write_services(folder, scratch):
    """A NATS store and a backup of it, with ended, running and queued jobs; and result folders."""
    held = {"results": {}, "plans": {}, "folders": {}}
    with Up(scratch, "--slots", 1, "--drain-seconds", 0, "--gateway") as up:
        client = up.client
        install(client, write_puppet(scratch))
        jobs = {"best": play(client, "best", key="once"), "dear": play(client, "dear,bound:500")}
        for problem in map(problems.get, problems.NAMES):
            example = f"example:{problem.tiny_example}"
            client.instances.add(problem.name, example, name=problem.name, labels={"year": "2027"})
            jobs[problem.name] = client.submit(problem.name, problem.name, time_limit=5).id
        jobs |= studies.submit_all(client)
        jobs |= studies.start_in_console(up, jobs["portfolio"])
        for name, job in jobs.items():
            solution = client.follow(job)
            held["results"][job] = solution.result.to_json()
            held["plans"][job] = solution.plan_rows().records()
            held["folders"][job] = name
            solution.write(scratch / "results" / name, with_report=False)
            (scratch / "results" / name / "result.xlsx").unlink(missing_ok=True)  # Never read.
        held["keyed"] = jobs["best"]
        held["running"] = play(client, "dear,gate", time_limit=8)
        await_plan(client, held["running"])
        held["queued"] = play(client, "best")
        held["cancelled"] = client.jobs.cancel(play(client, "best")).id
        held["events"] = len(events(up.nats))
        run("backup", "--nats", up.nats, "--out", folder / "backup.zip")
    (store,) = up.folder.rglob("jetstream")
    shutil.make_archive(folder / "store", "zip", up.folder, store.relative_to(up.folder))
    shutil.make_archive(folder / "results", "zip", scratch / "results")
    (folder / "held.json").write_text(json.dumps(held), encoding="utf-8")


def write_starters(folder, scratch):
    """The module of the plugin that `plugins new` writes for each problem."""
    (kept := scratch / "kept").mkdir()
    for name in problems.NAMES:
        write_project("starter", name, "1.0.0", scratch / name)
        (module,) = (scratch / name).glob("src/*/__init__.py")
        shutil.copy(module, kept / f"{name}.py")
    shutil.make_archive(folder / "starters", "zip", kept)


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
    out = Path(sys.argv[1]).resolve()
    out.mkdir(exist_ok=True)
    for write in (write_services, write_starters, write_scoring):
        # Relative paths keep this machine's folders out of the names of instances.
        with tempfile.TemporaryDirectory() as temporary, contextlib.chdir(temporary):
            write(out, Path(temporary))
