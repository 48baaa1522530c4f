"""The kernel cache is used when nothing changed, and never when something did."""

import shutil
import subprocess
import sys

import pytest

from gridwright.problems.numerics import kernel_cache
from gridwright.problems.numerics.kernels import inner_kernel, kernel
from tests.support.commands import environment

HEAD = "from gridwright.problems.numerics.kernels import inner_kernel, kernel\n"


def write_package(folder, value):
    (folder / "mine").mkdir(parents=True, exist_ok=True)
    (folder / "mine/inner.py").write_text(f"{HEAD}@inner_kernel\ndef inner(): return {value}\n")
    body = "from mine.inner import inner\n@kernel\ndef outer(): return inner()\n"
    (folder / "mine/outer.py").write_text(HEAD + body)


def value_and_hits(folder, cache):
    script = "from mine.outer import outer; print(outer(), len(outer.stats.cache_hits))"
    variables = environment(GRIDWRIGHT_CACHE_DIR=cache)
    command = [sys.executable, "-B", "-c", script]
    printed = subprocess.check_output(command, cwd=folder, env=variables, text=True)
    return tuple(map(int, printed.split()))


@pytest.mark.slow
def test_the_cache_follows_a_moved_package_and_notices_a_change_in_another_file(tmp_path):
    write_package(tmp_path / "here", 1)
    assert value_and_hits(tmp_path / "here", tmp_path / "cache") == (1, 0)
    shutil.move(tmp_path / "here", tmp_path / "there")
    assert value_and_hits(tmp_path / "there", tmp_path / "cache") == (1, 1)
    write_package(tmp_path / "there", 2)
    assert value_and_hits(tmp_path / "there", tmp_path / "cache") == (2, 0)


def built_in(source, **names):
    """The kernel `outer` of a module of Gridwright's own, whose sources are not hashed."""
    namespace = {"__name__": "gridwright.made_up", "kernel": kernel, "inner_kernel": inner_kernel}
    namespace |= names
    exec(source, namespace)
    return namespace["outer"]


@pytest.mark.parametrize(
    "source",
    [
        "LIMIT = {}\n@kernel\ndef outer(): return LIMIT",
        "import numpy\nA = numpy.array([{}])\n@kernel\ndef outer(): return A[0]",
        "@kernel\ndef outer(): return inner()\n@inner_kernel\ndef inner(x={}): return x",
        "def make(x): return kernel(lambda: x)\nouter = make({})",
        "import types\npackage = types.ModuleType('gridwright.problems.other')\n"
        "try:\n package.LIMIT = {}\nfinally:\n pass\n@kernel\ndef outer(): return package.LIMIT",
    ],
    ids=["constant", "array", "later kernel", "closure", "name of a package"],
)
def test_whatever_is_compiled_in_is_part_of_the_hash(source, tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDWRIGHT_CACHE_DIR", str(tmp_path))
    kernels = [built_in(source.format(value)) for value in (1, 2, 1)]
    assert [(k(), len(k.stats.cache_hits)) for k in kernels] == [(1, 0), (2, 0), (1, 1)]


def test_options_are_part_of_the_hash_and_docstrings_are_not():
    def hashed(options, words):
        source = f"@kernel({options})\ndef outer():\n '{words}'\n return 1"
        return kernel_cache.fingerprint(built_in(source))

    assert hashed("", "One.") == hashed("", "Two.") != hashed("fastmath=True", "One.")


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept_bytes", [0, 30])
def test_a_damaged_file_is_compiled_again(pattern, kept_bytes, tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDWRIGHT_CACHE_DIR", str(tmp_path))
    first, second, third = (built_in("@kernel\ndef outer(): return 7") for _ in range(3))
    first()
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(file.read_bytes()[:kept_bytes])
    assert [(k(), len(k.stats.cache_hits)) for k in (second, third)] == [(7, 0), (7, 1)]


def test_a_cache_that_cannot_be_written_costs_only_time(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GRIDWRIGHT_CACHE_DIR", str(tmp_path / "file"))
    assert built_in("@kernel\ndef outer(): return 7")() == 7
