"""The formats that expansion imports, how each is known, and its reader."""

import re
from collections.abc import Callable
from pathlib import Path

from gridwright.problems.exchange.files import read_bytes
from gridwright.problems.exchange.formats import Format, Head, having, recognise, unknown_format
from gridwright.problems.exchange.pandapower import PANDAPOWER_JSON
from gridwright.problems.expansion.importers import (
    cgmes,
    dgs,
    matpower,
    pandapower,
    psse,
    pypsa,
    ucte,
)
from gridwright.problems.expansion.importers.network import Network
from gridwright.problems.expansion.importers.parameters import ImportParameters
from gridwright.problems.expansion.importers.tabulation import tables_of
from gridwright.tables import Findings
from gridwright.v1.expansion_pb2 import ExpansionInstance

_RAW_HEADER = r"\A(?:@!.*\n)*[ \t]*[01][ \t,]+\d+\.?\d*(?:[eE][+-]?\d+)?[ \t]*(?:[,/\n]|\d)"
_NETCDF_MARKS = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def _is_cgmes(head: Head) -> bool:
    """A workbook is a zip of XML files too."""
    is_workbook = re.search(rb"\[Content_Types\]\.xml|xl/workbook|opendocument", head.data)
    has_xml = re.search(rb"\.(xml|zip)", head.data, re.IGNORECASE)
    return head.data.startswith(b"PK\x03\x04") and bool(has_xml) and not is_workbook


def _is_pypsa_folder(head: Head) -> bool:
    buses = head.path / "buses.csv"
    if not buses.is_file() or (head.path / "circuits.csv").exists():
        return False
    has_branches = any(
        (head.path / f"{name}.csv").is_file() for name in ("lines", "links", "network")
    )
    return has_branches and not re.match(rb'(\xef\xbb\xbf)?"?bus\b', read_bytes(buses, 16))


RAW = Format("PSS/E RAW", having(_RAW_HEADER, r"""['"]|^[ \t]*0[ \t]*/"""), "grids")
RAWX = Format("PSS/E RAWX", having(r'\A\s*\{\s*"network"', '"fields"'), "grids")
CGMES = Format("CGMES (a zip)", _is_cgmes, "grids")
UCTE = Format("UCTE", having(r"\A\s*##[CN]", "^##N"), "grids")
DGS = Format("PowerFactory DGS", having(r"^\$\$General;"), "grids")
NETCDF = Format("PyPSA netCDF", lambda head: head.data.startswith(_NETCDF_MARKS), "pypsa")
PYPSA_FOLDER = Format("PyPSA's folder of CSV files", _is_pypsa_folder, "pypsa")
MATPOWER = Format(
    "MATPOWER",
    having(r"(?:^|;)[ \t]*(?:function\b.*=|(?:\w+\.(?:version|baseMVA|bus)|baseMVA)[ \t]*=)"),
)

READERS: dict[Format, Callable[[Path], Network]] = {
    RAW: psse.read_raw,
    RAWX: psse.read_rawx,
    CGMES: cgmes.read,
    UCTE: ucte.read,
    DGS: dgs.read,
    NETCDF: pypsa.read,
    PYPSA_FOLDER: pypsa.read,
    PANDAPOWER_JSON: pandapower.read,
    MATPOWER: matpower.read,
}
FORMATS = tuple(READERS)


def format_of(path: Path) -> Format:
    """Refuses a file of no known format, and one whose extra is not installed."""
    if (found := recognise(path, FORMATS)) is None:
        raise unknown_format(path, FORMATS)
    found.require_extra(path)
    return found


def import_file(
    path: Path, parameters: ImportParameters | None, findings: Findings
) -> ExpansionInstance:
    """What is assumed or dropped goes to `findings`."""
    network = READERS[format_of(path)](path)
    return tables_of(network, parameters, findings)
