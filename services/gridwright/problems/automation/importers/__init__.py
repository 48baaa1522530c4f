"""Networks from pandapower and power-grid-model files, read without either library."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

from gridwright.problems.automation.importers import pandapower, power_grid_model
from gridwright.problems.automation.importers.grid import Grid
from gridwright.problems.automation.importers.reduction import reduce_grid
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


def is_pandapower_workbook(path: Path) -> bool:
    try:
        sheets = Workbook(path.name, path.read_bytes()).sheet_names
    except (OSError, Unreadable):
        return False
    return "bus" in sheets and "nodes" not in sheets


def import_file(path: Path, parameters: ImportParameters, findings: Findings) -> AutomationInstance:
    """Tell the format from the content. What is assumed or dropped goes to `findings`."""
    try:
        grid = _read(path, parameters)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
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


def _read(path: Path, parameters: ImportParameters) -> Grid:
    data = path.read_bytes()
    if path.suffix.lower() != ".json" and is_pandapower_workbook(path):
        return pandapower.read_workbook(Workbook(path.name, data), path.name)
    try:
        content = json.loads(data.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not JSON ({error})") from None
    keys = content if isinstance(content, dict) else {}
    if "_object" in keys:
        return pandapower.read(content, path.name)
    if "data" in keys:
        return power_grid_model.read(content, path.name, parameters.ohm_per_km)
    if "bus" in keys:
        raise InputError(f"{path}: an early pandapower wrote this; {pandapower.NEWER}")
    raise InputError(
        f"{path}: found neither '_object', as pandapower's to_json writes, "
        "nor 'data', as in a power-grid-model input dataset"
    )


def _open(grid: Grid, wanted: str, stem: str) -> None:
    """Among several files, STEM/LINE names a line of one."""
    names = (wanted, wanted.removeprefix(f"{stem}/"), f"line{wanted}")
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
