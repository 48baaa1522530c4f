"""Earlier releases, taken from the repository's history and run with today's libraries."""

import io
import subprocess
import tarfile
import tomllib
from pathlib import Path

import pytest

COMMITS = ("ad6d83f", "d5d0e7a")
_ROOT = Path(__file__).parents[2]


def check_out(commit, folder):
    """The variables under which Python imports that release. Skips the test without it."""
    command = ["git", "-C", _ROOT, "archive", commit, "services", "plugins", "pyproject.toml"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs git, and the commit {commit} in this clone's history")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)
    _write_metadata(folder)
    return {"PYTHONPATH": f"{folder / 'services'}:{folder / 'plugins'}"}


def _write_metadata(folder):
    """Its version and entry points must hide those of the installed package."""
    project = tomllib.loads((folder / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    info = folder / "services" / f"gridwright-{project['version']}.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Name: gridwright\nVersion: {project['version']}\n")
    lines = []
    for group, entries in project["entry-points"].items():
        lines += [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
    (info / "entry_points.txt").write_text("\n".join(lines))
