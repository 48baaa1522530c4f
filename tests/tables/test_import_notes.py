"""What an import assumed or dropped stays with its tables, until a planner deletes it."""

import openpyxl
import pytest

import gridwright
from gridwright import problems, tables
from gridwright.problems.importing import import_sources
from gridwright.tables import Finding

PROBLEM = problems.get("expansion")
NOTES = [Finding('=2 links, "A;B", are left out', "grid.m", 7), Finding("no names", minor=True)]


def written(path):
    message = gridwright.load_case("expansion", "example:three-bus").message
    tables.write(message, path, notes=NOTES)
    return gridwright.load_case("expansion", path)


@pytest.mark.parametrize("name", ["folder", "book.xlsx", "tables.json"])
def test_notes_are_warnings_and_no_part_of_the_instance(name, tmp_path):
    case = written(tmp_path / name)
    found = [(warning.message, warning.minor) for warning in case.provenance.warnings]
    assert found == [(str(note), note.minor) for note in NOTES]
    assert case.hash == gridwright.load_case("expansion", "example:three-bus").hash
    assert str(NOTES[0]) in gridwright.evaluate("expansion", case, b"").result.warnings[0]


def test_a_planner_edits_the_notes_in_a_spreadsheet(tmp_path):
    written(path := tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(path)
    book["import_notes"].delete_rows(3)
    book["import_notes"]["C1"], book["import_notes"]["C2"] = "Who", "the grid team"
    book.save(path)
    assert len(gridwright.load_case("expansion", path).warnings) == 1
    del book["import_notes"]
    book.save(path)
    assert gridwright.load_case("expansion", path).warnings == []


def test_importing_again_keeps_the_words_and_drops_old_notes(tmp_path):
    written(tmp_path / "first")
    imported = import_sources(PROBLEM, [str(tmp_path / "first")], {})
    assert list(map(str, imported.notes)) == list(map(str, NOTES))
    tables.write(imported.message, tmp_path / "first")
    assert gridwright.load_case("expansion", tmp_path / "first").warnings == []


def test_a_note_that_a_spreadsheet_has_broken_is_still_a_warning(tmp_path):
    written(tmp_path)
    (tmp_path / "import_notes.csv").write_text("note;minor\n#NAME?;FALSO\n")
    (warning,) = gridwright.load_case("expansion", tmp_path).serious_warnings
    assert warning.startswith("import_notes.csv, row 2: a note cannot be read")
