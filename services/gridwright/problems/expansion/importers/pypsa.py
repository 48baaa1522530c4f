"""A PyPSA network, as netCDF or as its folder of CSV files."""

import logging
import math
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats
from gridwright.problems.exchange import child
from gridwright.problems.exchange.files import check_size, is_allowed, read_bytes, refusal
from gridwright.problems.expansion.importers.costs import CostCurve
from gridwright.problems.expansion.importers.network import Branch, Bus, Network, Series, Unit
from gridwright.problems.expansion.importers.parameters import MAX_NEW
from gridwright.tables import InputError
from gridwright.tables.sources.grid import MAX_UNPACKED_BYTES

_ELECTRIC = ("", "ac", "dc", "electricity", "low voltage")
"""The carriers of buses that are read, beside those that a line or transformer touches."""
BRANCHES = ("Line", "Transformer", "Link")
_SHARES = ("p_min_pu", "p_max_pu")
_EXTENDABLE = {"Line": "s_nom", "Transformer": "s_nom", "Link": "p_nom", "Generator": "p_nom"}


class Origin(NamedTuple):
    """The `record` of a branch."""

    component: str
    name: str


@contextmanager
def library(path: Path) -> Iterator[Any]:
    """pypsa, which neither logs nor asks the internet for updates. Its errors refuse the file."""
    level = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            import pypsa

            with pypsa.option_context("general.allow_network_requests", False):
                yield pypsa
    except InputError:
        raise
    except Exception as error:  # pypsa has no error class for a damaged file.
        cause = f"{type(error).__name__}: {error}"
        raise refusal(path, f"pypsa cannot read it ({cause[:300]})") from error
    finally:
        logging.disable(level)


def load(pypsa: Any, path: Path) -> Any:
    """pypsa's network, as the file has it."""
    grid = pypsa.Network()
    if path.is_dir():
        files = [file for file in path.iterdir() if file.suffix in (".csv", ".json")]
        for file in files:
            if not (is_allowed(file) and file.is_file()):
                read_bytes(file, 0)
        size = sum(file.stat().st_size for file in files)
        check_size(path, size, MAX_UNPACKED_BYTES, "the folder")
        grid.import_from_csv_folder(path.resolve())
        return grid
    check_size(path, path.stat().st_size)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copyfile(path, Path(folder, "network.nc")))
        script = Path(__file__).with_name("netcdf_script.py")
        found = child.ask(script, [str(copy), MAX_UNPACKED_BYTES], path, "netCDF")
        if "error" in found:
            raise refusal(path, f"this netCDF file is damaged ({found['error']})")
        check_size(path, found["size"], MAX_UNPACKED_BYTES, "its unpacked content")
        if "buses_i" not in found["names"]:
            raise refusal(
                path, "it has no buses, so it is not what pypsa's export_to_netcdf writes"
            )
        grid.import_from_netcdf(copy)
    return grid


def read(path: Path) -> Network:
    with library(path) as pypsa:
        grid = load(pypsa, path)
        if grid.has_scenarios:
            raise refusal(path, "it is a stochastic network; export one of its scenarios")
        return _Reader(grid, path.name).network


class _Reader:
    def __init__(self, grid: Any, file: str) -> None:
        self.network = Network(file)
        self._grid = grid
        self._dense: dict[tuple[str, str], Any] = {}
        self._weights = grid.snapshot_weightings["objective"].to_numpy(dtype=np.float64)
        self._loads_mw: dict[str, Floats] = {}
        self._limits_mw: dict[str, tuple[Floats, Floats]] = {}
        if not (np.all(self._weights >= 0) and 0 < self._weights.sum() < math.inf):
            raise self.network.refusal(
                "its snapshots need weightings of 0 or more, and one above 0"
            )

        self._add_buses()
        self._check_buses()
        grid.calculate_dependent_values()
        peak = self._add_loads()
        self._add_shunts()
        self._add_generators()
        for component in ("Line", "Transformer"):
            for row, place in self._active(component, "bus0", "bus1"):
                self._add_passive_branch(component, row, place)
        self._add_links()
        self._note_unread()
        if self._loads_mw or self._limits_mw:
            labels = [
                " ".join(map(str, s)) if isinstance(s, tuple) else str(s) for s in grid.snapshots
            ]
            self.network.series = Series(
                labels, self._weights, self._loads_mw, self._limits_mw, peak
            )

    def _static(self, component: str) -> Any:
        return self._grid.components[component].static

    def _values(self, component: str, column: str, name: str) -> Floats:
        """A value for each snapshot, whether it changes or not."""
        if (component, column) not in self._dense:
            self._dense[component, column] = self._grid.get_switchable_as_dense(component, column)
        values: Floats = self._dense[component, column][name].to_numpy(dtype=np.float64)
        if np.isnan(values).any():
            raise self.network.refusal(f"{component} {name}: {column} lacks a value")
        return values

    def _add_buses(self) -> None:
        passive = [self._static(component) for component in ("Line", "Transformer")]
        wired = {bus for table in passive for end in ("bus0", "bus1") for bus in table[end]}
        buses = self._static("Bus")
        has_positions = buses["x"].any() or buses["y"].any()
        for row in buses.itertuples():
            if row.carrier.lower() in _ELECTRIC or row.Index in wired:
                self.network.add_bus(
                    Bus(
                        row.Index,
                        f"Bus {row.Index}",
                        kv=row.v_nom,
                        min_voltage_pu=row.v_mag_pu_min,
                        max_voltage_pu=row.v_mag_pu_max,
                        position=(row.x, row.y)
                        if has_positions and math.isfinite(row.x + row.y)
                        else None,
                    )
                )

    def _check_buses(self) -> None:
        known = self._static("Bus").index
        for component in ("Line", "Transformer", "Link", "Load", "Generator", "ShuntImpedance"):
            table = self._static(component)
            for column in table.columns.intersection(["bus", "bus0", "bus1"]):
                for name, bus in table[column][~table[column].isin(known)].items():
                    message = f"{column} is {bus!r}, but the file has no such bus"
                    raise self.network.refusal(f"{component} {name}: {message}")

    def _active(self, component: str, *ends: str) -> Iterator[tuple[Any, str]]:
        """The rows that are in service and electric, each with its place."""
        for row in self._static(component).itertuples():
            place = f"{component} {row.Index}"
            size_mw = getattr(row, "p_nom", 0.0)
            if component == "Load":
                size_mw = float(self._values(component, "p_set", row.Index).max())
            if not row.active:
                self.network.leave_out(f"a {component}", place, size_mw)
            elif all(getattr(row, end) in self.network.buses for end in ends):
                yield row, place
            else:
                message = f"a {component} at a bus of another carrier than electricity is left out"
                self.network.note(message, place, mw=size_mw)

    def _add_loads(self) -> int:
        """Give the buses the loads of the peak snapshot, and return that."""
        loads = [row for row, _ in self._active("Load", "bus")]
        by_bus: dict[str, Floats] = {}
        for row in loads:
            values = -row.sign * self._values("Load", "p_set", row.Index)
            by_bus[row.bus] = by_bus.get(row.bus, 0.0) + values
        peak = int(np.argmax(sum(by_bus.values())))
        for bus, values in by_bus.items():
            self.network.buses[bus].load_mw = float(values[peak])
            if np.ptp(values):
                self._loads_mw[bus] = values
        for row in loads:
            mvar = -row.sign * self._values("Load", "q_set", row.Index)[peak]
            self.network.buses[row.bus].load_mvar += mvar
        return peak

    def _add_shunts(self) -> None:
        for row, place in self._active("ShuntImpedance", "bus"):
            self.network.buses[row.bus].shunt_mvar += row.b_pu
            if row.g_pu:
                message = "the active power of a shunt is left out, as all losses are"
                self.network.note(message, place, mw=row.g_pu)

    def _add_generators(self) -> None:
        dynamic = self._grid.components["Generator"].dynamic
        setpoints = self._static("Bus")["v_mag_pu_set"]
        for row, place in self._active("Generator", "bus"):
            low, high = (
                _times(row.p_nom, self._values("Generator", column, row.Index))
                for column in _SHARES
            )
            if row.committable and (low > 0).any():
                low = np.minimum(low, 0.0)
                self.network.note("a committable unit may run below its p_min_pu", place)
            if row.sign < 0:
                low, high = -high, -low
            low, high = abs(row.sign) * low, abs(row.sign) * high
            unit = Unit(row.Index, place, row.bus, float(low.min()), float(high.max()))
            unit.scheduled_mw = row.sign * row.p_set
            unit.cost = self._cost(row, place)
            if row.control != "PQ":
                unit.voltage_pu = setpoints[row.bus]
            if len(low) > 1 and any(row.Index in dynamic[column] for column in _SHARES):
                self._limits_mw[unit.id] = low, high
                unit.max_mw = max(unit.max_mw, row.sign * row.p_nom, 0.0)
            self.network.units.append(unit)

    def _cost(self, row: Any, place: str) -> CostCurve | None:
        coefficients = []
        for power, column in ((2, "marginal_cost_quadratic"), (1, "marginal_cost")):
            values = self._values("Generator", column, row.Index)
            if np.ptp(values):
                self.network.note(f"{column} changes with time, and its mean is taken", place)
            coefficients.append(float(np.average(values, weights=self._weights)) / row.sign**power)
        return CostCurve("marginal_cost", (*coefficients, 0.0)) if any(coefficients) else None

    def _branch(self, component: str, row: Any, place: str) -> Branch:
        """Lines, transformers and links may have the same names. No id depends on `active`."""
        earlier = BRANCHES[: BRANCHES.index(component)]
        is_taken = any(row.Index in self._static(other).index for other in earlier)
        branch_id = place if is_taken else row.Index
        return Branch(branch_id, place, row.bus0, row.bus1, record=Origin(component, row.Index))

    def _rating_mw(self, component: str, row: Any, size_mw: float, column: str) -> float:
        """Of a rating that changes with time, the one that holds at all times."""
        values = self._values(component, column, row.Index)
        if np.ptp(values):
            message = f"{column} changes with time, and its tightest value is taken"
            self.network.note(message, f"{component} {row.Index}")
        share = -values.max() if column == "p_min_pu" else values.min()
        return float(size_mw * share) if share > 0 else 0.0

    def _add_passive_branch(self, component: str, row: Any, place: str) -> None:
        branch = self._branch(component, row, place)
        branch.capacity_mw = self._rating_mw(component, row, row.s_nom, "s_max_pu")
        if self._static("Bus").at[row.bus0, "carrier"] == "DC":
            branch.is_dc = True
            message = "a line between DC buses may carry any flow within its rating"
            self.network.note(message, place)
            self.network.add_branch(branch)
            return
        if not branch.capacity_mw and not row.s_nom_extendable and math.isfinite(row.x_pu_eff):
            # A network for power flows alone has no ratings.
            branch.capacity_mw = math.inf if row.s_nom == 0 else 0.0
        # Only a standard type has the figures of one circuit, which num_parallel multiplies.
        if row.type and row.num_parallel.is_integer() and 1 < row.num_parallel <= MAX_NEW:
            branch.existing = int(row.num_parallel)
        base = self.network.base_mva * branch.existing
        branch.capacity_mw /= branch.existing
        branch.reactance_pu = base * row.x_pu_eff
        branch.resistance_pu = base * row.r_pu
        branch.charging_pu = row.b_pu / base
        if component == "Line":
            branch.length_km = row.length if row.length > 0 else None
        else:
            branch.is_transformer = True
            branch.tap = 1 / row.tap_ratio if row.tap_side else row.tap_ratio
            branch.shift_deg = math.remainder(self._shift_deg(row), 360)
        if math.isinf(branch.reactance_pu):
            self.network.leave_out(f"a {component}", place)
        else:
            self.network.add_branch(branch)

    def _shift_deg(self, row: Any) -> float:
        varying = self._grid.components["Transformer"].dynamic.get("phase_shift", ())
        if row.Index in varying:
            message = "phase_shift changes with time, and its static value is taken"
            self.network.note(message, f"Transformer {row.Index}")
        return float(row.phase_shift)

    def _add_links(self) -> None:
        for row, place in self._active("Link", "bus0", "bus1"):
            link = self._branch("Link", row, place)
            link.is_dc = True
            link.capacity_mw = self._rating_mw("Link", row, row.p_nom, "p_max_pu")
            link.reverse_mw = self._rating_mw("Link", row, row.p_nom, "p_min_pu")
            self.network.add_branch(link)
            if (self._values("Link", "efficiency", row.Index) != 1).any():
                self.network.note("the losses of a link are left out", place)
            if row.p_min_pu > 0 or row.p_max_pu < 0:
                self.network.note("a link may carry less than its least flow", place)
            if getattr(row, "bus2", "") or row.marginal_cost:
                self.network.note("a link's further buses and marginal_cost are left out", place)

    def _note_unread(self) -> None:
        network = self.network
        for component in ("StorageUnit", "Store", "Process", "GlobalConstraint"):
            for row in self._static(component).itertuples():
                size_mw = getattr(row, "p_nom", 0.0)
                network.note(f"a {component} is not read", f"{component} {row.Index}", mw=size_mw)
        for component, column in _EXTENDABLE.items():
            table = self._static(component)
            for name in table.index[table[f"{column}_extendable"]]:
                message = f"an extendable {component} is taken at its {column}, not {column}_opt"
                network.note(message, f"{component} {name}", mw=table.at[name, column])
        if self._grid.has_investment_periods:
            network.note("investment periods are not read: all components stand at all times")


def _times(size_mw: float, shares: Floats) -> Floats:
    """A share of 0 gives 0, even of an infinite size."""
    return np.where(shares == 0, 0.0, size_mw * shares)
