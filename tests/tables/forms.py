"""Clean CSV tables, saved again as people and spreadsheets save them."""

import csv
import json
import re
import shutil

import pandas as pd
import xlsxwriter
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P

from gridwright import InputError, problems
from gridwright.tables import Findings, read

NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")


def tables_of(folder):
    return {
        file.stem: list(csv.reader(file.read_text(encoding="utf-8").splitlines()))
        for file in folder.glob("*.csv")
    }


def text_form(separator=",", encoding="utf-8", newline="\n", change=lambda rows: rows, name=str):
    def save(tables, out):
        for table, rows in tables.items():
            with (out / name(f"{table}.csv")).open("w", encoding=encoding, newline="") as file:
                csv.writer(file, delimiter=separator, lineterminator=newline).writerows(
                    change(rows)
                )
        return out

    return save


def continental(rows):
    """Decimal commas with at least four places, and points between thousands."""

    def convert(cell):
        if not (NUMBER.fullmatch(cell) and "." in cell):
            return cell
        whole, _, part = cell.lstrip("-").partition(".")
        return f"{'-' * cell.startswith('-')}{int(whole):,}".replace(",", ".") + f",{part:0<4}"

    return [[convert(cell) for cell in row] for row in rows]


def decorated(rows):
    header = [f" {name.replace('_', ' ').title()} " for name in rows[0]]
    body = [[*row, "", ""] for row in rows[1:]]
    return [["Network plan 2027"], [], [*header, "", ""], *body[:1], ["", ""], *body[1:], []]


def typed(cell):
    return float(cell) if NUMBER.fullmatch(cell) else cell


def as_xlsx(tables, out):
    with xlsxwriter.Workbook(out / "book.xlsx") as book:
        book.add_worksheet("Notes").write(0, 0, "Not a table")
        for table, rows in tables.items():
            sheet = book.add_worksheet(table.replace("_", " ").upper())
            for line, row in enumerate(decorated(rows)):
                sheet.write_row(line, 1, [typed(cell) for cell in row])
    return out / "book.xlsx"


def as_ods(tables, out):
    book = OpenDocumentSpreadsheet()
    for name, rows in tables.items():
        book.spreadsheet.addElement(sheet := Table(name=name))
        for row in rows:
            sheet.addElement(line := TableRow())
            for cell in row:
                kind = {"valuetype": "float", "value": cell} if NUMBER.fullmatch(cell) else {}
                line.addElement(element := TableCell(**kind or {"valuetype": "string"}))
                element.addElement(P(text=cell))
    book.save(out / "book.ods")
    return out / "book.ods"


def as_frames(tables, out):
    return {
        name: pd.DataFrame(
            [[typed(c) if c else None for c in row] for row in rows[1:]], columns=rows[0]
        )
        for name, rows in tables.items()
    }


def as_parquet(tables, out):
    for name, frame in as_frames(tables, out).items():
        mixed = {column: "string" for column in frame if frame[column].dtype == object}
        frame.astype(mixed).to_parquet(out / f"{name}.parquet")
    return out


def as_json(tables, out):
    content = {
        name: [dict(zip(rows[0], r, strict=True)) for r in rows[1:]]
        for name, rows in tables.items()
    }
    (out / "all.json").write_text(json.dumps(content))
    return out / "all.json"


FORMS = {
    "byte-order mark": text_form(encoding="utf-8-sig", newline="\r\n"),
    "utf-16 with tabs": text_form("\t", "utf-16", change=continental),
    "unmarked utf-16": text_form(encoding="utf-16-be"),
    "windows-1252 with semicolons": text_form(";", "cp1252", "\r\n", continental),
    "quoted decimal commas": text_form(change=continental),
    "old line ends": text_form(newline="\r"),
    "titles and blanks": text_form(change=decorated, name=lambda n: n.replace("_", " ").upper()),
    "xlsx": as_xlsx,
    "ods": as_ods,
    "frames": as_frames,
    "parquet": as_parquet,
    "json": as_json,
}


def garver_with(folder, **files):
    """Garver's system with some tables replaced."""
    shutil.copytree(problems.get("expansion").example("garver"), folder, dirs_exist_ok=True)
    for name, content in files.items():
        data = content if isinstance(content, bytes) else content.encode()
        (folder / f"{name}.csv").write_bytes(data)
    return folder


def read_texts(folder, problem, files):
    """The message and findings of a folder with only these files; other tables may be missing."""
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    findings = Findings()
    message = read(folder, problems.get(problem).instance_message, findings)
    if errors := [error for error in findings.errors if "if only as a header" not in error.message]:
        raise InputError(errors)
    return message, findings
