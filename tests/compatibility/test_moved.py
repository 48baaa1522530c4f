"""Every module and public name of d5d0e7a's `gridwright.problems` is found at its old place."""

import importlib
import json
import pickle
import warnings
from pathlib import Path
from types import ModuleType

import pytest

from gridwright.problems.automation.faults import restoration
from gridwright.problems.moved import MOVED
from gridwright.problems.numerics.kernel_cache import fingerprint
from gridwright.problems.numerics.kernels import kernel

MODULES = json.loads(Path(__file__).with_name("d5d0e7a_modules.json").read_text(encoding="utf-8"))
pytestmark = pytest.mark.filterwarnings("ignore:gridwright.* has moved:DeprecationWarning")


@pytest.mark.parametrize("old", MODULES)
def test_each_name_is_found_and_no_module_hides_it(old):
    module = importlib.import_module(old)
    assert [name for name in MODULES[old] if isinstance(getattr(module, name), ModuleType)] == []


@pytest.mark.parametrize("old", [old for old in MOVED if ":" not in old])
def test_a_star_import_of_a_moved_module_gives_its_names(old):
    found = {}
    exec(f"from gridwright.problems.{old} import *", found)
    assert set(MODULES.get(f"gridwright.problems.{old}", [])) <= set(found)


def test_a_package_warns_of_the_module_whose_name_it_took_but_not_of_its_parts():
    package = importlib.import_module("gridwright.problems.automation.faults")
    name = MODULES[package.__name__][0]
    with pytest.warns(DeprecationWarning, match=f"has moved to .*restoration.{name}"):
        assert getattr(package, name) is getattr(restoration, name)
    with warnings.catch_warnings(action="error"):
        assert package.restoration is restoration


@pytest.mark.parametrize(
    ("module", "name"),
    [("problems.pins", "Pin"), ("tables.findings", "Finding"), ("tables.findings", "InputError")],
)
def test_a_pickle_finds_a_class_at_its_old_place(module, name):
    assert pickle.loads(f"cgridwright.{module}\n{name}\n.".encode()).__name__ == name


def test_a_kernel_is_compiled_again_when_a_constant_behind_an_old_name_changes(monkeypatch):
    old = importlib.import_module("gridwright.problems.automation.fault_data")
    compiled = kernel(lambda: old.MAX_TIE_ENDS)
    before = fingerprint(compiled)
    monkeypatch.setattr("gridwright.problems.automation.faults.fault_data.MAX_TIE_ENDS", 1)
    assert fingerprint(compiled) != before
