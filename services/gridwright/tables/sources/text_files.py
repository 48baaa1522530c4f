"""CSV files in any usual encoding and with any usual separator."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Callable, Collection

from gridwright.tables import options
from gridwright.tables.sources.grid import Grid, Unreadable, normalise, require_size

HEADER_SEARCH_ROWS = 50
_SEPARATORS = ",;\t|"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes, warn: Callable[[str], None]) -> str:
    """By the byte-order mark, the user's option, or else what the bytes allow."""
    encoding = stated_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding or is_no_windows_text(data):
            raise Unreadable(
                f"line {line} is not {encoding or 'UTF-8, nor is the file Windows-1252'}; "
                "save it as UTF-8, or name its encoding with --encoding"
            ) from None
        warn(f"line {line} is not UTF-8, so the file is read as Windows-1252; see --encoding")
        text = data.decode("cp1252")
    if "\0" in text:
        raise Unreadable("it is not a text file")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def stated_encoding(data: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    return marked or options.current().encoding or _unmarked_utf16(data)


def is_no_windows_text(data: bytes) -> bool:
    """Whether it has bytes that Windows-1252 lacks, or accents in UTF-8."""
    return bool(re.search(rb"[\x81\x8d\x8f\x90\x9d]|\xc3[\xa0-\xbf]", data))


def separator_of(head: str, known: Collection[str]) -> str:
    """The one that is declared, or under which some early row holds the most `known` names."""
    declared = re.match(r'"?sep=(.)"?\s*[\r\n]', head, re.IGNORECASE)
    return declared[1] if declared else max(_SEPARATORS, key=lambda s: _fit(head, s, known))


def read_csv(name: str, data: bytes, known: Collection[str], warn: Callable[[str], None]) -> Grid:
    text = decode(data, warn)
    head = text[: 2**18]
    separator = separator_of(head, known)
    num_lines = max(text.count("\n"), text.count("\r"))
    require_size(num_lines, text.count(separator) + num_lines)
    rows, lines, line = [], [], 1
    reader = csv.reader(
        io.StringIO(re.sub(r'(?<=")[ ]+(?=[,;\t|\r\n]|$)', "", text), newline="")
        if _is_padded(head, separator)
        else io.StringIO(text, newline=""),
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    try:
        for row in reader:
            rows.append(row)
            lines.append(line)
            line = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise Unreadable(f"row {line}: a quote is misplaced or not closed ({error})") from None
    return Grid(name, rows, lines, prefers_point=separator == ",", is_csv=True)


def _is_padded(head: str, separator: str) -> bool:
    """Whether spaces follow closing quotes, which the strict reader would refuse."""
    try:
        for _ in csv.reader(
            io.StringIO(head, newline=""), delimiter=separator, skipinitialspace=True, strict=True
        ):
            pass
    except (csv.Error, ValueError) as error:
        return "expected after" in str(error)
    return False


def _fit(head: str, separator: str, known: Collection[str]) -> tuple[int, int]:
    try:
        reader = csv.reader(io.StringIO(head, newline=""), delimiter=separator)
        rows = list(itertools.islice(reader, HEADER_SEARCH_ROWS))
    except csv.Error:
        return 0, 0
    fits = ((sum(normalise(cell).strip('"') in known for cell in row), len(row)) for row in rows)
    return max(fits, default=(0, 0))


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) <= min(len(data), 200) // 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
