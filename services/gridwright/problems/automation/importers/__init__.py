"""Networks from OpenDSS, pandapower and power-grid-model. Only the first needs its library."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

from gridwright.problems.automation.importers import pandapower, power_grid_model
from gridwright.problems.automation.importers.grid import Grid
from gridwright.problems.automation.importers.opendss import circuit, reading
from gridwright.problems.automation.importers.opendss.deck import read_deck
from gridwright.problems.automation.importers.reduction import reduce_grid
from gridwright.problems.exchange.files import Text, read_bytes
from gridwright.problems.exchange.formats import Format, having, recognise, unknown_format
from gridwright.problems.exchange.pandapower import PANDAPOWER_JSON
from gridwright.problems.parameters import parameter
from gridwright.tables import Findings, InputError, suggest
from gridwright.tables.sources.grid import Unreadable
from gridwright.tables.sources.workbooks import Workbook
from gridwright.v1.automation_pb2 import AutomationInstance


@dataclass(frozen=True)
class ImportParameters:
    kw_per_customer: float = parameter(2.0, "The load that counts as one customer.", min=1e-3)
    ohm_per_km: float = parameter(
        0.2, "For power-grid-model, which has no lengths: a line's resistance per km.", min=1e-6
    )
    out_of_service: str = parameter(
        "tie", "What becomes of a line that is out of service.", choices=("tie", "drop")
    )
    switches: str = parameter(
        "both",
        "Where sections can be opened: at both ends, or only at the switches that the file lists.",
        choices=("both", "listed"),
    )
    open: str | None = parameter(
        None, "Lines to open at their to end, by id or name, separated by commas."
    )
    length_unit: str = parameter(
        "km", "For OpenDSS: the unit of a length that has none.", choices=tuple(reading.KM_IN)
    )


def is_pandapower_workbook(path: Path) -> bool:
    try:
        sheets = Workbook(path.name, read_bytes(path)).sheet_names
    except (InputError, Unreadable):
        return False
    return "bus" in sheets and "nodes" not in sheets


_DSS_COMMAND = (
    r"""(?im)^[ \t]*(?:new[ \t]+(?:object *= *)?["']?\w+\.|(?:redirect|compile)[ \t]+\S)"""
)
OPENDSS = Format("OpenDSS", having(_DSS_COMMAND), "opendss")
_WORKBOOK = Format(
    "a pandapower workbook",
    lambda head: head.data.startswith((b"PK", b"\xd0\xcf")) and is_pandapower_workbook(head.path),
)
FORMATS = (
    PANDAPOWER_JSON,
    _WORKBOOK,
    Format("power-grid-model JSON", having(r"\A\s*\{", r'"data"\s*:\s*\{')),
    OPENDSS,
)


def import_file(path: Path, parameters: ImportParameters, findings: Findings) -> AutomationInstance:
    """Tell the format from the content. What is assumed or dropped goes to `findings`."""
    try:
        grid = _read(path, parameters, findings)
    except Unreadable as error:
        raise InputError(f"{path}: {error}") from None
    lists_switches = parameters.switches == "listed"
    if lists_switches and not any(branch.switch_buses for branch in grid.branches):
        raise grid.refusal("it lists no switch, so leave out --param switches=listed")
    for name in (parameters.open or "").split(","):
        if name.strip():
            _open(grid, name.strip(), path.stem)
    message = reduce_grid(
        grid,
        parameters.kw_per_customer,
        keeps_unused_lines=parameters.out_of_service == "tie",
        lists_switches=lists_switches,
    )
    for note in grid.notes():
        findings.warn(note.message, minor=note.minor)
    return message


def format_of(path: Path) -> Format | None:
    """Refuses a file whose extra is not installed."""
    if found := recognise(path, FORMATS):
        found.require_extra(path)
    return found


def _read(path: Path, parameters: ImportParameters, findings: Findings) -> Grid:
    found = format_of(path)
    if found is OPENDSS:
        deck = read_deck(path)
        findings.add_inputs(deck.files)
        return reading.read(circuit.run(path, deck), path.name, parameters.length_unit)
    if found is _WORKBOOK:
        return pandapower.read_workbook(Workbook(path.name, read_bytes(path)), path.name)
    text = Text.read(path).content
    if not text.lstrip().startswith(("{", "[")):
        raise unknown_format(path, FORMATS)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not JSON ({error})") from None
    keys = content if isinstance(content, dict) else {}
    if "_object" in keys:
        return pandapower.read(content, path.name)
    if "data" in keys:
        return power_grid_model.read(content, path.name, parameters.ohm_per_km)
    if "bus" in keys:
        raise InputError(f"{path}: an early pandapower wrote this; {pandapower.NEWER}")
    raise unknown_format(
        path,
        FORMATS,
        "found neither '_object', as pandapower's to_json writes, "
        "nor 'data', as in a power-grid-model input dataset",
    )


def _open(grid: Grid, wanted: str, stem: str) -> None:
    """Among several files, STEM/LINE names a line of one."""
    names = (wanted, wanted.removeprefix(f"{stem}/"), f"line{wanted}", wanted.lower())
    places = [place for place, branch in enumerate(grid.branches) if branch.name in names]
    places = places or [
        place for place, branch in enumerate(grid.branches) if branch.label in names
    ]
    if len(places) == 1:
        branch = grid.branches[places[0]]
        grid.branches[places[0]] = replace(branch, is_closed=(branch.is_closed[0], False))
    elif places or "/" not in names[1]:
        known = [name for branch in grid.branches for name in (branch.name, branch.label) if name]
        cause = (
            "names several lines; give an id" if places else f"is no line{suggest(wanted, known)}"
        )
        raise grid.refusal(f"parameter open: {wanted!r} {cause}")
