"""The reference cases, which are kept outside the repository because of their licences."""

import json
import os
from pathlib import Path

import pytest

ROOT = Path(os.environ["GRIDWRIGHT_CASES"]) if os.environ.get("GRIDWRIGHT_CASES") else None
_REASON = "set GRIDWRIGHT_CASES to the folder of reference cases"


def case(problem, name):
    """One case's folder; skips the test if the cases are not at hand."""
    if ROOT is None:
        pytest.skip(_REASON)
    return ROOT / problem / name


def each_case(problem, pattern="*"):
    """Every matching case's folder, for `pytest.mark.parametrize`."""
    if ROOT is None:
        return [pytest.param(None, marks=pytest.mark.skip(reason=_REASON), id="reference-cases")]
    found = sorted((ROOT / problem).glob(f"{pattern}/expected.json"))
    return [pytest.param(file.parent, id=file.parent.name) for file in found]


def expected(folder):
    return json.loads((folder / "expected.json").read_text(encoding="utf-8"))
