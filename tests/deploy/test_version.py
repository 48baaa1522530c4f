"""The version is written once, in the package, and all else agrees with it."""

import re
from pathlib import Path

import pytest

from gridwright import __version__
from tests.support.commands import run

DEPLOY = Path(__file__).parents[2] / "deploy"


def test_the_command_shows_the_version():
    assert run("--version").stdout == f"gridwright {__version__}\n"


@pytest.mark.parametrize("name", ["Dockerfile", "compose.yaml", "kustomization.yaml"])
def test_the_image_is_tagged_with_the_version(name):
    text = (DEPLOY / name).read_text(encoding="utf-8")
    assert re.findall(r"gridwright(?::|, newTag: )(\d[\d.]*)", text) == [__version__]
