"""Writes a new plugin project. Each problem brings its own `starter.py.j2`."""

import re
from pathlib import Path

import jinja2

from gridwright import problems
from gridwright.sdk.declaration import NAME_PATTERN, SDK_VERSION, VERSION_PATTERN
from gridwright.tables import InputError


def write_project(name: str, problem: str, version: str, folder: Path) -> list[Path]:
    problems.require(problem)
    for label, value, pattern in (
        ("name", name, NAME_PATTERN),
        ("version", version, VERSION_PATTERN),
    ):
        if not re.fullmatch(pattern, value):
            raise InputError(f"the {label} is {value!r}; it must match {pattern}")
    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty; name a new folder")
    # With the suffix, no name can hide another module.
    module = f"{name.replace('-', '_')}_plugin"
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gridwright", "."),
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    values = {
        "name": name,
        "problem": problem,
        "version": version,
        "module": module,
        "sdk_version": SDK_VERSION,
        "example": problems.get(problem).demo_example,
    }
    templates = {
        "pyproject.toml": "sdk/scaffold/pyproject.toml.j2",
        "README.md": "sdk/scaffold/README.md.j2",
        f"src/{module}/__init__.py": f"problems/{problem}/starter.py.j2",
        f"tests/test_{module}.py": "sdk/scaffold/test.py.j2",
    }
    for target, template in templates.items():
        (folder / target).parent.mkdir(parents=True, exist_ok=True)
        text = environment.get_template(template).render(values)
        (folder / target).write_text(text, encoding="utf-8")
    return [folder / target for target in templates]
