"""The reference cases.

The small invented ones are in `tests/data/cases`. The others are kept outside the repository,
because of their licences or their size, in the folder that GRIDWRIGHT_CASES names.
"""

import json
import os
from pathlib import Path

import pytest

SHIPPED = Path(__file__).parent / "data" / "cases"
ROOT = Path(os.environ["GRIDWRIGHT_CASES"]) if os.environ.get("GRIDWRIGHT_CASES") else None
_REASON = "set GRIDWRIGHT_CASES to the folder of reference cases"


def _folders(problem):
    return [root / problem for root in (SHIPPED, ROOT) if root]


def case(problem, name):
    """One case's folder; skips the test if it is not at hand.

    Cases with optional features are kept apart, as the problem "extended/<problem>".
    """
    for folder in _folders(problem):
        if (folder / name).is_dir():
            return folder / name
    if ROOT is None:
        pytest.skip(_REASON)
    raise FileNotFoundError(ROOT / problem / name)


def each_case(problem, pattern="*", slow=()):
    """Every matching case's folder that is at hand, for `pytest.mark.parametrize`.

    Those whose names start with one of `slow` are marked so.
    """
    found = {
        file.parent.name: file.parent
        for folder in reversed(_folders(problem))
        for file in folder.glob(f"{pattern}/expected.json")
    }
    if not found and ROOT is None:
        return [pytest.param(None, marks=pytest.mark.skip(reason=_REASON), id="reference-cases")]
    return [
        pytest.param(
            found[name], id=name, marks=[pytest.mark.slow] if name.startswith(slow) else []
        )
        for name in sorted(found)
    ]


def expected(folder):
    return json.loads((folder / "expected.json").read_text(encoding="utf-8"))
