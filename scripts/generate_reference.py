"""python -m scripts.generate_reference [--check]: write docs/reference from the offered names."""

import ast
import importlib
import inspect
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from gridwright import problems
from scripts import offered

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "reference"
INTRODUCTION = (
    "This page is generated from the source by `make reference`. Every name on it keeps working, "
    "with its arguments, in later releases."
)
Definition = tuple[ast.stmt, str]
"""A statement that defines a name, and its docstring."""


@cache
def body_of(module: str) -> list[ast.stmt]:
    return ast.parse(inspect.getsource(importlib.import_module(module))).body


def definitions(body: list[ast.stmt]) -> dict[str, Definition]:
    found = {}
    for node, following in zip(body, [*body[1:], None], strict=True):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            found[node.name] = node, ast.get_docstring(node) or ""
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            is_text = isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant)
            found[ast.unparse(target)] = node, following.value.value if is_text else ""
    return found


def locate(module: str, name: str) -> Definition:
    """A name's definition, however often it was imported on the way."""
    if found := definitions(body_of(module)).get(name):
        return found
    for node in ast.walk(ast.Module(body_of(module), [])):
        if isinstance(node, ast.ImportFrom) and name in (alias.name for alias in node.names):
            return locate(node.module, name)
    raise LookupError(f"{module} does not define {name}")


def signature(name: str, node: ast.stmt) -> str:
    if isinstance(node, ast.AnnAssign):
        is_alias = ast.unparse(node.annotation) == "TypeAlias"
        return name if is_alias else f"{name}: {ast.unparse(node.annotation)}"
    if not isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
        return name
    returns = ast.unparse(node.returns)
    if any(ast.unparse(decorator).endswith("property") for decorator in node.decorator_list):
        return f"{name}: {returns}"
    arguments = re.sub(r"^(self|cls)(, )?", "", ast.unparse(node.args))
    return f"{name}({arguments})" + ("" if returns == "None" else f" -> {returns}")


def prose(text: str) -> str:
    """A docstring as Markdown. A NumPy section becomes a list."""
    text, _, section = inspect.cleandoc(text).partition("\n\nAttributes\n----------\n")
    items = re.findall(r"^(\S.*)\n((?: +.*\n?)+)", section, re.MULTILINE)
    listed = [f"- `{names}`: {' '.join(meaning.split())}" for names, meaning in items]
    return "\n\n".join(filter(None, [text, "\n".join(listed)]))


def entry(name: str, node: ast.stmt, text: str) -> Iterator[str]:
    yield f"### `{name}`"
    own = definitions(node.body) if isinstance(node, ast.ClassDef) else {}
    constructor = own["__init__"][0] if "__init__" in own else node
    if (line := signature(name, constructor)) != name:
        yield f"```text\n{line}\n```"
    yield prose(text)
    yield "\n".join(
        f"- `{signature(member, defined)}`" + (f": {' '.join(about.split())}" if about else "")
        for member, (defined, about) in own.items()
        if not member.startswith("_")
    )


def section(module: str, names: list[str], shown: dict[ast.stmt, str]) -> Iterator[str]:
    """`shown` has the full name of each definition that stands on a page already."""
    loaded = importlib.import_module(module)
    yield f"## `{module}`"
    yield prose(loaded.__doc__ or "")
    for name in names:
        node, text = locate(module, name)
        if (first := shown.setdefault(node, f"{module}.{name}")) == f"{module}.{name}":
            yield from entry(name, node, text)
        else:
            yield f"### `{name}`\n\nThe same as `{first}`."
    if module.removeprefix("gridwright.problems.") in problems.NAMES:
        seen = {getattr(loaded, name) for name in ("Instance", "Plan")}
        for part in offered.parts(loaded.Instance, seen):
            if part.__name__ not in names and module in part.__module__:
                node, text = locate(part.__module__, part.__name__)
                yield from entry(part.__name__, node, text)


def page_of(module: str) -> tuple[str, str]:
    """The file's stem and the title."""
    _, layer, below, *_ = [*module.split("."), "", ""]
    if layer == "problems" and below in problems.NAMES:
        return "instances", "Instances and plans"
    return ("sdk", "The SDK") if layer in ("sdk", "problems") else ("python", "The Python API")


def main() -> None:
    pages: dict[str, list[str]] = {}
    shown: dict[ast.stmt, str] = {}
    for module, names in offered.offered().items():
        stem, title = page_of(module)
        pages.setdefault(stem, [f"# {title}", INTRODUCTION]).extend(section(module, names, shown))
    for stem, blocks in pages.items():
        file, text = FOLDER / f"{stem}.md", "\n\n".join(filter(None, blocks)) + "\n"
        if "--check" not in sys.argv:
            file.write_text(text, encoding="utf-8")
        elif text != file.read_text(encoding="utf-8"):
            sys.exit(f"{file.name} is out of date; run `make reference`")


if __name__ == "__main__":
    main()
