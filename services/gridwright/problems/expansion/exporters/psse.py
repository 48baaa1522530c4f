"""Inserts records into the text of a RAW file.

pypowsybl cannot do this: it drops new lines with no error, or else renumbers every bus.
"""

import string
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, product

from gridwright.problems.exchange.files import Edit, Text
from gridwright.problems.expansion.exporters.works import Addition, Works
from gridwright.problems.expansion.importers import psse_records
from gridwright.problems.expansion.importers.psse_records import Record, Records

_Fields = Sequence[float | str]
_OWNER = (1, 1.0)
_FIXED_TAP = (1.1, 0.9, 1.1, 0.9, 33, 0, 0, 0)
"""The format's defaults for the range of a tap that is not controlled."""


def write(works: Works) -> bytes:
    works.refuse_links("PSS/E")
    text = Text.read(works.path)
    records = psse_records.read_raw(works.path, text.content)
    used: dict[frozenset[int], set[str]] = defaultdict(set)
    for section in ("acline", "sysswd", "transformer"):
        for record in records.sections[section]:
            used[frozenset(record.buses)].add(record.circuit.upper())

    edits = []
    for addition in works.additions:
        like: Record | None = addition.like.record if addition.like else None
        buses = like.buses if like else tuple(bus.record.bus("ibus") for bus in addition.ends)
        is_transformer = len(like.lines) > 1 if like else addition.is_transformer
        section = "transformer" if is_transformer else "acline"
        if section not in records.ends:
            raise works.refusal(addition.circuit, f"the file has no section of {section} data")
        for _ in range(addition.count):
            circuit = next(name for name in _circuit_ids() if name not in used[frozenset(buses)])
            used[frozenset(buses)].add(circuit)
            quoted = f"'{circuit:<2}'"
            if like and "ckt" in like.spans:
                new = _copy(text.content, like, quoted)
            else:
                make = _transformer if is_transformer else _line
                scale = records.base_mva / works.network.base_mva
                new = _joined(make(addition, [*buses], quoted, records, scale), records)
            edits.append(Edit(records.ends[section], records.ends[section], new))
            edits += _terminals(records, buses, "'2'" if is_transformer else "'B'", quoted, like)
    for branch in works.removals.values():
        if "stat" not in branch.record.spans:
            raise works.refusal(branch, "its record leaves out the status, which must become 0")
        status = branch.record.spans["stat"]
        edits.append(Edit(status.start, status.end, "0"))
    return text.edited(edits)


def _circuit_ids() -> Iterator[str]:
    letters = map("".join, product(string.ascii_uppercase, string.ascii_uppercase + string.digits))
    return chain(map(str, range(1, 100)), letters)


def _copy(source: str, record: Record, circuit: str) -> str:
    """The record with another circuit id. No two may have one name, so that is left blank."""
    start, end = record.lines[0].start, record.lines[-1].end
    copy = source[start:end]
    for name, new in (("name", "' '"), ("ckt", circuit)):
        if span := record.spans.get(name):
            copy = copy[: span.start - start] + new + copy[span.end - start :]
    return copy + "\n"


def _ratings(addition: Addition, records: Records) -> _Fields:
    normal, emergency = addition.ratings_mva
    return [normal, emergency, emergency, *[0] * (9 if records.version == 35 else 0)]


def _line(
    addition: Addition, buses: _Fields, circuit: str, records: Records, scale: float
) -> list[_Fields]:
    figures = addition.circuit
    impedance = (
        scale * figures.resistance_pu,
        scale * figures.reactance_pu,
        figures.charging_pu / scale,
    )
    name = ["' '"] if records.version == 35 else []
    ratings = _ratings(addition, records)
    return [[*buses, circuit, *impedance, *name, *ratings, 0, 0, 0, 0, 1, 1, 0, *_OWNER]]


def _transformer(
    addition: Addition, buses: _Fields, circuit: str, records: Records, scale: float
) -> list[_Fields]:
    figures = addition.circuit
    control = [0] * (3 if records.version == 35 else 2)
    return [
        [*buses, 0, circuit, 1, 1, 1, 0, figures.charging_pu / scale, 2, "' '", 1, *_OWNER],
        [scale * figures.resistance_pu, scale * addition.series_reactance_pu, records.base_mva],
        [figures.tap, 0, figures.shift_deg, *_ratings(addition, records), *control, *_FIXED_TAP],
        [1.0, 0],
    ]


def _terminals(
    records: Records, buses: Sequence[int], kind: str, circuit: str, like: Record | None
) -> Iterator[Edit]:
    """In a substation, the new branch shares the node of the one that it copies, or of another."""
    for bus, other in (buses, buses[::-1]):
        at_bus = [record for record in records.sections["subterm"] if record.bus("ibus") == bus]
        same = (r for r in at_bus if like and (r.bus("jbus"), r.circuit) == (other, like.circuit))
        if beside := next(chain(same, at_bus), None):
            new = _joined([[bus, beside.bus("inode"), kind, other, circuit]], records)
            yield Edit(beside.lines[0].start, beside.lines[0].start, new)


def _joined(lines: list[_Fields], records: Records) -> str:
    texts = ([cell if isinstance(cell, str) else f"{cell:.10g}" for cell in line] for line in lines)
    return "".join(records.separator.join(line) + "\n" for line in texts)
