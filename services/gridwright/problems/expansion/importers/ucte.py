"""A UCTE-DEF file."""

import re
from pathlib import Path

from gridwright.problems.exchange.files import Text, refusal
from gridwright.problems.expansion.importers import powsybl
from gridwright.problems.expansion.importers.network import Network

NODE_WIDTH, KEY_WIDTH = 8, 19
"""Of a node's code, and of an element's two nodes and order."""
_CUT_WIDTHS = {
    "L": {*range(1, 44), *range(45, 51)},
    "T": {*range(1, 69), *range(70, 76)},
    "R": {*range(1, 32), *range(40, 63)},
}
"""At these widths a record ends within a figure, or before one that it needs."""


def read(path: Path) -> Network:
    text = Text.read(path).content
    _check_records(path, text)
    return powsybl.Conversion(powsybl.load(path, text.encode(), ".uct"), path.name).network


def nodes_of(key: str) -> tuple[str, str]:
    return key[:NODE_WIDTH], key[NODE_WIDTH + 1 : 2 * NODE_WIDTH + 1]


def _check_records(path: Path, text: str) -> None:
    """pypowsybl keeps the last of two records with one code, and reads half a figure."""
    lines = text.split("\n")
    block = ""
    line_of: dict[str, int] = {}
    for number, line in enumerate(lines, 1):
        if line.startswith("##"):
            block = header[1] if (header := re.match("##(?!Z)([A-Z]+)", line)) else block
            continue
        if number == len(lines) and line.strip() and len(line) in _CUT_WIDTHS.get(block, ()):
            raise refusal(path, f"it is cut short: it ends within the record on line {number}")
        if block not in ("N", "L", "T") or not line.strip():
            continue
        key = line[: NODE_WIDTH if block == "N" else KEY_WIDTH]
        if line_of.setdefault(key, number) != number:
            raise refusal(path, f"line {number}: {key} is also listed on line {line_of[key]}")
        for node in nodes_of(key) if block != "N" else ():
            if node not in line_of:
                raise refusal(path, f"line {number}: there is no node {node}")
