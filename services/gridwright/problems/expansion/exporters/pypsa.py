"""Adds lines, transformers and links to a PyPSA network, and saves it as netCDF."""

import math
import tempfile
from itertools import count
from pathlib import Path
from typing import Any

from gridwright.problems.expansion.exporters.works import Addition, Works, ratings_mw
from gridwright.problems.expansion.importers import pypsa as reader
from gridwright.problems.expansion.importers.network import Branch


def write(works: Works) -> bytes:
    with reader.library(works.path) as pypsa, tempfile.TemporaryDirectory() as folder:
        grid = reader.load(pypsa, works.path)
        used = {name for kind in reader.BRANCHES for name in grid.components[kind].static.index}
        for addition in works.additions:
            if addition.like:
                component, values = _copy(grid, addition.like)
            else:
                component, values = _new(addition, works.network.base_mva)
            names = (f"{addition.circuit.id} new {number}" for number in count(1))
            for _ in range(addition.count):
                name = next(name for name in names if name not in used)
                used.add(name)
                grid.add(component, name, **values)
        for branch in works.removals.values():
            grid.components[branch.record.component].static.loc[branch.record.name, "active"] = (
                False
            )
        out = Path(folder, "network.nc")
        grid.export_to_netcdf(out)
        return out.read_bytes()


def _copy(grid: Any, like: Branch) -> tuple[str, dict[str, Any]]:
    """One circuit like this branch, of a fixed size, and without the results of earlier runs."""
    component, name = like.record
    table = grid.components[component]
    status = table.defaults["status"]
    values = table.static.loc[name].to_dict()
    values |= {key: series[name] for key, series in table.dynamic.items() if name in series}
    values = {key: value for key, value in values.items() if status.get(key) != "Output"}
    size = "p_nom" if component == "Link" else "s_nom"
    values[f"{size}_extendable"] = False
    if like.existing > 1:
        values[size] /= like.existing
        values["num_parallel"] = 1.0
    return component, values


def _new(addition: Addition, base_mva: float) -> tuple[str, dict[str, Any]]:
    circuit, (start, end) = addition.circuit, addition.ends
    values: dict[str, Any] = {"bus0": start.id, "bus1": end.id}
    forward_mw, reverse_mw, _ = ratings_mw(circuit)
    size = forward_mw if forward_mw < math.inf else base_mva
    if circuit.is_dc:
        shares = {"p_max_pu": forward_mw / size, "p_min_pu": -reverse_mw / size}
        return "Link", values | {"p_nom": size} | shares
    # A line has ohms, and a transformer is per unit on its own rating.
    scale = (size if addition.is_transformer else start.kv**2) / base_mva
    values |= {
        "x": scale * addition.series_reactance_pu,
        "r": scale * circuit.resistance_pu,
        "b": circuit.charging_pu / scale,
        "s_nom": size,
        "s_max_pu": forward_mw / size,
    }
    if not addition.is_transformer:
        return "Line", values
    return "Transformer", values | {"tap_ratio": circuit.tap, "phase_shift": circuit.shift_deg}
