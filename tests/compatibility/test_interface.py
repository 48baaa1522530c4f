"""A program that was written against a release keeps working."""

import importlib
import json
import runpy
import shutil
from pkgutil import resolve_name

import pytest

from gridwright import problems
from gridwright.problems.moved import MOVED
from gridwright.sdk.testing import check_algorithm
from scripts import offered
from tests.compatibility import interface
from tests.support.sampling import sampled

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
pytestmark = pytest.mark.filterwarnings("ignore:gridwright.* has moved:DeprecationWarning")


@pytest.fixture
def snapshot(release):
    return json.loads((release / "interface.json").read_text(encoding="utf-8"))


def broken_calls(old, new):
    """Why a call that fitted the old arguments may not fit the new ones."""
    kinds = {kind for _, kind, _ in new}
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            yield from [] if kind in kinds else [f"{name} has gone"]
        elif name not in by_name:
            yield f"{name} has gone"
        elif kind in POSITIONAL and by_name[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default not in (None, by_name[name][2]):
            yield f"{name} has another default"
    for name, kind, default in new:
        if default is None and not kind.startswith("VAR_") and name not in (a[0] for a in old):
            yield f"{name} is new, and required"


def faults_of(path, arguments):
    module, _, name = path.partition(":")
    name, _, member = name.partition(".")
    try:
        value = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError):
        return ["it has gone"]
    if member and member not in offered.members(value):
        return ["it has gone"]
    if not arguments:
        return []
    now = interface.arguments_of(getattr(value, member) if member else value)
    return list(broken_calls(json.loads(arguments), now))


@pytest.mark.parametrize("listed", interface.LISTS)
def test_nothing_has_gone(snapshot, listed):
    assert set(snapshot.get(listed.__name__, ())) - set(listed()) == set()


def test_python_names_take_the_arguments_that_they_took(snapshot):
    names = dict.fromkeys(snapshot["problem_names"]) | snapshot["python_names"]
    assert [f"{p}: {fault}" for p, old in names.items() for fault in faults_of(p, old)] == []


@pytest.mark.parametrize(
    ("changed", "faults"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, []),
        (lambda a: 0, ["b has gone"]),
        (lambda a, c=2, b=1: 0, ["b has moved"]),
        (lambda a, b=2: 0, ["b has another default"]),
        (lambda a, b=1, *, c: 0, ["c is new, and required"]),
    ],
)
def test_a_change_of_arguments_is_noticed(changed, faults):
    old = interface.arguments_of(lambda a, b=1: 0)
    assert list(broken_calls(old, interface.arguments_of(changed))) == faults


@pytest.mark.parametrize("old", [old for old in MOVED if ":" in old])
def test_a_moved_name_warns_of_its_new_place(old):
    with pytest.warns(DeprecationWarning, match=MOVED[old].replace(":", ".")):
        value = resolve_name(f"gridwright.problems.{old}")
    assert value is resolve_name(f"gridwright.problems.{MOVED[old]}")


@pytest.mark.parametrize("problem", sampled(problems.NAMES, 1))
def test_the_starter_plugin_runs_unchanged(release, problem, tmp_path):
    shutil.unpack_archive(release / "starters.zip", tmp_path)
    search = runpy.run_path(tmp_path / f"{problem}.py")["search"]
    assert check_algorithm(search).is_feasible
