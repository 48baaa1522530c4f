"""Inserts records into the text of a UCTE-DEF file, whose fields stand in fixed columns."""

import re
import string
from collections import defaultdict
from itertools import product

from gridwright.problems.exchange.files import Edit, Text
from gridwright.problems.expansion.exporters.works import Addition, Works
from gridwright.problems.expansion.importers.network import three_phase_mva
from gridwright.problems.expansion.importers.ucte import KEY_WIDTH, NODE_WIDTH, nodes_of

_CODES = "123456789" + string.ascii_uppercase
_STATUS = 20
"""The column of an element's status."""
_OUT_OF_SERVICE = {"0": "8", "1": "9"}
_BLOCKS = ("N", "L", "T", "R", "TT", "E")
_MICRO = 1e6


def write(works: Works) -> bytes:
    works.refuse_links("UCTE")
    text = Text.read(works.path)
    file = _File(text.content, works)
    for addition in works.additions:
        for _ in range(addition.count):
            if addition.like:
                file.copy(addition)
            else:
                file.add(addition)
    for branch in works.removals.values():
        for key in branch.record.ids:
            at = file.records[key][0][1].start() + _STATUS
            file.edits.append(Edit(at, at + 1, _OUT_OF_SERVICE.get(text.content[at], "8")))
    return text.edited(file.edits + file.insertions())


class _File:
    def __init__(self, source: str, works: Works) -> None:
        self.edits: list[Edit] = []
        self.records: dict[str, list[tuple[str, re.Match[str]]]] = defaultdict(list)
        """Each node's or element's lines, with their blocks."""
        self._source = source
        self._works = works
        self._ends: dict[str, int] = {}
        self._new: dict[str, list[str]] = defaultdict(list)
        block = country = ""
        for line in re.finditer("^.+$", source, re.MULTILINE):
            if line[0].startswith("##Z"):
                country = line[0][3:5]
            elif header := re.match("##([A-Z]+)", line[0]):
                block, country = header[1], ""
            elif block in _BLOCKS:
                self.records[line[0][: NODE_WIDTH if block == "N" else KEY_WIDTH]].append(
                    (block, line)
                )
            self._ends[block] = line.end()
            if country == "XX":
                self._ends["X"] = line.end()

    def insertions(self) -> list[Edit]:
        """The new records, each at the end of its block."""
        edits = []
        for block in ("X", *_BLOCKS[1:]):
            if lines := self._new[block]:
                earlier = _BLOCKS[: _BLOCKS.index(block)] if block != "X" else ("N",)
                at = self._ends.get(block) or max(self._ends.get(name, 0) for name in earlier)
                header = [] if block in self._ends else ["##ZXX" if block == "X" else f"##{block}"]
                edits.append(Edit(at, at, "".join(f"\n{line}" for line in header + lines)))
        return edits

    def copy(self, addition: Addition) -> None:
        """A tie line gets a border node of its own, since each may have only two lines."""
        assert addition.like is not None
        keys = addition.like.record.ids
        border = next((node for node in nodes_of(keys[0]) if node.startswith("X")), "")
        new_border = self._new_border_node(border) if border else ""
        for key in keys:
            first, second = (new_border if node == border else node for node in nodes_of(key))
            new_key = self._new_key(addition, first, second)
            for block, line in self.records[key]:
                self._new[block].append(new_key + line[0][KEY_WIDTH:])

    def add(self, addition: Addition) -> None:
        circuit, (start, end) = addition.circuit, addition.ends
        if circuit.shift_deg:
            raise self._works.refusal(circuit, "a new phase shifter in UCTE needs data on its taps")
        # A transformer's impedance and current are those at its first node.
        base_ohm = end.kv**2 / self._works.network.base_mva
        r, x = circuit.resistance_pu * base_ohm, addition.series_reactance_pu * base_ohm
        b = _MICRO * circuit.charging_pu / base_ohm
        mva = addition.ratings_mva[0]
        ampere = f"{mva / three_phase_mva(end.kv, 1):6.0f}" if mva else " " * 6
        if addition.is_transformer:
            key = self._new_key(addition, end.id, start.id)
            fields = [
                (end.kv, 5),
                (start.kv * circuit.tap, 5),
                (mva, 5),
                (r, 6),
                (x, 6),
                (b, 8),
                (0, 6),
            ]
            self._new["T"].append(_record(key, fields, ampere))
            return
        pairs = [(start.id, end.id)]
        if start.id[0] != end.id[0]:  # The countries differ.
            border = self._new_border_node(f"X{start.id[0]}{end.id[0]}NEW{start.id[6]}1")
            pairs = [(start.id, border), (border, end.id)]
        for first, second in pairs:
            fields = [(r / len(pairs), 6), (x / len(pairs), 6), (b / len(pairs), 8)]
            self._new["L"].append(_record(self._new_key(addition, first, second), fields, ampere))

    def _new_key(self, addition: Addition, first: str, second: str) -> str:
        for order in _CODES:
            key = f"{first} {second} {order}"
            if key not in self.records and f"{second} {first} {order}" not in self.records:
                self.records[key] = []
                return key
        raise self._works.refusal(addition.circuit, "UCTE allows no more parallel circuits")

    def _new_border_node(self, like: str) -> str:
        """The seventh character of a code gives its voltage, and so stays."""
        codes = (f"{like[:5]}{a}{like[6]}{b}" for a, b in product(like[5] + _CODES, _CODES))
        code = next(code for code in codes if code not in self.records)
        self.records[code] = []
        self._new["X"].append(f"{code} {'':12} 1 0 {'':6}" + " 0.00000" * 4)
        self._works.warnings.append("a new tie line has a new border node, which others must know")
        return code


def _record(key: str, fields: list[tuple[float, int]], ampere: str) -> str:
    numbers = []
    for value, width in fields:
        decimals = max(width - len(f"{value:.0f}") - 1, 0)
        numbers.append(f"{value:{width}.{decimals}f}")
    return " ".join([key, "0", *numbers, ampere])
