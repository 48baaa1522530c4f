"""The tutorial's workbook gives the figures that it states."""

import re
from pathlib import Path

import openpyxl
import pytest

from tests.support.commands import read_json, run

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"


@pytest.mark.slow
def test_the_tutorial_can_be_followed(tmp_path):
    text, book = PAGE.read_text(encoding="utf-8"), openpyxl.Workbook()
    for name, lines in re.findall(r"^Sheet `(\w+)`.*\n\n((?:\|.*\n)+)", text, re.M):
        sheet = book.create_sheet(name)
        for line in lines.splitlines():
            if not line.startswith("|--"):
                cells = line.strip("| ").split(" | ")
                sheet.append([float(cell) if cell[0].isdigit() else cell for cell in cells])
    book.save(tmp_path / "valley.xlsx")
    for block in re.findall(r"^```console\n(.*?)^```", text, re.S | re.M):
        for command in block.splitlines():
            assert "warning" not in run(*command.split()[1:], cwd=tmp_path).stderr
    results = [read_json(tmp_path / name / "result.json") for name in ("base", "secure", "final")]
    stated = [("optimal", float(cost)) for cost in re.findall(r"\*\*(\d+)\*\*", text)]
    assert [(result["status"], result["objective"]) for result in results] == stated
