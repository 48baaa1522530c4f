"""The Python names that Gridwright offers, and so promises to keep."""

import ast
import dataclasses
import importlib
import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import gridwright

ROOT = Path(gridwright.__file__).parent
# Offered by the manual or a starter plugin, beside what each module lists in `__all__`.
_DOCUMENTED = {
    "gridwright.client.instances": ["Instances"],
    "gridwright.client.jobs": ["Jobs"],
    "gridwright.client.plugins": ["Plugins"],
    "gridwright.problems": ["NAMES", "get"],
    "gridwright.problems.base": ["Problem"],
    "gridwright.problems.numerics.kernels": ["kernel"],
    "gridwright.problems.loading": ["Case"],
    "gridwright.sdk.testing": ["check_algorithm", "run_algorithm"],
}


def offered() -> dict[str, list[str]]:
    """Each module's offered names."""
    found = dict(_DOCUMENTED)
    for file in sorted(ROOT.rglob("*.py")):
        if re.search(r"^__all__", file.read_text(encoding="utf-8"), re.MULTILINE):
            module = importlib.import_module(module_name(file))
            found[module.__name__] = list(module.__all__)
    return dict(sorted(found.items()))


def module_name(file: Path) -> str:
    return ".".join(file.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


def is_own_class(value: Any) -> bool:
    """Messages are left out: their proto files define them."""
    return isinstance(value, type) and re.match(r"gridwright\.(?!v1)", value.__module__) is not None


def members(cls: type) -> dict[str, Any]:
    """The public attributes and methods of a class, with None for what only instances have."""
    found: dict[str, Any] = {}
    for base in filter(is_own_class, reversed(cls.__mro__)):
        found |= dict.fromkeys(inspect.get_annotations(base))
        found |= dict.fromkeys(_assigned_to_self(base))
        found |= vars(base)
    return {name: value for name, value in found.items() if not name.startswith("_")}


def parts(cls: type, seen: set[type] | None = None) -> Iterator[type]:
    """The classes of which a dataclass is made, at any depth."""
    seen = set() if seen is None else seen
    for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
        for word in re.findall(r"[A-Za-z_][\w.]*", str(field.type)):
            is_qualified = word.startswith("gridwright.")
            part = (
                resolve_name(word) if is_qualified else vars(sys.modules[cls.__module__]).get(word)
            )
            if is_own_class(part) and part not in seen:
                seen.add(part)
                yield part
                yield from parts(part, seen)


def _assigned_to_self(cls: type) -> list[str]:
    if "__init__" not in vars(cls) or dataclasses.is_dataclass(cls):
        return []
    tree = ast.parse(textwrap.dedent(inspect.getsource(cls)))
    return [
        node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and getattr(node.value, "id", "") == "self"
    ]
