"""Small workbooks in each format. `sheets` maps names to rows; `merged` are ranges in the first."""

import struct
import zipfile

import xlsxwriter
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P

ERROR, FORMULA = object(), object()


def cells(rows):
    return [(r, c, v) for r, row in enumerate(rows) for c, v in enumerate(row) if v is not None]


def xlsx(path, sheets, merged=(), hidden=()):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for box in merged if sheet.index == 0 else ():
                sheet.merge_range(*box, "")
            for row, column, value in cells(rows):
                if value in (ERROR, FORMULA):
                    sheet.write_formula(
                        row, column, "=1/0", None, "#DIV/0!" if value is ERROR else 0
                    )
                else:
                    sheet.write(row, column, value)
            if name in hidden:
                sheet.hide()


def xls(path, sheets, merged=()):
    book = xlwt.Workbook()
    for index, (name, rows) in enumerate(sheets.items()):
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for top, left, bottom, right in merged if index == 0 else ():
            sheet.merge(top, bottom, left, right)
        for row, column, value in cells(rows):
            if value is ERROR:
                sheet.row(row).set_cell_error(column, 0x07)
            else:
                sheet.write(row, column, xlwt.Formula("1+1") if value is FORMULA else value)
    book.save(str(path))


def ods(path, sheets, merged=()):
    book = OpenDocumentSpreadsheet()
    spans = {
        (t, c): {"numberrowsspanned": b - t + 1, "numbercolumnsspanned": r - c + 1}
        for t, c, b, r in merged
    }
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := Table(name=name))
        for row, values in enumerate(rows):
            sheet.addElement(line := TableRow())
            for column, value in enumerate(values):
                cell = TableCell(**spans.get((row, column), {}))
                if value is FORMULA:
                    cell.setAttribute("formula", "of:=1+1")
                elif value is not None:
                    cell.setAttribute("valuetype", "string" if isinstance(value, str) else "float")
                    if not isinstance(value, str):
                        cell.setAttribute("value", value)
                    cell.addElement(P(text=value))
                line.addElement(cell)
        spans = {}
    book.save(path)


def xlsb(path, sheets, merged=()):
    """The fewest records of [MS-XLSB] that make a workbook; no library writes this format."""

    def record(kind, body=b""):
        numbers = [[n] if n < 128 else [n & 127 | 128, n >> 7] for n in (kind, len(body))]
        return bytes(numbers[0] + numbers[1]) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def cell(column, value):
        head = struct.pack("<II", column, 0)
        if value is ERROR:
            return record(3, head + b"\x07")
        is_text = isinstance(value, str)
        return (
            record(6, head + wide(value)) if is_text else record(5, head + struct.pack("<d", value))
        )

    listed, links = b"", ""
    with zipfile.ZipFile(path, "w") as book:
        for index, (name, rows) in enumerate(sheets.items()):
            listed += record(156, struct.pack("<II", 0, index + 1) + wide(f"r{index}") + wide(name))
            links += f'<Relationship Id="r{index}" Target="worksheets/sheet{index}.bin"/>'
            data = record(129) + record(148, struct.pack("<4I", 0, len(rows), 0, 9)) + record(145)
            for row, values in enumerate(rows):
                data += record(0, struct.pack("<I", row) + bytes(13))
                data += b"".join(cell(column, value) for _, column, value in cells([values]))
            data += record(146)
            for top, left, bottom, right in merged if index == 0 else ():
                data += record(176, struct.pack("<4I", top, bottom, left, right))
            book.writestr(f"xl/worksheets/sheet{index}.bin", data + record(130))
        book.writestr(
            "xl/workbook.bin", record(131) + record(143) + listed + record(144) + record(132)
        )
        book.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")
