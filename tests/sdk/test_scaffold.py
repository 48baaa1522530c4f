"""`plugins new` gives a working plugin for every problem."""

import runpy
import subprocess
import sys

import pytest

import gridwright
from gridwright import InputError, problems
from gridwright.sdk.scaffold import write_project
from gridwright.sdk.testing import check_algorithm, run_algorithm


@pytest.mark.parametrize("problem", problems.NAMES)
def test_the_starter_keeps_the_contract_and_plans_the_demo_example(tmp_path, problem):
    write_project("random", problem, "1.0.0", tmp_path)
    search = runpy.run_path(tmp_path / "src/random_plugin/__init__.py")["search"]
    check_algorithm(search)
    result, _ = run_algorithm(search, f"example:{problems.get(problem).demo_example}")
    assert (result.status, result.error) == ("feasible", "")


@pytest.mark.slow
def test_the_project_passes_its_own_test_and_runs_as_a_folder_and_a_wheel(tmp_path):
    write_project("my-search", "expansion", "2.1", tmp_path)
    for command in (["pytest", "-q"], ["hatchling", "build", "-t", "wheel"]):
        subprocess.run([sys.executable, "-m", *command], cwd=tmp_path, check=True)
    for plugin in (tmp_path, *tmp_path.glob("dist/*.whl")):
        result = gridwright.solve("expansion", "example:garver", plugin=plugin).result
        assert (result.algorithm, result.algorithm_version, result.status) == (
            "my-search",
            "2.1",
            "feasible",
        )
    with pytest.raises(InputError, match="not empty"):
        write_project("other", "expansion", "1.0.0", tmp_path)
    with pytest.raises(InputError, match="must match"):
        write_project("../up", "expansion", "1.0.0", tmp_path / "new")
