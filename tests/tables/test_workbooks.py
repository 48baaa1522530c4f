"""Workbooks in every format give their values, and a cell without one is refused."""

import zipfile

import pytest

import gridwright
from gridwright import InputError, problems, tables
from gridwright.cli.data import import_
from gridwright.tables import Findings
from tests.tables import books
from tests.tables.books import ERROR, FORMULA
from tests.tables.forms import tables_of, typed

FORMATS = ["xlsx", "xls", "xlsb", "ods"]
HEADERS = {
    "expansion": ("buses", ["bus", "load_mw", "x"]),
    "automation": ("nodes", ["node", "customers", "load_kva"]),
}


def example(name):
    problem = problems.get(name)
    folder = problem.example(problem.tiny_example)
    return folder, {
        table: [[typed(cell) if cell else None for cell in row] for row in rows]
        for table, rows in tables_of(folder).items()
    }


def read(tmp_path, form, name, rows, **options):
    table, header = HEADERS[name]
    getattr(books, form)(path := tmp_path / f"book.{form}", {table: [header, *rows]}, **options)
    findings = Findings()
    message = tables.read(path, problems.get(name).instance_message, findings)
    findings.raise_errors()
    return getattr(message, table), findings.warnings


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("name", ["portfolio", "expansion"])
def test_every_format_is_read_and_imported(tmp_path, name, form):
    folder, sheets = example(name)
    getattr(books, form)(path := tmp_path / f"book.{form}", sheets | {"Sheet2": [[" "]]})
    options = dict.fromkeys(["encoding", "decimal", "dates", "roads", "columns"])
    import_(problem=name, sources=[str(path)], out=tmp_path / "out", strict=True, **options)
    assert (
        gridwright.load_case(name, tmp_path / "out").hash == gridwright.load_case(name, folder).hash
    )


@pytest.mark.parametrize("name", HEADERS)
@pytest.mark.parametrize(
    ("form", "value", "message"),
    [(form, ERROR, "B2 holds a spreadsheet error") for form in ("xlsx", "xls", "xlsb")]
    + [(form, FORMULA, "B2 holds a formula that was never") for form in ("xlsx", "xls", "ods")],
)
def test_a_cell_without_a_value_is_refused(tmp_path, name, form, value, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, form, name, [["a", value]])


@pytest.mark.parametrize("name", HEADERS)
@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize(("box", "cell"), [((1, 1, 2, 1), "B3"), ((1, 1, 1, 2), "C2")])
def test_a_merged_cell_is_refused(tmp_path, name, form, box, cell):
    with pytest.raises(InputError, match=f"{cell} is merged with B2"):
        read(tmp_path, form, name, [["a", 5], ["b"]], merged=[box])


@pytest.mark.parametrize("form", FORMATS)
def test_a_merged_title_is_no_fault(tmp_path, form):
    sheets = {"plan": [["The plan of 2027"], [], ["circuit", "new"], ["a", 1]]}
    getattr(books, form)(path := tmp_path / f"plan.{form}", sheets, merged=[(0, 0, 1, 1)])
    findings = Findings()
    assert len(tables.read(path, problems.get("expansion").plan_message, findings).plan) == 1
    assert (findings.errors, findings.warnings) == ([], [])


@pytest.mark.parametrize("name", HEADERS)
def test_a_stray_space_far_away_is_no_reason_to_refuse(tmp_path, name):
    rows, warnings = read(tmp_path, "xlsx", name, [["a", 5], *[[]] * 5000, [*[None] * 5000, " "]])
    assert (len(rows), warnings) == (1, [])


@pytest.mark.parametrize("name", HEADERS)
def test_an_id_of_more_than_15_digits_is_named(tmp_path, name):
    assert "15 digits" in str(read(tmp_path, "xlsx", name, [[871687120012345678]])[1][0])


@pytest.mark.parametrize("name", ["portfolio", "quality"])
def test_spare_sheets_are_named_unless_they_are_empty(tmp_path, name):
    folder, sheets = example(name)
    for table, rows in sheets.items():
        spare = {"Notes": [["By Ana"]], "Lists": rows, "Sheet3": []} if table == "years" else {}
        books.xlsx(tmp_path / f"{table}.xlsx", {"Sheet1": rows, **spare}, hidden=["Lists"])
    case = gridwright.load_case(name, tmp_path)
    assert (case.hash, case.serious_warnings) == (gridwright.load_case(name, folder).hash, [])
    assert [text.partition(":")[0] for text in case.warnings] == [
        "years.xlsx, sheet Notes",
        "years.xlsx, sheet Lists",
    ]
    books.xlsx(tmp_path / "years.xlsx", {"Low": sheets["years"], "High": sheets["years"]})
    with pytest.raises(InputError, match="any of the sheets 'Low', 'High'"):
        gridwright.load_case(name, tmp_path)


@pytest.mark.parametrize("name", ["portfolio", "quality"])
def test_members_with_backslashes_are_found(tmp_path, name):
    folder, sheets = example(name)
    books.xlsx(tmp_path / "a.xlsx", sheets)
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for member in old.namelist():
            new.writestr(member.replace("/", "\\"), old.read(member))
    assert (
        gridwright.load_case(name, tmp_path / "b.xlsx").hash
        == gridwright.load_case(name, folder).hash
    )
