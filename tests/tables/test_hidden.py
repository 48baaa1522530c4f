"""Rows and columns that a workbook hides are read, with a warning."""

import struct
import zipfile

import pytest
import xlsxwriter
import xlwt

from gridwright import tables
from gridwright.v1.portfolio_pb2 import PortfolioPlan
from tests.tables import books

ROWS = [["action", "year", "units"], ["a", 1, 2], ["b", 1, 3], ["c", 1, 4]]


def xlsx(path):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet("plan")
        for row, column, value in books.cells(ROWS):
            sheet.write(row, column, value)
        sheet.set_row(2, options={"hidden": True})
        sheet.set_row(9, options={"hidden": True})
        sheet.set_column(2, 16383, options={"hidden": True})


def xls(path):
    sheet = (book := xlwt.Workbook()).add_sheet("plan")
    for row, column, value in books.cells(ROWS):
        sheet.write(row, column, value)
    sheet.row(2).hidden = sheet.col(2).hidden = True
    book.save(str(path))


def rewrite(path, member, change):
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    with zipfile.ZipFile(path, "w") as book:
        for name, content in parts.items():
            book.writestr(name, change(content) if name == member else content)


def ods(path):
    def hide(content):
        row, hidden = b"<table:table-row", b' table:visibility="collapse"'
        top, first, second, rest = content.split(row, 3)
        columns = b'<table:table-column table:number-columns-repeated="2"/>'
        columns += b"<table:table-column" + hidden + b"/>"
        return row.join([top + columns, first, second, hidden + rest])

    books.ods(path, {"plan": ROWS})
    rewrite(path, "content.xml", hide)


def xlsb(path):
    def hide(content):
        row = b"\x00\x11" + struct.pack("<I", 2) + bytes(7)
        column = b"\x3c\x12" + struct.pack("<IIIIH", 2, 2, 0, 0, 1)
        content = content.replace(b"\x91\x01\x00", column + b"\x91\x01\x00", 1)
        return content.replace(row + b"\x00", row + b"\x10")

    books.xlsb(path, {"plan": ROWS})
    rewrite(path, "xl/worksheets/sheet0.bin", hide)


@pytest.mark.parametrize("write", [xlsx, xls, ods, xlsb])
def test_hidden_rows_and_columns_are_read_and_named(write, tmp_path):
    write(path := tmp_path / f"plan.{write.__name__}")
    message = tables.read(path, PortfolioPlan, findings := tables.Findings())
    assert [row.units for row in message.plan] == [2, 3, 4]
    rows, column = (warning.message for warning in findings.warnings)
    assert "hidden rows are read like any other: row 3;" in rows
    assert "hidden column 'units'" in column
