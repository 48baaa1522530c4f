"""Networks from pandapower and power-grid-model JSON, read without either library."""

import json
from dataclasses import dataclass
from pathlib import Path

from gridwright.problems.automation.importers import pandapower, power_grid_model
from gridwright.problems.automation.importers.reduction import reduce_grid
from gridwright.problems.parameters import parameter
from gridwright.tables import Findings, InputError
from gridwright.v1.automation_pb2 import AutomationInstance


@dataclass(frozen=True)
class ImportParameters:
    kw_per_customer: float = parameter(2.0, "The load that counts as one customer.", min=1e-3)
    ohm_per_km: float = parameter(
        0.2, "For power-grid-model, which has no lengths: a line's resistance per km.", min=1e-6
    )


def import_file(path: Path, parameters: ImportParameters, findings: Findings) -> AutomationInstance:
    """Tell the format from the content. What is assumed or dropped goes to `findings`."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not JSON ({error})") from None
    if isinstance(content, dict) and "_object" in content:
        grid = pandapower.read(content, path.name)
    elif isinstance(content, dict) and "data" in content:
        grid = power_grid_model.read(content, path.name, parameters.ohm_per_km)
    else:
        raise InputError(
            f"{path}: found neither '_object', as pandapower's to_json writes, "
            "nor 'data', as in a power-grid-model input dataset"
        )
    message = reduce_grid(grid, parameters.kw_per_customer)
    for note in grid.notes():
        findings.warn(note)
    return message
