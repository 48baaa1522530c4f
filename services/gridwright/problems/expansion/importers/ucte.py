"""A UCTE-DEF file."""

from pathlib import Path

from gridwright.problems.exchange.files import Text
from gridwright.problems.expansion.importers import powsybl
from gridwright.problems.expansion.importers.network import Network


def read(path: Path) -> Network:
    grid = powsybl.load(path, Text.read(path).content.encode(), ".uct")
    return powsybl.Conversion(grid, path.name).network
