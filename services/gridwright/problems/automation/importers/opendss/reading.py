"""An OpenDSS circuit as a grid with one bus for all phases."""

import math
from collections import defaultdict
from dataclasses import replace

from gridwright.problems.automation.importers.grid import (
    LOW_KV,
    Branch,
    Grid,
    Load,
    three_phase_kva,
)
from gridwright.problems.automation.importers.opendss.circuit import Circuit, Part, words
from gridwright.problems.automation.importers.opendss.deck import PROTECTION

KM_IN = {"km": 1.0, "m": 1e-3, "cm": 1e-5, "mm": 1e-6, "mi": 1.609344, "kft": 0.3048}
KM_IN |= {"ft": 0.3048e-3, "in": 0.0254e-3}
_SERIES = ("line", "transformer", "autotrans", "reactor", "capacitor")
_SWITCH_LENGTH = 0.001
_DEFAULT_FAULTS = (0.1, 20.0)
"""Faults a year for each unit of length, and the per cent of them that are permanent."""
_DEFAULT_REPAIR_HOURS = 3.0
_DEFAULT_AMPERES = 400.0
_SAME_VOLTAGE_SHARE = 0.05
_SHAPES = ("yearly", "daily", "duty")
_GENERATORS = {"generator": "kw", "pvsystem": "pmpp", "storage": "kwrated", "windgen": "kw"}
_WITHOUT_EFFECT = (
    *("regcontrol", "capcontrol", "invcontrol", "expcontrol", "storagecontroller", "gendispatcher"),
    *("monitor", "energymeter", "sensor", "tshape", "priceshape", "dynamicexp"),
)
_CHANGING_COMMANDS = (
    *("remove", "reduce", "reconductor", "rephase", "makeposseq", "allocateloads", "estimate"),
    *("setloadandgenkv", "distribute", "obfuscate"),
)


def branch_name(part: Part) -> str:
    return part.name if part.kind == "line" else part.id


def read(circuit: Circuit, file: str, length_unit: str) -> Grid:
    return _Reader(circuit, file, length_unit).grid


class _Reader:
    def __init__(self, circuit: Circuit, file: str, length_unit: str) -> None:
        self.grid = Grid(file)
        self._circuit = circuit
        self._length_unit = length_unit
        self._series = [part for part in circuit.of_kind(*_SERIES) if len(set(part.buses)) > 1]
        self._sources = [part for part in circuit.of_kind("vsource") if part.is_enabled]
        parts = [*self._sources, *self._series, *circuit.of_kind("load")]
        names = dict.fromkeys(bus for part in parts for bus in part.buses)
        self._number = {name: number for number, name in enumerate(names)}
        self._assumed: dict[str, int] = defaultdict(int)
        """What is assumed of medium-voltage lines, and of how many."""

        self.grid.bus_ids = dict(enumerate(names))
        self.grid.bus_kv = {self._number[bus]: kv for bus, kv in self._voltages().items()}
        self.grid.external_buses = [self._number[source.buses[0]] for source in self._sources]
        self._add_branches()
        self._add_loads()
        self._note_unread()

    def _voltages(self) -> dict[str, float]:
        """Each bus's voltage between lines, from the sources and the transformers' ratings."""
        parts_at = defaultdict(list)
        for part in sorted(self._series, key=lambda part: not part.is_enabled):
            for bus in set(part.buses):
                parts_at[bus].append(part)
        kv: dict[str, float] = {}
        starts = [(source.buses[0], source.number("basekv")) for source in self._sources]
        # An area that no source reaches still has a voltage, if it has a transformer.
        starts += [pair for part in self._series for pair in _winding_voltages(part).items()]
        for start, start_kv in starts:
            waiting = [] if start in kv else [start]
            kv.setdefault(start, start_kv)
            for here in waiting:
                for part in parts_at[here]:
                    rated = _winding_voltages(part)
                    for there in (bus for bus in part.buses if bus not in kv):
                        is_same = not rated or math.isclose(
                            rated[there], rated[here], rel_tol=_SAME_VOLTAGE_SHARE
                        )
                        kv[there] = kv[here] if is_same else rated[there]
                        waiting.append(there)
        return kv

    def _add_branches(self) -> None:
        devices: dict[str, list[tuple[Part, int]]] = defaultdict(list)
        for device in self._circuit.of_kind(*PROTECTION, "swtcontrol"):
            if device.is_enabled:
                way = "switched" if device.cells["switchedobj"] else "monitored"
                terminal = int(device.number(f"{way}term")) - 1
                devices[device.cells.get(f"{way}obj", "")].append((device, terminal))
        for part in self._series:
            on_it = devices.pop(part.id, [])
            numbers = [self._number[bus] for bus in part.buses]
            is_closed = dict(
                zip(numbers, (not is_open for is_open in part.cells["open"]), strict=True)
            )
            branch = Branch(
                branch_name(part),
                (numbers[0], numbers[1]),
                (True, True),
                is_in_service=part.is_enabled,
            )
            for device, terminal in on_it:
                if not 0 <= terminal < len(numbers):
                    raise self.grid.refusal(
                        f"{device.id}: {part.id} has no terminal {terminal + 1}"
                    )
                branch = _with_device(branch, device, numbers[terminal])
                states = words(device.cells.get("action", "")) or words(device.cells["state"])
                if states and all(state.startswith(("o", "t")) for state in states):
                    is_closed[numbers[terminal]] = False
            if part.kind == "line":
                branch = self._line(part, branch)
            elif "kvas" in part.cells:
                branch = replace(branch, capacity_kva=part.number("kvas"))
            if len(is_closed) > 2:
                self.grid.add_windings(branch, is_closed)
            else:
                (start, end), (at_start, at_end) = is_closed, is_closed.values()
                self.grid.branches.append(
                    replace(branch, buses=(start, end), is_closed=(at_start, at_end))
                )
        unplaced = [device.id for found in devices.values() for device, _ in found]
        self.grid.ignored["devices that are on no line or transformer"] += unplaced
        self.grid.assumed += [f"{text} ({count:,} lines)" for text, count in self._assumed.items()]

    def _line(self, part: Part, branch: Branch) -> Branch:
        def assume(text: str) -> None:
            if self.grid.is_medium(branch.buses[0]) and km:
                self._assumed[text] += 1

        length, unit = part.number("length"), part.cells["units"]
        if not 0 <= length < math.inf:
            raise self.grid.refusal(f"{part.id}: its length is {length:g}; it must be at least 0")
        is_switch = part.cells["switch"].startswith(("y", "t"))
        if unit not in KM_IN and (is_switch or length == _SWITCH_LENGTH):
            length = 0.0
        unit = unit if unit in KM_IN else self._circuit.code_units.get(part.cells["linecode"], "")
        km = length * KM_IN.get(unit, KM_IN[self._length_unit])
        if unit not in KM_IN:
            assume(f"a length with no unit is in {self._length_unit}; see parameter length_unit")

        rate, permanent, hours = map(part.number, ("faultrate", "pctperm", "repair"))
        has_rate = (rate, permanent) != _DEFAULT_FAULTS
        if not has_rate:
            assume("OpenDSS's default fault rate of 0.1 is no data, and is not used")
        wires = part.cells["wires"] + self._circuit.geometry_wires.get(part.cells["geometry"], "")
        is_cable = part.cells["linetype"].startswith("ug") or self._circuit.cables & {*words(wires)}
        if not is_cable:
            assume("a line is overhead, unless its LineType or conductors make it a cable")
        amperes = part.number("normamps")
        if amperes == _DEFAULT_AMPERES:
            assume(f"a rating of {amperes:g} A is used, though it may only be OpenDSS's default")
        kva = three_phase_kva(self.grid.bus_kv.get(branch.buses[0], 1.0), amperes)
        return replace(
            branch,
            is_line=True,
            length_km=km,
            is_overhead=not is_cable,
            capacity_kva=kva * min(part.cells["phases"], 3) / 3 if kva > 0 else math.inf,
            switch_buses=frozenset(branch.buses) if is_switch else branch.switch_buses,
            failures_per_year=length * rate * permanent / 100 if has_rate else None,
            repair_min=60 * hours if hours != _DEFAULT_REPAIR_HOURS else None,
        )

    def _add_loads(self) -> None:
        grid = self.grid
        loads = self._circuit.of_kind("load")
        has_customers = any(load.number("numcust") != 1 for load in loads)
        for load in loads:
            bus, kw, kvar = self._number[load.buses[0]], load.number("kw"), load.number("kvar")
            if not math.isfinite(kw + kvar):
                raise grid.refusal(f"{load.id}: its kW and kvar must be finite numbers")
            if not load.is_enabled or load.cells["open"][0]:
                grid.drop_power("loads out of service", load.id, kw)
            elif bus not in grid.bus_kv:
                grid.drop_power("loads that are joined to no source", load.id, kw)
            else:
                customers = int(load.number("numcust")) if has_customers else None
                grid.loads.append(Load(bus, kw, kvar, load.id, customers))
        in_kw = self._circuit.deck.shapes_in_kw
        if shaped := [load.id for load in loads if in_kw & {load.cells[use] for use in _SHAPES}]:
            what = "load shapes with UseActual, so these loads have their kW and not their peak"
            grid.dropped[what] += shaped
        if not has_customers:
            grid.assumed.append("NumCust is 1 everywhere, which is OpenDSS's default and no data")

    def _note_unread(self) -> None:
        grid, deck = self.grid, self._circuit.deck
        for kind, elements in deck.unread.items():
            for name, properties in elements.items():
                if kind in _GENERATORS:
                    kw = Part({"kw": properties.get(_GENERATORS[kind], "")}).number("kw")
                    grid.drop_power("generators and storage", f"{kind}.{name}", kw, minor=True)
                elif kind in _WITHOUT_EFFECT:
                    grid.ignored["controls and meters"].append(f"{kind}.{name}")
                else:
                    grid.dropped["elements that are not read"].append(f"{kind}.{name}")
        for word in deck.skipped:
            if len(word) > 2 and any(command.startswith(word) for command in _CHANGING_COMMANDS):
                grid.dropped["commands that would change the circuit, and are not run"].append(word)
            else:
                grid.ignored["commands that are not run"].append(word)
        if deck.options.get("loadmult", "1") not in ("1", "1.0"):
            grid.assumed.append("the loads are as they are defined, without the option LoadMult")


def _winding_voltages(part: Part) -> dict[str, float]:
    """A single-phase winding between a line and the neutral is rated for that voltage."""
    voltages = {}
    rated = part.numbers("kvs") if "kvs" in part.cells else []
    for written, bus, kv in zip(part.cells["buses"], part.buses, rated, strict=False):
        lines = {"1", "2", "3"}.intersection(written.split(".")[1:])
        is_to_neutral = part.cells["phases"] == 1 and len(lines) < 2 and kv > LOW_KV
        voltages[bus] = kv * math.sqrt(3) if is_to_neutral else kv
    return voltages


def _with_device(branch: Branch, device: Part, bus: int) -> Branch:
    branch = replace(branch, switch_buses=branch.switch_buses | {bus})
    if device.kind == "swtcontrol":
        return branch
    return branch.with_protection(bus, device.name, is_fuse=device.kind == "fuse")
