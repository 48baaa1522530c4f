"""Names of earlier releases that now live elsewhere. They still work, with a warning."""

import importlib
import importlib.abc
import importlib.machinery
import sys
import warnings
from collections.abc import Sequence
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_PREFIX = "gridwright.problems."

MOVED = {
    "automation.checks:check_instance": "automation.checks:check",
    "automation.instance:build_instance": "automation.reading:build",
    "automation.instance:read_plan": "automation.reading:read_plan",
    "automation.instance:write_plan": "automation.reading:write_plan",
    "automation.simulator": "automation.fault_data",
    "automation.simulator:MOST_TIE_ENDS": "automation.fault_data:MAX_TIE_ENDS",
    "automation.simulator:MOST_TIE_SETS": "automation.fault_data:MAX_TIE_SETS",
    "automation.simulator:ZERO": "kernels:ZERO",
    "automation.simulator:inline_kernel": "kernels:inline_kernel",
    "automation.simulator:inner_kernel": "kernels:inner_kernel",
    "automation.simulator:lean_kernel": "kernels:lean_kernel",
    "expansion.drawing:MOST_BUSES": "expansion.drawing:MAX_BUSES",
    "expansion.evaluator:any_violated": "expansion.screening:any_violated",
    "expansion.evaluator:sheds": "expansion.screening:sheds",
    "expansion.evaluator:violated_states": "expansion.screening:violated_states",
    "expansion.evaluator:warm": "expansion.screening:warm",
    "expansion.evaluator:worst_state": "expansion.screening:worst_state",
    "expansion.matlab": "expansion.importers.matlab",
    "expansion.matpower": "expansion.importers.matpower",
    "expansion.reading:check": "expansion.checks:check",
    "expansion.reinforcement:LEAST_OVERLOAD_MW": "expansion.reinforcement:MIN_OVERLOAD_MW",
    "expansion.report": "expansion.figures",
    "inspection.checks:check_tables": "inspection.checks:check",
    "inspection.instance:build_instance": "inspection.reading:build",
    "inspection.plan": "inspection.instance",
    "inspection.plan:read_plan": "inspection.reading:read_plan",
    "inspection.plan:write_plan": "inspection.reading:write_plan",
    "portfolio.reading:check": "portfolio.checks:check",
    "quality.building": "quality.reading",
    "quality.checks:MOST_JOINT_OUTCOMES": "quality.checks:MAX_JOINT_OUTCOMES",
    "quality.plans": "quality.reading",
    "quality.plans:check_investments": "quality.checks:check_investments",
    "quality.uncertainty:simulate": "quality.simulation:simulate",
}
"""Each old "module" or "module:name" under `gridwright.problems`, and its new place."""

_AFFECTED = {_PREFIX + old.partition(":")[0] for old in MOVED}


def install() -> None:
    """Let imports find the old names."""
    sys.meta_path.insert(0, _Finder())


class _Finder(importlib.abc.MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> importlib.machinery.ModuleSpec | None:
        if name not in _AFFECTED:
            return None
        if name.removeprefix(_PREFIX) in MOVED:
            return importlib.machinery.ModuleSpec(name, _MovedModuleLoader())
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        if spec and spec.origin and spec.origin.endswith(".py"):
            spec.loader = _ForwardingLoader(name, spec.origin)
        return spec


class _MovedModuleLoader(importlib.abc.Loader):
    def exec_module(self, module: ModuleType) -> None:
        new = _PREFIX + MOVED[module.__name__.removeprefix(_PREFIX)]
        _warn(module.__name__, new)
        public = [name for name in vars(importlib.import_module(new)) if not name.startswith("_")]
        vars(module)["__all__"] = sorted({*public, *_forward(module)})


class _ForwardingLoader(importlib.machinery.SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _forward(module)


def _forward(module: ModuleType) -> list[str]:
    """Give a module a `__getattr__` for the names that left it, and list those in the table."""
    old = module.__name__.removeprefix(_PREFIX)

    def find(name: str) -> Any:
        if new := MOVED.get(f"{old}:{name}"):
            _warn(f"{module.__name__}:{name}", _PREFIX + new)
            return resolve_name(_PREFIX + new)
        if old in MOVED and not name.startswith("__"):
            return getattr(importlib.import_module(_PREFIX + MOVED[old]), name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find
    return [key.partition(":")[2] for key in MOVED if key.startswith(f"{old}:")]


def _warn(old: str, new: str) -> None:
    message = f"{old} has moved to {new}".replace(":", ".")
    warnings.warn(message, DeprecationWarning, stacklevel=3)
