"""The network of a file that pypowsybl has read: PSS/E, CGMES, UCTE or DGS.

pypowsybl gives ohms, siemens and amperes. Its transformer is an ideal ratio `rho` and shift `alpha`
at side 1, followed by the impedance. A line is the same with a ratio of 1.
"""

import contextlib
import io
import logging
import math
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from gridwright.problems.exchange.files import refusal
from gridwright.problems.expansion.importers.network import (
    Branch,
    Bus,
    Network,
    Unit,
    three_phase_mva,
)

_PLACEHOLDER_MW = 9000.0
"""Files give 9,000, 9,999 or 10,000 MW for the limit of a unit that has none."""
_UNLIMITED = 1e30
_MIN_EMERGENCY_SECONDS = 600
"""A rating that holds for less than this ends before operators have moved any output."""
_SIDES = {1: "ONE", 2: "TWO", 3: "THREE", 0: "NONE"}
_PERMANENT = -1
_MAX_CAUSE_LENGTH = 300


class Origin(NamedTuple):
    """The `record` of a branch: the elements of the file that it is made of."""

    ids: tuple[str, ...]


class _Impedance(NamedTuple):
    r: float
    x: float
    b: float
    rho: float = 1.0
    alpha: float = 0.0


@cache
def _library() -> Any:
    """It takes seconds to load, and talks of a feature that is not used here."""
    level = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            import pypowsybl
    finally:
        logging.disable(level)
    return pypowsybl


def load(path: Path, data: bytes, suffix: str) -> Any:
    """pypowsybl tells formats by their endings, so it reads a copy that has the right one."""
    library = _library()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"network{suffix}")
        copy.write_bytes(data)
        try:
            return library.network.load(copy)
        except library.PyPowsyblError as error:
            cause = " ".join(str(error).replace(str(copy), path.name).split())[:_MAX_CAUSE_LENGTH]
            raise refusal(path, f"pypowsybl cannot read it: {cause}") from None


def rows(grid: Any, table: str) -> Iterator[Any]:
    """The rows of one of pypowsybl's tables, with their ids as `Index`."""
    frame = getattr(grid, f"get_{table}")(all_attributes=True)
    yield from frame.rename(columns=lambda column: column.replace(".", "_")).itertuples()


class Conversion:
    """Makes `network`. `bus_ids` renames pypowsybl's buses; None takes one out of service.

    `positions` are by substation.
    """

    def __init__(
        self,
        grid: Any,
        file: str,
        bus_ids: Mapping[str, str | None] | None = None,
        positions: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self.network = Network(file)
        self._grid = grid
        self._buses: dict[str, Bus] = {}
        self._limits: dict[tuple[str, str], list[tuple[str, int, float]]] = defaultdict(list)
        for limit in grid.get_loading_limits().reset_index().itertuples():
            entry = limit.type, limit.acceptable_duration, limit.value
            self._limits[limit.element_id, limit.side].append(entry)

        self._add_buses(bus_ids or {}, positions or {})
        for busbar in rows(grid, "busbar_sections"):
            self._bus(busbar)
        self._add_couplers()
        self._add_loads()
        self._add_shunts()
        self._add_generators()
        self._add_lines()
        self._add_transformers()
        self._add_three_winding_transformers()
        self._add_boundary_lines()
        self._add_links()
        self._note_unread()

    def _add_buses(
        self, bus_ids: Mapping[str, str | None], positions: Mapping[str, tuple[float, float]]
    ) -> None:
        levels = {level.Index: level for level in rows(self._grid, "voltage_levels")}
        busbars = reversed(list(rows(self._grid, "busbar_sections")))
        name_of = {row.bus_breaker_bus_id: row.name or row.Index for row in busbars}
        for row in rows(self._grid, "bus_breaker_view_buses"):
            level = levels[row.voltage_level_id]
            is_loose_node = level.topology_kind == "NODE_BREAKER" and not row.bus_id
            if is_loose_node or (bus_id := bus_ids.get(row.Index, row.Index)) is None:
                continue
            name = row.name if row.name != row.Index else ""
            name = name or _text(row, "geographicalName") or name_of.get(row.Index, level.name)
            self._buses[row.Index] = self.network.add_bus(
                Bus(
                    bus_id,
                    f"bus {bus_id.strip()}",
                    kv=level.nominal_v,
                    name=name,
                    min_voltage_pu=level.low_voltage_limit / level.nominal_v,
                    max_voltage_pu=level.high_voltage_limit / level.nominal_v,
                    position=positions.get(level.substation_id),
                )
            )

    def _bus(self, row: Any, side: int = 0) -> Bus | None:
        """The bus at one side of an element, if it is connected there.

        The first such element and its side become the bus's `record`.
        """
        suffix = side or ""
        bus = self._buses.get(getattr(row, f"bus_breaker_bus{suffix}_id"))
        if bus is None or not getattr(row, f"connected{suffix}"):
            return None
        bus.record = bus.record or (row.Index, side)
        return bus

    def _add_couplers(self) -> None:
        for row in rows(self._grid, "switches"):
            first, second = map(self._buses.get, (row.bus_breaker_bus1_id, row.bus_breaker_bus2_id))
            if not row.open and first and second and first is not second:
                self.network.couple(first.id, second.id, "a closed switch", _place(row))

    def _add_loads(self) -> None:
        for row in rows(self._grid, "loads"):
            if bus := self._bus(row):
                bus.load_mw += _or_zero(row.p0)
                bus.load_mvar += _or_zero(row.q0)
            else:
                self.network.leave_out("a load", _place(row), row.p0)
            if math.isnan(row.p0):
                self.network.note("the load has no value in the file, and counts as 0", _place(row))

    def _add_shunts(self) -> None:
        steps: dict[str, list[float]] = defaultdict(list)
        for row in rows(self._grid, "linear_shunt_compensator_sections"):
            steps[row.Index].append(row.b_per_section * row.max_section_count)
        for row in rows(self._grid, "non_linear_shunt_compensator_sections"):
            steps[row.Index[0]].append(row.b)
        for row in rows(self._grid, "shunt_compensators"):
            if not (bus := self._bus(row)):
                continue
            if row.voltage_regulation_on:
                bus.capacitor_mvar += max([0.0, *steps[row.Index]]) * bus.kv**2
                bus.reactor_mvar -= min([0.0, *steps[row.Index]]) * bus.kv**2
            else:
                bus.shunt_mvar += _or_zero(row.b) * bus.kv**2
            if _or_zero(row.g):
                message = "the active power of a shunt is left out, as all losses are"
                self.network.note(message, _place(row), mw=row.g * bus.kv**2)

    def _add_generators(self) -> None:
        for row in rows(self._grid, "generators"):
            if bus := self._bus(row):
                self.network.units.append(self._unit(row, bus))
            else:
                size_mw = row.max_p if row.max_p < _PLACEHOLDER_MW else row.target_p
                self.network.leave_out("a unit", _place(row), size_mw)
        for row in rows(self._grid, "static_var_compensators"):
            if bus := self._bus(row):
                unit = Unit(row.Index, _place(row), bus.id, 0.0, 0.0, 0.0, name=row.name)
                unit.min_mvar, unit.max_mvar = (
                    _limit(b) * bus.kv**2 for b in (row.b_min, row.b_max)
                )
                unit.voltage_pu = self._setpoint_pu(row, bus)
                self.network.units.append(unit)

    def _unit(self, row: Any, bus: Bus) -> Unit:
        limits = _limit(row.min_p), _limit(row.max_p)
        unit = Unit(row.Index, _place(row), bus.id, *limits, row.target_p, name=row.name)
        if _text(row, "CGMES_originalClass") == "EquivalentInjection" and unit.max_mw == math.inf:
            unit.min_mw = unit.max_mw = _or_zero(row.target_p)
            message = "an equivalent injection with no limits is fixed at its schedule"
            self.network.note(message, unit.place, mw=unit.max_mw)
        if unit.max_mw >= _PLACEHOLDER_MW:
            self.network.note(
                f"a greatest output of {_PLACEHOLDER_MW:,.0f} MW or more looks like a placeholder; "
                "correct max_mw, or else the unit may supply any load",
                unit.place,
            )
        if unit.min_mw <= -_PLACEHOLDER_MW:
            unit.min_mw = min(0.0, _or_zero(row.target_p), unit.max_mw)
            self.network.note(
                f"a least output of -{_PLACEHOLDER_MW:,.0f} MW or less is taken for a placeholder, "
                "so the unit consumes no more than it is scheduled to",
                unit.place,
            )
        if row.voltage_regulator_on:
            unit.min_mvar, unit.max_mvar = map(
                _limit, (row.min_q_at_target_p, row.max_q_at_target_p)
            )
            unit.voltage_pu = self._setpoint_pu(row, bus)
        else:
            unit.min_mvar = unit.max_mvar = _or_zero(row.target_q)
        return unit

    def _setpoint_pu(self, row: Any, bus: Bus) -> float:
        regulated = self._buses.get(row.regulated_bus_breaker_bus_id, bus)
        if regulated is not bus:
            message = "the unit holds the voltage of another bus; in the AC study it holds its own"
            self.network.note(message, _place(row), minor=True)
        return float(row.target_v / regulated.kv)

    def _add_lines(self) -> None:
        for row in rows(self._grid, "lines"):
            self._add_two_sided(row, _Impedance(row.r, row.x, row.b1 + row.b2), "a line")

    def _add_transformers(self) -> None:
        for row in rows(self._grid, "2_windings_transformers"):
            self._add_two_sided(row, _winding(row, ""), "a transformer")

    def _add_two_sided(self, row: Any, impedance: _Impedance, what: str) -> None:
        start, end = self._bus(row, 1), self._bus(row, 2)
        if start and end:
            branch = self._branch(row, start, end, impedance)
            branch.is_transformer = what == "a transformer"
            self._rate(branch, [(row.Index, 1, start), (row.Index, 2, end)])
            self.network.add_branch(branch)
        else:
            self.network.leave_out(what, _place(row))

    def _add_three_winding_transformers(self) -> None:
        """Each winding is a branch to the star point."""
        for row in rows(self._grid, "3_windings_transformers"):
            ends = {side: bus for side in (1, 2, 3) if (bus := self._bus(row, side))}
            if len(ends) < 2:
                self.network.leave_out("a transformer", _place(row))
                continue
            if len(ends) < 3:
                self.network.leave_out("a winding", _place(row))
            name = row.Index.strip()
            star = self._add_internal_bus(f"{name} star", row, next(iter(ends.values())))
            star.kv = row.rated_u0
            for side, bus in ends.items():
                branch = self._branch(row, bus, star, _winding(row, str(side)))
                branch.id = f"{name} winding {side}"
                branch.is_transformer = True
                self._rate(branch, [(row.Index, side, bus)])
                self.network.add_branch(branch)
                self.network.outages.setdefault(name, []).append(branch.id)

    def _add_internal_bus(self, bus_id: str, row: Any, near: Bus) -> Bus:
        bus = Bus(bus_id, _place(row), near.kv, row.name, position=near.position, is_internal=True)
        return self.network.add_bus(bus)

    def _add_boundary_lines(self) -> None:
        """Two that meet at the border are one tie line. One alone carries a fixed exchange."""
        halves = {row.Index: row for row in rows(self._grid, "boundary_lines")}
        for tie in rows(self._grid, "tie_lines"):
            first, second = halves.pop(tie.boundary_line1_id), halves.pop(tie.boundary_line2_id)
            start, end = self._bus(first), self._bus(second)
            if not (start and end):
                self.network.leave_out("a line", _place(tie))
                continue
            impedance = _Impedance(first.r + second.r, first.x + second.x, first.b + second.b)
            branch = self._branch(tie, start, end, impedance)
            branch.record = Origin((first.Index, second.Index))
            self._rate(branch, [(first.Index, 0, start), (second.Index, 0, end)])
            self.network.add_branch(branch)
        generation = {row.Index: row for row in rows(self._grid, "boundary_lines_generation")}
        for row in halves.values():
            given = generation.get(row.Index)
            exchange_mw = _or_zero(row.p0) - (_or_zero(given.target_p) if given else 0.0)
            if not (bus := self._bus(row)):
                self.network.leave_out("a line to the border", _place(row), exchange_mw)
                continue
            border = self._add_internal_bus(f"{row.Index.strip()} border", row, bus)
            border.load_mw = exchange_mw
            border.load_mvar = _or_zero(row.q0) - (_or_zero(given.target_q) if given else 0.0)
            branch = self._branch(row, bus, border, _Impedance(row.r, row.x, row.b))
            self._rate(branch, [(row.Index, 0, bus)])
            self.network.add_branch(branch)
            message = "the export over a line to the border is a fixed load at its far end"
            self.network.note(message, branch.place, mw=exchange_mw)

    def _add_links(self) -> None:
        tables = ("lcc_converter_stations", "vsc_converter_stations")
        stations = {row.Index: row for table in tables for row in rows(self._grid, table)}
        for row in rows(self._grid, "hvdc_lines"):
            ids = row.converter_station1_id, row.converter_station2_id
            start, end = (self._bus(stations[station]) for station in ids)
            if not (start and end):
                self.network.leave_out("a DC link", _place(row), row.max_p)
                continue
            link = Branch(row.Index, _place(row), start.id, end.id, name=row.name, is_dc=True)
            link.capacity_mw = _limit(row.max_p)
            self.network.add_branch(link)
            self.network.note("a DC link has no losses and no reactive power here", link.place)

    def _note_unread(self) -> None:
        for row in rows(self._grid, "batteries"):
            self.network.note("a battery is not read", _place(row), mw=row.max_p)
        for row in rows(self._grid, "voltage_source_converters"):
            self.network.note("a converter of a DC grid is not read", _place(row))

    def _branch(self, row: Any, start: Bus, end: Bus, impedance: _Impedance) -> Branch:
        if not (math.isfinite(impedance.x) and 0 < impedance.rho < math.inf):
            raise self.network.refusal(
                f"{_place(row)}: its reactance or ratio is missing; a transformer needs the "
                "position of its taps"
            )
        base_ohm = end.kv**2 / self.network.base_mva
        tap = end.kv / (start.kv * impedance.rho)
        return Branch(
            row.Index,
            _place(row),
            start.id,
            end.id,
            name=row.name or _text(row, "elementName"),
            reactance_pu=impedance.x / base_ohm * tap,
            resistance_pu=impedance.r / base_ohm,
            charging_pu=impedance.b * base_ohm,
            tap=tap,
            shift_deg=math.remainder(-impedance.alpha, 360),
            record=Origin((row.Index,)),
        )

    def _rate(self, branch: Branch, sides: Sequence[tuple[str, int, Bus]]) -> None:
        """The least of the limits of every kind at every side, at nominal voltage."""
        emergency_mw = math.inf
        is_unused = False
        for element, side, bus in sides:
            by_kind: dict[str, dict[int, float]] = defaultdict(dict)
            for kind, seconds, value in self._limits[element, _SIDES[side]]:
                if 0 < value < _UNLIMITED:
                    mva = three_phase_mva(bus.kv, value) if kind == "CURRENT" else value
                    by_kind[kind][seconds] = mva
            for limits in by_kind.values():
                permanent = limits.pop(_PERMANENT, math.inf)
                higher = [seconds for seconds, mva in limits.items() if mva > permanent]
                longest = max(higher, default=0)
                is_unused |= 0 < longest < _MIN_EMERGENCY_SECONDS
                lasting = limits[longest] if longest >= _MIN_EMERGENCY_SECONDS else permanent
                branch.capacity_mw = min(branch.capacity_mw, permanent)
                emergency_mw = min(emergency_mw, lasting)
        if emergency_mw > branch.capacity_mw:
            branch.emergency_mw = emergency_mw
        if is_unused:
            minutes = _MIN_EMERGENCY_SECONDS // 60
            message = f"ratings that hold for less than {minutes} minutes are not used"
            self.network.note(message, branch.place)


def _winding(row: Any, side: str) -> _Impedance:
    r, x, b = (getattr(row, f"{column}{side}_at_current_tap") for column in "rxb")
    return _Impedance(r, x, b, getattr(row, f"rho{side}"), getattr(row, f"alpha{side}"))


def _place(row: Any) -> str:
    return (
        f"{row.Index.strip()} ({row.name.strip()})" if row.name.strip() else str(row.Index.strip())
    )


def _text(row: Any, column: str) -> str:
    """A property that only some formats have."""
    value = getattr(row, column, "")
    return value if isinstance(value, str) else ""


def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value


def _limit(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= _UNLIMITED else value
