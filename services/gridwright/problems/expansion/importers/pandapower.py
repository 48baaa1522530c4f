"""A pandapower network in JSON. The figures follow the element models of its documentation."""

import cmath
import json
import math
from collections.abc import Iterator
from pathlib import Path

from gridwright.problems.exchange.elements import Element
from gridwright.problems.exchange.files import Text
from gridwright.problems.exchange.pandapower import NEWER, Net
from gridwright.problems.expansion.importers.costs import CostCurve
from gridwright.problems.expansion.importers.network import (
    Branch,
    Bus,
    Network,
    Unit,
    three_phase_mva,
)

_UNREAD = {
    "storage": "p_mw",
    "motor": "pn_mech_mw",
    "asymmetric_sgen": "",
    **dict.fromkeys(("tcsc", "svc", "ssc", "vsc", "line_dc"), ""),
}
"""Each table, and the column of its size."""
_UNLIMITED = 1e8
"""pandapower writes 1e9 for a limit that is not set."""
_UNRATED_KA = 9999.0
_WINDINGS = ("hv", "mv", "lv")


def read(path: Path) -> Network:
    network = Network(path.name)
    try:
        content = json.loads(Text.read(path).content)
    except (json.JSONDecodeError, RecursionError) as error:
        raise network.refusal(f"this is not JSON ({error})") from None
    try:
        _Reader(Net.from_json(content, network), network).read()
    except ArithmeticError:
        raise network.refusal("a voltage, rating or count that must be above 0 is not") from None
    return network


class _Reader:
    def __init__(self, net: Net, network: Network) -> None:
        self._net = net
        self._network = network
        self._bus_rows = net.table("bus")
        self._opened: set[tuple[str, int, int]] = set()
        """The kind and index of each element that a switch parts from a bus, and that bus."""

    def read(self) -> None:
        network = self._network
        for index, row in self._bus_rows.items():
            if row.flag("in_service"):
                bus = network.add_bus(Bus(str(index), row.place, _above_0(row, "vn_kv"), row.label))
                bus.min_voltage_pu = row.number("min_vm_pu", math.nan)
                bus.max_voltage_pu = row.number("max_vm_pu", math.nan)
                bus.position = _position(row)
        for index, row in self._net.table("bus_geodata").items():
            if str(index) in network.buses and math.isfinite(row.number("x", math.nan)):
                network.buses[str(index)].position = row.number("x"), row.number("y")
        self._add_switches()
        self._add_loads()
        self._add_units()
        self._add_lines()
        self._add_transformers()
        self._add_three_winding_transformers()
        self._add_impedances()
        self._add_links()
        for table, column in _UNREAD.items():
            for row in self._net.table(table).values():
                network.note(f"{table} is not read", row.place, mw=abs(row.number(column, 0.0)))

    def _bus(self, row: Element, column: str, switched: tuple[str, int] = ("", 0)) -> Bus | None:
        """The bus in a column, if the element is connected to it."""
        index = row.bus(column, self._bus_rows)
        is_connected = row.flag("in_service") and (*switched, index) not in self._opened
        return self._network.buses.get(str(index)) if is_connected else None

    def _at_one_bus(self, table: str, size: str = "p_mw") -> Iterator[tuple[int, Element, Bus]]:
        for index, row in self._net.table(table).items():
            if "p_kw" in row.cells:
                raise self._network.refusal(f"its powers are in kW, as in pandapower 1; {NEWER}")
            if bus := self._bus(row, "bus"):
                yield index, row, bus
            else:
                size_mw = min(row.number(size, row.number("p_mw", 0.0)), _UNLIMITED)
                self._network.leave_out(f"a row of {table}", row.place, size_mw)

    def _branches(
        self, table: str, letter: str = "", ends: tuple[str, str] = ("from_bus", "to_bus")
    ) -> Iterator[tuple[Element, Branch, Bus, Bus]]:
        for index, row in self._net.table(table).items():
            start, end = (self._bus(row, column, (letter, index)) for column in ends)
            if start and end:
                branch = Branch(f"{table}{index}", row.place, start.id, end.id, name=row.label)
                yield row, branch, start, end
            else:
                self._network.leave_out(f"a row of {table}", row.place)

    def _add_switches(self) -> None:
        for row in self._net.table("switch").values():
            kind = str(row.cells.get("et"))
            if not row.flag("closed"):
                self._opened.add((kind, row.whole("element"), row.whole("bus")))
            elif kind == "b":
                start, end = self._bus(row, "bus"), self._bus(row, "element")
                if start and end:
                    self._network.couple(start.id, end.id, "a closed switch", row.place)

    def _add_loads(self) -> None:
        for table, phases in (("load", ("",)), ("asymmetric_load", ("a_", "b_", "c_"))):
            for _, row, bus in self._at_one_bus(table):
                scaling = row.number("scaling", 1.0)
                bus.load_mw += scaling * sum(row.number(f"p_{phase}mw") for phase in phases)
                bus.load_mvar += scaling * sum(row.number(f"q_{p}mvar", 0.0) for p in phases)
        for table in ("ward", "xward"):
            for _, row, bus in self._at_one_bus(table, "ps_mw"):
                bus.load_mw += row.number("ps_mw") + row.number("pz_mw", 0.0)
                bus.load_mvar += row.number("qs_mvar", 0.0)
                bus.shunt_mvar -= row.number("qz_mvar", 0.0)
        for _, row, bus in self._at_one_bus("shunt"):
            scale = row.number("step", 1.0) * (bus.kv / row.number("vn_kv", bus.kv)) ** 2
            bus.load_mw += scale * row.number("p_mw", 0.0)
            bus.shunt_mvar -= scale * row.number("q_mvar", 0.0)

    def _add_units(self) -> None:
        curves = self._cost_curves()
        for table in ("ext_grid", "gen", "sgen"):
            for index, row, bus in self._at_one_bus(table, "max_p_mw"):
                scaling = row.number("scaling", 1.0)
                mw = scaling * row.number("p_mw", 0.0)
                unit = Unit(f"{table}{index}", row.place, bus.id, min(mw, 0.0), mw, mw, row.label)
                unit.cost = curves.get((table, index))
                self._network.units.append(unit)
                if table == "sgen" and not row.number("controllable", 0.0):
                    unit.min_mvar = unit.max_mvar = scaling * row.number("q_mvar", 0.0)
                    continue
                is_slack = table == "ext_grid" or row.number("slack", 0.0)
                unit.min_mw = _limit(row, "min_p_mw", -math.inf if is_slack else unit.min_mw)
                unit.max_mw = _limit(
                    row, "max_p_mw", math.inf if is_slack else max(mw, unit.min_mw)
                )
                unit.min_mvar = _limit(row, "min_q_mvar", -math.inf)
                unit.max_mvar = _limit(row, "max_q_mvar", math.inf)
                unit.voltage_pu = row.number("vm_pu", math.nan)
                if math.isinf(_limit(row, "max_p_mw", math.inf)):
                    most = "the total load" if is_slack else "its p_mw"
                    self._network.note(f"a unit with no max_p_mw may give {most}", row.place)

    def _cost_curves(self) -> dict[tuple[str, int], CostCurve]:
        curves = {}
        for row in self._net.table("poly_cost").values():
            columns = "cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"
            coefficients = tuple(row.number(column, 0.0) for column in columns)
            key = str(row.cells.get("et")), row.whole("element")
            curves[key] = CostCurve("poly_cost", coefficients)
        for row in self._net.table("pwl_cost").values():
            if row.cells.get("power_type", "p") == "p":
                key = str(row.cells.get("et")), row.whole("element")
                curves[key] = CostCurve("pwl_cost", points=_cost_points(row))
        return curves

    def _add_lines(self) -> None:
        radians_per_second = 2 * math.pi * self._net.figures.number("f_hz", 50.0)
        for row, branch, start, _ in self._branches("line", "l"):
            km = branch.length_km = row.number("length_km")
            base_ohm = start.kv**2 / self._network.base_mva
            branch.reactance_pu = km * row.number("x_ohm_per_km") / base_ohm
            branch.resistance_pu = km * row.number("r_ohm_per_km", 0.0) / base_ohm
            farad = 1e-9 * km * row.number("c_nf_per_km", 0.0)
            branch.charging_pu = radians_per_second * farad * base_ohm
            if 0 < (ka := row.number("max_i_ka", 0.0)) < _UNRATED_KA:
                branch.capacity_mw = three_phase_mva(start.kv, 1000 * ka) * _derating(row)
            branch.existing = _parallel(row)
            self._network.add_branch(branch)

    def _add_transformers(self) -> None:
        for row, branch, high, low in self._branches("trafo", "t", ("hv_bus", "lv_bus")):
            mva = _above_0(row, "sn_mva")
            kv = [_above_0(row, f"vn_{side}_kv") for side in ("hv", "lv")]
            ohm = _short_circuit(row, "") / mva
            factors = [self._tap(row, side) for side in ("hv", "lv")]
            ratios = kv[0] * factors[0] / high.kv, kv[1] * factors[1] / low.kv
            branch.existing = _parallel(row)
            branch.capacity_mw = mva * _derating(row)
            self._add_winding(branch, ohm, ratios, row.number("shift_degree", 0.0))

    def _add_three_winding_transformers(self) -> None:
        """Each winding is a branch to the star point, which has the high voltage."""
        for index, row in self._net.table("trafo3w").items():
            buses = {side: self._bus(row, f"{side}_bus", ("t3", index)) for side in _WINDINGS}
            ends = {side: bus for side, bus in buses.items() if bus}
            if len(ends) < 2:
                self._network.leave_out("a row of trafo3w", row.place)
                continue
            name = f"trafo3w{index}"
            star_kv = self._bus_rows[row.whole("hv_bus")].number("vn_kv")
            star = Bus(f"{name} star", row.place, star_kv, row.label, is_internal=True)
            star.position = next(iter(ends.values())).position
            self._network.add_bus(star)
            mva = [_above_0(row, f"sn_{side}_mva") for side in _WINDINGS]
            # vk_hv lies between hv and mv, vk_mv between mv and lv, and vk_lv between lv and hv.
            delta = [
                _short_circuit(row, f"_{side}") / min(mva[at], mva[(at + 1) % 3])
                for at, side in enumerate(_WINDINGS)
            ]
            for side, bus in ends.items():
                at = _WINDINGS.index(side)
                ohm = (delta[at] + delta[at - 1] - delta[at - 2]) / 2
                factor = self._tap(row, side)
                inner = _above_0(row, "vn_hv_kv") / star_kv + 0j
                outer = _above_0(row, f"vn_{side}_kv") / bus.kv + 0j
                if row.number("tap_at_star_point", 0.0):
                    inner /= factor
                else:
                    outer *= factor
                branch = Branch(f"{name} {side}", row.place, bus.id, star.id, name=row.label)
                branch.capacity_mw = mva[at] * _derating(row)
                if side == "hv":
                    self._add_winding(branch, ohm, (outer, inner), 0.0)
                else:
                    branch.from_bus, branch.to_bus = star.id, bus.id
                    shift_deg = row.number(f"shift_{side}_degree", 0.0)
                    self._add_winding(branch, ohm, (inner, outer), shift_deg)
                self._network.outages.setdefault(name, []).append(branch.id)

    def _tap(self, row: Element, side: str) -> complex:
        """The factor by which the taps change the rated voltage of one side."""
        steps = row.number("tap_pos", math.nan) - row.number("tap_neutral", 0.0)
        kind = row.cells.get("tap_changer_type", "Ratio")
        if row.cells.get("tap_side") != side or math.isnan(steps) or not kind:
            return 1
        if row.number("tap_dependency_table", 0.0):
            self._network.note("the table of a transformer's taps is not read", row.place)
        share = steps * row.number("tap_step_percent", 0.0) / 100
        radians = math.radians(row.number("tap_step_degree", 0.0))
        if kind == "Ideal" or row.number("tap_phase_shifter", 0.0):
            return cmath.rect(1, steps * radians or 2 * cmath.asin(share / 2).real)
        return 1 + cmath.rect(share, radians)

    def _add_winding(
        self, branch: Branch, ohm: complex, ratios: tuple[complex, complex], shift_deg: float
    ) -> None:
        """`ohm` is per unit on 1 MVA, and `ratios` are each end's voltage over that of its bus."""
        impedance = ohm * self._network.base_mva * abs(ratios[1]) ** 2
        branch.is_transformer = True
        branch.tap, radians = cmath.polar(ratios[0] / ratios[1])
        branch.reactance_pu = impedance.imag * branch.tap
        branch.resistance_pu = impedance.real
        branch.shift_deg = math.remainder(shift_deg + math.degrees(radians), 360)
        self._network.add_branch(branch)

    def _add_impedances(self) -> None:
        for row, branch, start, end in self._branches("impedance"):
            scale = self._network.base_mva / _above_0(row, "sn_mva")
            branch.reactance_pu = scale * row.number("xft_pu")
            branch.resistance_pu = scale * row.number("rft_pu", 0.0)
            branch.is_transformer = start.kv != end.kv
            self._network.add_branch(branch)

    def _add_links(self) -> None:
        for row, link, _, _ in self._branches("dcline"):
            link.is_dc = True
            scheduled_mw = row.number("p_mw", 0.0)
            link.capacity_mw, link.reverse_mw = _limit(row, "max_p_mw", abs(scheduled_mw)), 0.0
            self._network.add_branch(link)
            if scheduled_mw < 0:
                link.from_bus, link.to_bus = link.to_bus, link.from_bus
            message = "a dcline carries up to max_p_mw, or else p_mw, one way and with no losses"
            self._network.note(message, row.place, mw=link.capacity_mw)


def _above_0(row: Element, column: str) -> float:
    if (value := row.number(column)) <= 0:
        raise row.refusal(column, "must be above 0")
    return value


def _limit(row: Element, column: str, blank: float) -> float:
    value = row.number(column, math.nan)
    return value if abs(value) < _UNLIMITED else blank


def _parallel(row: Element) -> int:
    if not (count := row.number("parallel", 1.0)).is_integer() or count < 1:
        raise row.refusal("parallel", "must be a whole number above 0")
    return int(count)


def _derating(row: Element) -> float:
    return row.number("df", 1.0) * (row.number("max_loading_percent", 0.0) or 100.0) / 100


def _short_circuit(row: Element, side: str) -> complex:
    """The impedance, per unit on the winding's own rating."""
    size, real = row.number(f"vk{side}_percent"), row.number(f"vkr{side}_percent", 0.0)
    if abs(real) > abs(size):
        raise row.refusal(f"vkr{side}_percent", f"must be at most vk{side}_percent")
    return complex(real, math.copysign(math.sqrt(size**2 - real**2), size)) / 100


def _position(row: Element) -> tuple[float, float] | None:
    try:
        x, y = map(float, json.loads(row.cells["geo"])["coordinates"][:2])
    except (KeyError, TypeError, ValueError):
        return None
    return (x, y) if math.isfinite(x + y) else None


def _cost_points(row: Element) -> tuple[tuple[float, float], ...]:
    try:
        pieces = sorted((float(a), float(b), float(price)) for a, b, price in row.cells["points"])
        points = [(pieces[0][0], 0.0)]
    except (KeyError, IndexError, TypeError, ValueError):
        raise row.refusal("points", "must be lists of two outputs and a price") from None
    for _, end, price in pieces:
        points.append((end, points[-1][1] + price * (end - points[-1][0])))
    return tuple(points)
