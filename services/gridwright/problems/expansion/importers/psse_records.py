"""The records of a PSS/E RAW or RAWX file, for what pypowsybl leaves out and for the export.

Fields have their names in RAWX.
"""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from gridwright.problems.exchange.files import refusal

VERSIONS = (32, 33, 35)
"""Those that pypowsybl reads."""
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|,|/|[^\s,/]+""")
_SECTIONS = (
    *("general", "bus", "load", "fixshunt", "generator", "acline", "sysswd", "transformer"),
    *("area", "twotermdc", "vscdc", "impcor", "ntermdc", "msline", "zone", "iatransfer", "owner"),
    *("facts", "swshunt", "gne", "indmach"),
)
_TITLES = {
    "general": "system-wide",
    "fixshunt": "fixed shunt",
    "acline": "branch",
    "sysswd": "switching device",
    "twotermdc": "two-terminal DC",
    "swshunt": "switched shunt",
}
_ONLY_IN_35 = ("general", "sysswd")


def fields_of(section: str, version: int) -> list[Sequence[str]]:
    """The first fields of each line of a record. The last line is a third winding's."""
    ratings = [f"rate{number}" for number in range(1, 13 if version == 35 else 4)]
    name = ["name"] if version == 35 else []
    ends = ["ibus", "jbus", "ckt"]
    windings = [
        [f"windv{n}", f"nomv{n}", f"ang{n}", *(f"wdg{n}{rating}" for rating in ratings)]
        for n in (1, 2, 3)
    ]
    known: dict[str, list[Sequence[str]]] = {
        "bus": [
            ["ibus", "name", "baskv", "ide", "area", "zone", "owner", "vm", "va", "nvhi", "nvlo"]
        ],
        "load": [
            [
                *("ibus", "loadid", "stat", "area", "zone", "pl", "ql", "ip", "iq", "yp", "yq"),
                *("owner", "scale", "intrpt", "dgenp", "dgenq", "dgenm"),
            ]
        ],
        "fixshunt": [["ibus"]],
        "generator": [["ibus"]],
        "swshunt": [["ibus"]],
        "acline": [[*ends, "rpu", "xpu", "bpu", *name, *ratings, "gi", "bi", "gj", "bj", "stat"]],
        "sub": [["isub", "name", "lati", "long"]],
        "subnode": [["inode", "name", "ibus"]],
        "subterm": [["ibus", "inode", "type", "jbus", "ckt"]],
        "sysswd": [[*ends, "xpu", *ratings, "stat"]],
        "transformer": [
            [
                "ibus",
                "jbus",
                "kbus",
                "ckt",
                "cw",
                "cz",
                "cm",
                "mag1",
                "mag2",
                "nmet",
                "name",
                "stat",
            ],
            ["r1_2", "x1_2", "sbase1_2"],
            *windings,
        ],
    }
    return known.get(section, [[]])


def title(section: str) -> str:
    """What the headings of a RAW file call a section."""
    return _TITLES.get(section, section)


def circuit_id(written: str) -> str:
    return written.strip(" '\"") or "1"


class Span(NamedTuple):
    start: int
    end: int


@dataclass
class Record:
    cells: dict[str, Any] = field(default_factory=dict)
    spans: dict[str, Span] = field(default_factory=dict)
    """Where each field stands in a RAW file."""
    lines: list[Span] = field(default_factory=list)

    def number(self, name: str, blank: float = 0.0) -> float:
        try:
            value = float(self.cells[name])
        except (KeyError, TypeError, ValueError):
            return blank
        return value if math.isfinite(value) else blank

    def bus(self, name: str) -> int:
        """A minus sign only marks the metered end."""
        return abs(int(self.number(name)))

    @property
    def buses(self) -> tuple[int, ...]:
        return tuple(bus for name in ("ibus", "jbus", "kbus") if (bus := self.bus(name)))

    @property
    def circuit(self) -> str:
        return circuit_id(str(self.cells.get("ckt") or ""))


@dataclass
class Records:
    version: int
    base_mva: float
    sections: dict[str, list[Record]] = field(default_factory=lambda: defaultdict(list))
    ends: dict[str, int] = field(default_factory=dict)
    """Where the line that ends each section starts, in a RAW file."""
    separator: str = ","


def read_raw(path: Path, text: str) -> Records:
    lines = (line for line in _lines(text) if not text.startswith("@!", line.start))
    first = next(lines, Span(0, 0))
    header = Record()
    _read_line(text, first, ("ic", "sbase", "rev"), header)
    named = re.search(r"PSS\S*E-(\d+)", text[first.start : first.end])
    version = int(header.number("rev")) or (int(named[1]) if named else 0)
    records = _checked(path, version, header.number("sbase", 100.0))
    records.separator = "," if "," in text[first.start : first.end].partition("/")[0] else " "
    for _ in range(2):  # The title.
        next(lines, None)
    for section in _SECTIONS:
        if version != 35 and section in _ONLY_IN_35:
            continue
        for line in lines:
            start = _first_word(text, line)
            if start == "Q":
                return records
            if start == "0":
                records.ends[section] = line.start
                break
            if start not in ("", "/"):
                records.sections[section].append(_record(text, line, lines, section, version))
        else:
            if "swshunt" not in records.ends:
                raise refusal(path, f"it is cut short: it ends within its {title(section)} data")
    _read_substations(text, lines, records)
    return records


def _read_substations(text: str, lines: Iterator[Span], records: Records) -> None:
    """Each has a line of its own, and three lists that end in 0: nodes, switches and terminals."""
    filled = (line for line in lines if _first_word(text, line) not in ("", "/"))
    for first in filled if records.version == 35 else ():
        substation = _record(text, first, filled, "sub", records.version)
        if not substation.number("isub"):
            return
        records.sections["sub"].append(substation)
        for section in ("subnode", "subswd", "subterm"):
            for line in takewhile(lambda line: _first_word(text, line) != "0", filled):
                record = _record(text, line, filled, section, records.version)
                record.cells["isub"] = substation.cells["isub"]
                records.sections[section].append(record)


def _first_word(text: str, line: Span) -> str:
    found = _TOKEN.search(text, *line)
    return found[0] if found else ""


def read_rawx(path: Path, text: str) -> Records:
    try:
        tables = json.loads(text)["network"]
        header = Record(
            dict(zip(tables["caseid"]["fields"], tables["caseid"]["data"], strict=False))
        )
        sections = {
            name: [Record(dict(zip(table["fields"], row, strict=False))) for row in table["data"]]
            for name, table in tables.items()
            if name in (*_SECTIONS[1:], "sub", "subnode")
        }
    except (ValueError, RecursionError, KeyError, TypeError, AttributeError) as error:
        raise refusal(path, f"this is damaged RAWX ({type(error).__name__}: {error})") from None
    records = _checked(path, int(header.number("rev")), header.number("sbase", 100.0))
    records.sections.update(sections)
    return records


def _checked(path: Path, version: int, base_mva: float) -> Records:
    if version not in VERSIONS:
        found = f"is of PSS/E version {version}" if version else "names no version, as before 31"
        allowed = ", ".join(map(str, VERSIONS))
        raise refusal(path, f"it {found}; save it as one of the versions {allowed}")
    if base_mva <= 0:
        raise refusal(path, f"its SBASE is {base_mva:g}; it must be above 0")
    return Records(version, base_mva)


def _lines(text: str) -> Iterator[Span]:
    return (Span(*match.span()) for match in re.finditer("^.*$", text, re.MULTILINE))


def _record(text: str, first: Span, lines: Iterator[Span], section: str, version: int) -> Record:
    record = Record()
    names = fields_of(section, version)
    _read_line(text, first, names[0], record)
    further = {"transformer": 4 if record.bus("kbus") else 3, "twotermdc": 2, "vscdc": 2}
    for index in range(1, further.get(section, 0) + 1):
        line = next(lines, Span(len(text), len(text)))
        _read_line(text, line, names[index] if index < len(names) else (), record)
    return record


def _read_line(text: str, line: Span, names: Sequence[str], record: Record) -> None:
    """Commas or blanks part the fields, two commas leave one out, and a slash ends them."""
    record.lines.append(line)
    index = 0
    follows_field = False
    for token in _TOKEN.finditer(text, *line):
        if token[0] == "/" or index >= len(names):
            break
        if token[0] != ",":
            record.cells[names[index]] = token[0].strip("'\"")
            record.spans[names[index]] = Span(*token.span())
        if token[0] != "," or not follows_field:
            index += 1
        follows_field = token[0] != ","
