"""Surveys of xls and xlsb workbooks, whose sheets are binary records.

The record numbers and layouts are those of Microsoft's [MS-CFB], [MS-XLS] and [MS-XLSB].
"""

import struct
from collections.abc import Iterator

from gridwright.tables.sources.grid import Unreadable, require_size
from gridwright.tables.sources.workbooks.archive import Archive
from gridwright.tables.sources.workbooks.survey import ERROR, UNCALCULATED, Survey

_BOF, _EOF, _BOUND_SHEET, _FILE_PASS, _MERGE_CELLS = 0x809, 0x0A, 0x85, 0x2F, 0xE5
_FORMULA, _BOOL_ERR, _MUL_RK = 0x06, 0x205, 0xBD
_XLS_CELLS = (_FORMULA, _BOOL_ERR, _MUL_RK, 0x203, 0x204, 0x27E, 0xD6, 0xFD)
_BIFF8, _RESULT_ERROR, _RESULT_EMPTY = 0x600, 2, 3
_BRT_ROW, _BRT_CELL_ERROR, _BRT_FORMULA_ERROR, _BRT_SHEET, _BRT_MERGE_CELL = 0, 3, 11, 156, 176
_ROW, _COLUMN_INFO, _BRT_COLUMN_INFO = 0x208, 0x7D, 60
_ROW_HIDDEN, _BRT_ROW_HIDDEN, _COLUMN_HIDDEN = 0x20, 0x10, 0x01
_BRT_CELLS = range(2, 12)
_LAST_SECTOR, _MINI_SECTOR_BYTES, _MINI_STREAM_CUTOFF = 0xFFFFFFFA, 64, 4096


class XlsSurveyor:
    """All sheets are loaded at once, so they are limited in size together."""

    def __init__(self, data: bytes) -> None:
        self.data, self._surveys = data, dict[str, Survey]()
        stream = _workbook_stream(data)
        has_results = False
        for kind, body in _xls_records(stream, 0):
            if kind == _FILE_PASS:
                raise Unreadable("the workbook has a password; save a copy without one")
            if kind == _BOF and struct.unpack_from("<H", body)[0] != _BIFF8:
                raise Unreadable("the workbook is older than Excel 97; save it as .xlsx")
            if kind == _BOUND_SHEET:
                offset, _, length, is_wide = struct.unpack_from("<IHBB", body)
                name = body[8:].decode("utf-16-le" if is_wide & 1 else "latin-1")[:length]
                self._surveys[name] = survey = Survey()
                has_results |= _survey_xls(stream, offset, survey)
        require_size(0, sum(survey.rows * survey.columns for survey in self._surveys.values()))
        # A library that cannot calculate gives every formula the same result: empty text, or 0.
        for survey in self._surveys.values():
            if not has_results:
                survey.faults |= dict.fromkeys(survey.formulas, UNCALCULATED)
            survey.formulas.clear()

    def survey(self, sheet: str) -> Survey:
        return self._surveys[sheet]


class XlsbSurveyor:
    def __init__(self, archive: Archive) -> None:
        self.data, self._archive, self._links = archive.data, archive, dict[str, str]()
        for kind, body in _xlsb_records(archive.read("xl/workbook.bin")):
            if kind == _BRT_SHEET:
                link, end = _wide_text(body, 8)
                self._links[_wide_text(body, end)[0]] = link

    def survey(self, sheet: str) -> Survey:
        survey, row = Survey(), 0
        member = self._archive.linked("workbook.bin", self._links[sheet])
        for kind, body in _xlsb_records(self._archive.read(member)):
            if kind == _BRT_ROW:
                (row,) = struct.unpack_from("<I", body)
                if int.from_bytes(body[11:12]) & _BRT_ROW_HIDDEN:
                    survey.hidden_rows.append(range(row, row + 1))
            elif kind == _BRT_COLUMN_INFO:
                first, last, flags = struct.unpack_from("<II8xH", body)
                if flags & _COLUMN_HIDDEN:
                    survey.hidden_columns.append(range(first, last + 1))
            elif kind in _BRT_CELLS:
                (column,) = struct.unpack_from("<I", body)
                survey.reach(row, column)
                if kind in (_BRT_CELL_ERROR, _BRT_FORMULA_ERROR):
                    survey.faults[row, column] = ERROR
            elif kind == _BRT_MERGE_CELL:
                top, bottom, left, right = struct.unpack_from("<4I", body)
                survey.merged.append((top, left, bottom, right))
        return survey


def _survey_xls(stream: bytes, offset: int, survey: Survey) -> bool:
    """Fill in one sheet's survey, and say whether any formula gives more than blank or 0."""
    has_results = False
    for kind, body in _xls_records(stream, offset):
        if kind in _XLS_CELLS:
            row, column = struct.unpack_from("<HH", body)
            survey.reach(row, int.from_bytes(body[-2:], "little") if kind == _MUL_RK else column)
            result = body[6] if kind == _FORMULA and body[12:14] == b"\xff\xff" else None
            if result == _RESULT_ERROR or (kind == _BOOL_ERR and body[7]):
                survey.faults[row, column] = ERROR
            elif kind == _FORMULA:
                survey.formulas.add((row, column))
                has_results |= result != _RESULT_EMPTY and any(body[6:14])
        elif kind == _ROW:
            row, flags = struct.unpack_from("<H10xB", body)
            if flags & _ROW_HIDDEN:
                survey.hidden_rows.append(range(row, row + 1))
        elif kind == _COLUMN_INFO:
            first, last, flags = struct.unpack_from("<HH4xB", body)
            if flags & _COLUMN_HIDDEN:
                survey.hidden_columns.append(range(first, last + 1))
        elif kind == _MERGE_CELLS:
            for top, bottom, left, right in struct.iter_unpack("<4H", body[2:]):
                survey.merged.append((top, left, bottom, right))
    return has_results


def _xls_records(stream: bytes, offset: int) -> Iterator[tuple[int, bytes]]:
    """The records of one substream, without those of the charts within it."""
    depth = 0
    while offset + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, offset)
        depth += (kind == _BOF) - (kind == _EOF)
        if depth <= 0:
            return
        if depth == 1:
            yield kind, stream[offset + 4 : offset + 4 + size]
        offset += 4 + size


def _xlsb_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    offset = 0
    while offset < len(data):
        kind, offset = _varint(data, offset)
        size, offset = _varint(data, offset)
        yield kind, data[offset : offset + size]
        offset += size


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(data[offset : offset + 4]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, offset + count + 1
    raise ValueError("a record is cut off")


def _wide_text(body: bytes, offset: int) -> tuple[str, int]:
    end = offset + 4 + 2 * max(struct.unpack_from("<i", body, offset)[0], 0)
    return body[offset + 4 : end].decode("utf-16-le"), end


def _workbook_stream(data: bytes) -> bytes:
    """The stream "Workbook" of a compound file, whose streams are chains of sectors."""
    size = 1 << struct.unpack_from("<H", data, 30)[0]
    directory_start, _, _, mini_table_start, _, list_sector = struct.unpack_from("<6I", data, 48)
    sectors = memoryview(data)[size:]

    def numbers(raw: bytes | memoryview) -> list[int]:
        return [number for (number,) in struct.iter_unpack("<I", raw)]

    def chain(start: int, table: list[int], store: memoryview, step: int) -> bytes:
        parts: list[memoryview] = []
        while start <= _LAST_SECTOR:
            if len(parts) * step > len(store):
                raise ValueError("a chain of sectors has no end")
            parts.append(store[start * step : (start + 1) * step])
            start = table[start]
        return b"".join(parts)

    listed = numbers(data[76:512])
    while list_sector <= _LAST_SECTOR and len(listed) * size < len(data):
        *more, list_sector = numbers(sectors[list_sector * size : (list_sector + 1) * size])
        listed += more
    table = [n for s in listed for n in numbers(sectors[s * size : (s + 1) * size])]
    directory = chain(directory_start, table, sectors, size)
    entries = {
        name[: max(length - 2, 0)].decode("utf-16-le", "replace").lower(): (start, count)
        for name, length, start, count in struct.iter_unpack("<64sH50xII4x", directory)
    }
    if "workbook" not in entries:
        raise Unreadable("the workbook has a password or is older than Excel 97; save it as .xlsx")
    start, count = entries["workbook"]
    if count >= _MINI_STREAM_CUTOFF:
        return chain(start, table, sectors, size)[:count]
    store = memoryview(chain(struct.unpack_from("<I", directory, 116)[0], table, sectors, size))
    mini_table = numbers(chain(mini_table_start, table, sectors, size))
    return chain(start, mini_table, store, _MINI_SECTOR_BYTES)[:count]
