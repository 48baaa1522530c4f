"""What can be read in two ways, or not at all, is refused with its place and cause."""

import datetime
import resource
import subprocess
import sys
import zipfile

import openpyxl
import pytest

import gridwright
from gridwright import InputError, tables
from gridwright.tables import Findings, ReadOptions
from gridwright.tables.sources import grid
from gridwright.v1.scoring_pb2 import ScoringData
from tests.support.commands import GRIDWRIGHT, environment
from tests.support.sampling import slow
from tests.tables.forms import garver_with

OTHER_BUSES = "\n3\n4\n5\n6\n"


def loads(folder, text):
    case = gridwright.load_case("expansion", garver_with(folder, buses=text + OTHER_BUSES))
    return [bus.load_mw for bus in case.message.buses[:2]]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("bus,load_mw\n1,1.234\n2,5", [1.234, 5]),
        ("bus;load_mw\n1;1.234\n2;5,5", [1234, 5.5]),
        ("bus;load_mw\n1;1.234\n2;0.125", [1.234, 0.125]),
        ('bus,load_mw\n1,"1,234"\n2,5.5', [1234, 5.5]),
        ("bus;load_mw\n1;1 234,5\n2;\u22127", [1234.5, -7]),
        ("sep=;\nbus;load_mw\n1;1.234.567\n2;2.000", [1234567, 2000]),
    ],
)
def test_the_whole_file_decides_the_decimal_mark(tmp_path, text, values):
    assert loads(tmp_path, text) == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus;load_mw\n1;1.234\n2;5", r"row 2, column load_mw: found '1.234'.*--decimal"),
        ('bus,load_mw\n1,"1,234"\n2,5', "ambiguous"),
        ("bus;load_mw\n1;1.5\n2;2,5", "mixes decimal marks"),
        ("bus,load_mw\n1,80,5\n2,3", "row 2: found '5' beyond the last column"),
        ("bus,load_mw,Load MW\n1,1,2\n2,1,2", "load_mw: duplicate header"),
        ('bus,load_mw\n1,"80\n2,3', "row 2: a quote"),
        ("bus,load_mw\n1,#DIV/0!\n2,3", "spreadsheet error"),
        ("bus,load_mw\n1,7%\n2,3", "takes no percentage"),
        ("buss,load_mw\n1,1\n2,3", "required column is missing.*'buss'"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        loads(tmp_path, text)


def test_an_option_settles_what_the_file_leaves_open(tmp_path):
    with tables.reading(ReadOptions(decimal="comma")):
        assert loads(tmp_path, "bus;load_mw\n1;1.234\n2;5") == [1234, 5]


def test_all_errors_come_at_once_and_slips_get_suggestions(tmp_path):
    garver_with(
        tmp_path,
        buses="bus,lod_mw,x\n1,5,east\n1,5,\n2,5," + OTHER_BUSES,
        settings="key,value\nRedispach,true\nNetwork Model,AC\n",
        scenario_load="scenario,bus,load_mw\n",
    )
    with pytest.raises(InputError) as refusal:
        gridwright.load_case("expansion", tmp_path)
    errors, warnings = str(refusal.value), str(list(map(str, refusal.value.warnings)))
    for text in ("row 2, column x", "row 3, column bus: duplicate", "'redispatch'", "found 'AC'"):
        assert text in errors
    assert "did you mean 'load_mw'" in warnings
    assert "did you mean 'scenario_loads'" in warnings


def test_a_percentage_is_a_share():
    case = gridwright.load_case("portfolio", "example:by-hand", {"Discount Rate": "7,5 %"})
    assert case.instance.discount_rate == 0.075


def dates(*cells):
    findings = Findings()
    rows = [{"customer": "a", "date": cell, "fraud": 0} for cell in cells]
    message = tables.read({"inspections": rows}, ScoringData, findings)
    findings.raise_errors()
    return [row.date for row in message.inspections]


def test_dates_are_read_in_their_usual_spellings_and_never_guessed():
    spellings = ["2024-03-01", "2024/3/1 00:00", "20240301", "1 Mar 2024", "March 1st, 2024"]
    spellings += ["1 de março de 2024", "1-mrt-24", datetime.datetime(2024, 3, 1, 12)]
    assert set(dates(*spellings)) == {"2024-03-01"}
    assert dates("01/03/2024", "25.03.2024")[0] == "2024-03-01"
    assert dates("01/03/2024", "3/25/2024")[0] == "2024-01-03"
    with pytest.raises(InputError, match="--dates"):
        dates("01/03/2024")
    with pytest.raises(InputError, match="must be a date"):
        dates("2024-02-30")
    with tables.reading(ReadOptions(dates="month-first")):
        assert dates("01/03/2024") == ["2024-01-03"]


@pytest.mark.parametrize(
    ("address", "value", "message"),
    [
        ("B3", "#REF!", "cell B3 holds a spreadsheet error"),
        ("B3", "=1+1", "cell B3 holds a formula that was never calculated"),
        ("A3", datetime.date(2027, 1, 2), "format the cell as text"),
        ("XFD1000000", 1, "cells; the limit is"),
    ],
)
def test_a_workbook_cell_without_a_proper_value_is_refused(tmp_path, address, value, message):
    file = tmp_path / "garver.xlsx"
    tables.write(gridwright.load_case("expansion", "example:garver").message, file)
    book = openpyxl.load_workbook(file)
    book["buses"][address] = value
    book.save(file)
    with pytest.raises(InputError, match=message):
        gridwright.load_case("expansion", file)


def test_a_folder_without_a_plan_is_not_the_empty_plan(tmp_path):
    with pytest.raises(InputError, match="not found"):
        gridwright.evaluate("expansion", "example:garver", tmp_path)


def huge_file(folder):
    with (garver_with(folder) / "buses.csv").open("wb") as file:
        file.truncate(20 * 2**30)
    return folder


def many_rows(folder):
    return garver_with(folder, buses="bus\n" + "1\n" * (grid.MAX_ROWS + 10))


def nested(folder):
    (folder / "deep.json").write_text('{"buses": ' + "[" * 10**6)
    return folder / "deep.json"


def bomb(folder):
    book = zipfile.ZipFile(folder / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with book, book.open("xl/sharedStrings.xml", "w") as member:
        for _ in range(grid.MAX_UNPACKED_BYTES // 2**20 + 1):
            member.write(bytes(2**20))
    return folder / "bomb.xlsx"


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
@pytest.mark.parametrize("make", [huge_file, many_rows, nested, slow(bomb)])
def test_oversized_input_is_refused_within_a_gigabyte(tmp_path, make):
    done = subprocess.run(
        [*GRIDWRIGHT, "validate", "expansion", make(tmp_path)],
        capture_output=True,
        text=True,
        env=environment(OPENBLAS_NUM_THREADS=1),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30)),
    )
    assert done.returncode == 2, done.stderr
    assert "limit" in done.stderr
