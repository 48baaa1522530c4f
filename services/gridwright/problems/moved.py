"""Names of earlier releases that now live elsewhere. They still work, with a warning."""

import importlib
import importlib.abc
import importlib.machinery
import sys
import warnings
from collections.abc import Sequence
from pkgutil import iter_modules, resolve_name
from types import ModuleType
from typing import Any

_PREFIX = "gridwright.problems."

MOVED = {
    "automation.changes": "automation.faults.changes",
    "automation.checks:check_instance": "automation.checks:check",
    "automation.drawing": "automation.report.drawing",
    "automation.fault_data": "automation.faults.fault_data",
    "automation.faults": "automation.faults.restoration",
    "automation.figures": "automation.report.figures",
    "automation.fleet": "automation.report.fleet",
    "automation.importers.grid:Element": "exchange.elements:Element",
    "automation.instance:build_instance": "automation.reading:build",
    "automation.instance:read_plan": "automation.reading:read_plan",
    "automation.instance:write_plan": "automation.reading:write_plan",
    "automation.simulator": "automation.faults.fault_data",
    "automation.simulator:MOST_TIE_ENDS": "automation.faults.fault_data:MAX_TIE_ENDS",
    "automation.simulator:MOST_TIE_SETS": "automation.faults.fault_data:MAX_TIE_SETS",
    "automation.simulator:ZERO": "numerics.kernels:ZERO",
    "automation.simulator:inline_kernel": "numerics.kernels:inline_kernel",
    "automation.simulator:inner_kernel": "numerics.kernels:inner_kernel",
    "automation.simulator:lean_kernel": "numerics.kernels:lean_kernel",
    "automation.summary": "automation.report.summary",
    "automation.transfers": "automation.faults.transfers",
    "changes": "changes.changed",
    "edits": "changes.edits",
    "expansion.choices": "expansion.decisions",
    "expansion.contingency": "expansion.power_flow.contingency",
    "expansion.drawing": "expansion.report.drawing",
    "expansion.drawing:MOST_BUSES": "expansion.report.drawing:MAX_BUSES",
    "expansion.evaluator:any_violated": "expansion.power_flow.screening:any_violated",
    "expansion.evaluator:sheds": "expansion.power_flow.screening:sheds",
    "expansion.evaluator:violated_states": "expansion.power_flow.screening:violated_states",
    "expansion.evaluator:warm": "expansion.power_flow.screening:warm",
    "expansion.evaluator:worst_state": "expansion.power_flow.screening:worst_state",
    "expansion.figures": "expansion.report.figures",
    "expansion.impedance": "expansion.power_flow.impedance",
    "expansion.matlab": "expansion.importers.matlab",
    "expansion.matpower": "expansion.importers.matpower",
    "expansion.operation": "expansion.power_flow.operation",
    "expansion.purpose": "expansion.report.purpose",
    "expansion.reading:check": "expansion.checks:check",
    "expansion.redispatch": "expansion.power_flow.redispatch",
    "expansion.reinforcement:LEAST_OVERLOAD_MW": "expansion.reinforcement:MIN_OVERLOAD_MW",
    "expansion.report": "expansion.report.figures",
    "expansion.screening": "expansion.power_flow.screening",
    "expansion.simplex": "expansion.power_flow.simplex",
    "expansion.stress": "expansion.report.stress",
    "expansion.summary": "expansion.report.summary",
    "expansion.topology": "expansion.power_flow.topology",
    "inspection.checks:check_tables": "inspection.checks:check",
    "inspection.figures": "inspection.report.figures",
    "inspection.geometry": "inspection.roads.geometry",
    "inspection.instance:build_instance": "inspection.reading:build",
    "inspection.plan": "inspection.instance",
    "inspection.plan:read_plan": "inspection.reading:read_plan",
    "inspection.plan:write_plan": "inspection.reading:write_plan",
    "inspection.route_map": "inspection.report.route_map",
    "inspection.scoring.bill_features:plain_number": "inspection.scoring.texts:plain_number",
    "inspection.scoring.bills:read_bills": "inspection.scoring.consumption:read_bills",
    "inspection.scoring.model:split_by_time": "inspection.scoring.training:split_by_time",
    "inspection.scoring.model:train": "inspection.scoring.training:train",
    "inspection.sheets": "inspection.report.sheets",
    "inspection.sheets:crew_files": "inspection.report.crew_files:crew_files",
    "inspection.summary": "inspection.report.summary",
    "inspection.travel": "inspection.roads.legs",
    "inspection.travel_table": "inspection.roads.travel_table",
    "inspection.wording": "wording",
    "kernel_cache": "numerics.kernel_cache",
    "kernels": "numerics.kernels",
    "keys": "changes.keys",
    "linear": "numerics.linear",
    "pins": "changes.pins",
    "portfolio.figures": "portfolio.report.figures",
    "portfolio.reading:check": "portfolio.checks:check",
    "portfolio.summary": "portfolio.report.summary",
    "quality.building": "quality.reading",
    "quality.checks:MOST_JOINT_OUTCOMES": "quality.checks:MAX_JOINT_OUTCOMES",
    "quality.figures": "quality.report.figures",
    "quality.plans": "quality.reading",
    "quality.plans:check_investments": "quality.checks:check_investments",
    "quality.summary": "quality.report.summary",
    "quality.uncertainty:simulate": "quality.simulation:simulate",
    "scaling": "numerics.scaling",
    "typed": "changes.typed",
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
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:  # No origin: a folder that holds only bytecode.
            return importlib.machinery.ModuleSpec(name, _MovedModuleLoader())
        if spec.origin.endswith(".py"):
            spec.loader = _ForwardingLoader(name, spec.origin)
        return spec


class _MovedModuleLoader(importlib.abc.Loader):
    """For a module that is no longer there."""

    def exec_module(self, module: ModuleType) -> None:
        _warn(module.__name__, _PREFIX + MOVED[module.__name__.removeprefix(_PREFIX)])
        _forward(module, has_warned=True)


class _ForwardingLoader(importlib.machinery.SourceFileLoader):
    """For a module that has lost some names, or whose own name a package has taken."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _forward(module, has_warned=False)


def _forward(module: ModuleType, *, has_warned: bool) -> None:
    """Give a module a `__getattr__` for the names that left it."""
    old = module.__name__.removeprefix(_PREFIX)
    # Python asks a package for a part before it imports that part.
    parts = {part.name for part in iter_modules(getattr(module, "__path__", []))}

    def find(name: str) -> Any:
        if new := MOVED.get(f"{old}:{name}"):
            _warn(f"{module.__name__}:{name}", _PREFIX + new)
            return resolve_name(_PREFIX + new)
        if old in MOVED and name == "__all__":
            return _public_names(old)
        if old in MOVED and name not in parts and not name.startswith("__"):
            home = importlib.import_module(_PREFIX + MOVED[old])
            value = getattr(home, name)
            if not has_warned:
                _warn(f"{module.__name__}:{name}", f"{home.__name__}:{name}")
            return value
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find


def _public_names(old: str) -> list[str]:
    """What `import *` takes from a module that has moved."""
    home = importlib.import_module(_PREFIX + MOVED[old])
    kept = [name for name in vars(home) if not name.startswith("_")]
    left = [key.partition(":")[2] for key in MOVED if key.startswith(f"{old}:")]
    return sorted({*kept, *left})


def _warn(old: str, new: str) -> None:
    message = f"{old} has moved to {new}".replace(":", ".")
    warnings.warn(message, DeprecationWarning, stacklevel=3)
