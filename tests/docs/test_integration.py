"""The examples of docs/integration.md, against a real stack."""

import contextlib
import re
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.commands import environment
from tests.support.services import Up

ROOT = Path(__file__).parents[2]


def example(heading):
    """The code of the page's section of this heading."""
    page = (ROOT / "docs/integration.md").read_text(encoding="utf-8")
    section = page.partition(f"\n## {heading}\n")[2]
    section = section.partition("\n## ")[0]
    return "\n".join(re.findall(r"^```(?:python|bash)\n(.*?)^```", section, re.S | re.M))


pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def own_stack(tmp_path_factory):
    """The examples read every event, so they do not share a stack with other tests' jobs."""
    with Up(tmp_path_factory.mktemp("integration"), "--gateway") as up:
        yield up


@pytest.fixture
def output_of(own_stack, tmp_path):
    variables = environment(
        GRIDWRIGHT_URL=own_stack.endpoints["http"],
        GRIDWRIGHT_SERVER=own_stack.server,
        GRIDWRIGHT_NATS=own_stack.nats,
        no_proxy="127.0.0.1",
    )

    def run(code, interpreter=(sys.executable, "-c")):
        return subprocess.check_output([*interpreter, code], cwd=tmp_path, env=variables, text=True)

    return run


@pytest.mark.skipif(not all(map(shutil.which, ["curl", "jq"])), reason="curl or jq is not on PATH")
def test_the_walk_through_runs_and_its_results_load_into_a_database(output_of, tmp_path):
    printed = output_of(example("HTTP"), ["bash", "-eo", "pipefail", "-c"])
    assert '{"status":"optimal","objective":110}' in printed
    assert '{"circuit":"4-6"' in printed
    for _ in range(2):
        output_of(example("Results in a SQL database"))
    query = """SELECT objective, sum(cost) FROM runs JOIN decisions ON run_id = id
        WHERE instance = 'north' GROUP BY id ORDER BY id"""
    with contextlib.closing(sqlite3.connect(tmp_path / "gridwright.db")) as database:
        base, new = database.execute(query)
    assert base == (110, 110)
    assert new[0] == new[1] > 110


def test_the_python_grpc_and_event_examples_run(output_of, tmp_path):
    output_of(example("Python"))
    flags = [f"-I{ROOT / 'proto'}", "--python_out=.", "--grpc_python_out=."]
    protos = ROOT.glob("proto/gridwright/v1/*.proto")
    subprocess.run(
        [sys.executable, "-m", "grpc_tools.protoc", *flags, *protos], cwd=tmp_path, check=True
    )
    (tmp_path / "gridwright/__init__.py").touch()  # So that the stubs hide the installed package.
    assert output_of("import gridwright; print(gridwright.__file__)").startswith(str(tmp_path))
    assert output_of(example("gRPC")).split()[-1] == "succeeded"
    assert re.search("feasible|optimal", output_of(example("Events")))
