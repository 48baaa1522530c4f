"""`gridwright warm`."""

import pytest

from gridwright.runner import catalog, warming
from tests.support.commands import run


@pytest.mark.slow
def test_after_warm_a_solve_compiles_nothing(tmp_path):
    cache = {"GRIDWRIGHT_CACHE_DIR": tmp_path / "cache"}
    assert "ready" in run("warm", "portfolio", **cache).stdout
    files = set((tmp_path / "cache").rglob("*.nbc"))
    solved = run("solve", "portfolio", "example:by-hand", "--no-report", cwd=tmp_path, **cache)
    assert "Compiling" not in solved.stderr
    assert set((tmp_path / "cache").rglob("*.nbc")) == files != set()


def test_every_algorithm_is_in_one_batch_and_a_broken_one_is_named():
    listed = [entry for batch in warming.batches(["quality"]) for entry in batch.entry_points]
    installed = [entry for (name, _), entry in catalog.installed().items() if name == "quality"]
    assert sorted(listed) == sorted(installed)
    (failure,) = warming.compile_batch(warming.Batch("quality", ("no_such_plugin:search",)))
    assert "no_such_plugin:search cannot be compiled" in failure
