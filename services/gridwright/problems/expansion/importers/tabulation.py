"""The one step from any importer's network to the tables."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridwright.problems.expansion.importers import costs
from gridwright.problems.expansion.importers.network import (
    USUAL_BASE_MVA,
    Branch,
    Bus,
    Network,
    Series,
    Unit,
)
from gridwright.problems.expansion.importers.parameters import MAX_NEW, ImportParameters
from gridwright.problems.expansion.importers.snapshots import representative_hours
from gridwright.problems.expansion.power_flow import topology
from gridwright.tables import Findings, InputError
from gridwright.tables.findings import fold
from gridwright.tables.schema import schema_of
from gridwright.v1.expansion_pb2 import (
    ExpansionBus,
    ExpansionCircuit,
    ExpansionGenerator,
    ExpansionInstance,
    ExpansionSettings,
)

_PEAK = "peak"
_DEFAULT_MIN_PU, _DEFAULT_MAX_PU = (
    float(schema_of(ExpansionInstance).tables["buses"].columns[column].rule.default)
    for column in ("min_voltage_pu", "max_voltage_pu")
)


def tables_of(
    network: Network, parameters: ImportParameters | None, findings: Findings
) -> ExpansionInstance:
    """What was assumed or dropped, by the importer or here, goes to `findings`."""
    message = Tabulation(network, parameters or ImportParameters()).message
    findings.adopt(network.notes())
    return message


class Tabulation:
    """A network's tables, in `message`. What they leave out goes to the network's notes."""

    def __init__(self, network: Network, parameters: ImportParameters) -> None:
        if parameters.reinforce and parameters.cost_per_km is None is parameters.cost_per_mva:
            raise InputError(
                "reinforce needs cost_per_km for lines, and cost_per_mva for transformers"
            )
        self.network = network
        self.message = ExpansionInstance(
            settings=ExpansionSettings(redispatch=True, trip_generators=True)
        )
        self.bus_rows: dict[str, ExpansionBus] = {}
        """The row of each of the network's buses. Coupled buses share one."""
        self.branch_of: dict[str, Branch] = {}
        """The branch of each row of `circuits`, as the file has it."""
        self._parameters = parameters
        self._growth = parameters.load_growth
        self._ids: dict[str, set[str]] = defaultdict(set)
        self._pieces: dict[str, list[tuple[ExpansionGenerator, costs.Piece]]] = {}
        self._candidates: dict[tuple[Any, ...], ExpansionCircuit] = {}
        self._corridors: dict[frozenset[str], list[str]] = defaultdict(list)

        self._add_buses()
        self._add_units()
        self._add_circuits()
        bridges = set() if parameters.radial_outages else self._exempt_bridges()
        self._add_outages(bridges)
        if network.series:
            self._add_scenarios(network.series)
        has_shift = any(circuit.shift_deg for circuit in self.message.circuits)
        if has_shift or network.base_mva != USUAL_BASE_MVA:
            self.message.settings.base_mva = network.base_mva
        self._note_gaps()

    def _tidy(self, value: float, place: str) -> float:
        """A figure without the stray last digits of binary arithmetic."""
        if not math.isfinite(tidy := float(f"{value:.10g}")):
            raise self.network.refusal(f"{place}: it gives a figure that is not finite")
        return tidy + 0.0

    def _fill(self, row: Any, place: str, **values: float) -> None:
        """Set the columns that are not 0, which a blank means."""
        for column, value in values.items():
            if tidy := self._tidy(value, place):
                setattr(row, column, tidy)

    def _new_id(self, table: str, wanted: str) -> str:
        """An id that the table's reader keeps as it is, and tells from all the others."""
        chosen = wanted = "".join(filter(str.isprintable, wanted)).strip() or table
        number = 1
        while fold(chosen) in self._ids[table]:
            number += 1
            chosen = f"{wanted} ({number})"
        self._ids[table].add(fold(chosen))
        return chosen

    def _add_buses(self) -> None:
        """One row for each set of buses that couplers join, under the id of the first."""
        place = {bus: index for index, bus in enumerate(self.network.buses)}
        couplers = [(place[first], place[second]) for first, second in self.network.couplers]
        ends = np.array(couplers, np.int64).reshape(-1, 2)
        roots = topology.spanning_forest(len(place), ends[:, 0], ends[:, 1]).roots().tolist()
        merged: dict[int, list[Bus]] = defaultdict(list)
        for root, bus in zip(roots, self.network.buses.values(), strict=True):
            merged[root].append(bus)
        for buses in merged.values():
            row = self._bus_row(buses)
            self.bus_rows |= {bus.id: row for bus in buses}

    def _bus_row(self, buses: Sequence[Bus]) -> ExpansionBus:
        first = buses[0]
        row = self.message.buses.add(bus=self._new_id("bus", first.id), name=_name(first.name))
        row.load_mw = self._tidy(self._growth * sum(bus.load_mw for bus in buses), first.place)
        self._fill(
            row,
            first.place,
            load_mvar=self._growth * sum(bus.load_mvar for bus in buses),
            shunt_mvar=sum(bus.shunt_mvar for bus in buses),
            capacitor_mvar=sum(bus.capacitor_mvar for bus in buses),
            reactor_mvar=sum(bus.reactor_mvar for bus in buses),
        )
        if position := next((bus.position for bus in buses if bus.position), None):
            row.x, row.y = (self._tidy(value, first.place) for value in position)
        lows = [bus.min_voltage_pu for bus in buses if 0 < bus.min_voltage_pu < math.inf]
        highs = [bus.max_voltage_pu for bus in buses if 0 < bus.max_voltage_pu < math.inf]
        # A blank limit is the column's default, which must not contradict the other limit.
        low, high = max(lows, default=_DEFAULT_MIN_PU), min(highs, default=_DEFAULT_MAX_PU)
        if low <= high:
            limits = {"min_voltage_pu": low if lows else 0, "max_voltage_pu": high if highs else 0}
            self._fill(row, first.place, **limits)
        else:
            message = "the voltage limits are left blank, since they allow no voltage"
            self.network.note(message, first.place, minor=True)
        return row

    def _add_units(self) -> None:
        # These stand in for infinite limits.
        buses = self.network.buses.values()
        total_mw = sum(max(bus.load_mw, 0.0) for bus in buses)
        total_mvar = sum(
            math.hypot(bus.load_mw, bus.load_mvar) + abs(bus.shunt_mvar) for bus in buses
        )
        for unit in self.network.units:
            high = max(total_mw, unit.min_mw) if unit.max_mw == math.inf else unit.max_mw
            low = min(-total_mw, high) if unit.min_mw == -math.inf else unit.min_mw
            if not low <= high:
                raise self.network.refusal(f"{unit.place}: its least output is above its greatest")
            self._add_unit(unit, low, high)
            self._add_voltage_control(unit, total_mvar)

    def _add_unit(self, unit: Unit, low_mw: float, high_mw: float) -> None:
        bus = self.bus_rows[unit.bus]
        # A unit that must consume is that much load, and a unit that may consume more.
        bus.load_mw = self._tidy(bus.load_mw + self._growth * max(0.0, -high_mw), unit.place)
        pieces, is_exact = costs.split(unit.cost, low_mw, high_mw, self._parameters.cost_segments)
        if unit.cost and not is_exact:
            self.network.note(
                f"the cost curve ({unit.cost.column}) is approximated by rows of generators with "
                "rising prices (parameter cost_segments)",
                unit.place,
            )
        elif unit.cost and len(pieces) > 1:
            message = f"each piece of the cost curve ({unit.cost.column}) is a row of generators"
            self.network.note(message, unit.place, minor=True)
        if (outside_mw := max(low_mw - unit.scheduled_mw, unit.scheduled_mw - high_mw)) > 0:
            message = "the scheduled output lies outside the unit's limits, and is moved to them"
            self.network.note(message, unit.place, mw=outside_mw, minor=True)
        self._pieces[unit.id] = []
        for number, piece in enumerate(pieces, 1):
            wanted = f"{unit.id}_{number}" if len(pieces) > 1 else unit.id
            row = self.message.generators.add(
                generator=self._new_id("generator", wanted),
                bus=bus.bus,
                name=_name(unit.name),
                min_mw=self._share_mw(unit, piece, low_mw),
                max_mw=self._share_mw(unit, piece, high_mw),
            )
            if not math.isnan(unit.scheduled_mw):
                row.scheduled_mw = self._share_mw(unit, piece, unit.scheduled_mw)
            if piece.cost_per_mwh is not None:
                row.cost_per_mwh = self._tidy(piece.cost_per_mwh, unit.place)
            self._pieces[unit.id].append((row, piece))

    def _share_mw(self, unit: Unit, piece: costs.Piece, output_mw: float) -> float:
        return self._tidy(self._growth * piece.share_mw(output_mw), unit.place)

    def _add_voltage_control(self, unit: Unit, total_mvar: float) -> None:
        """The first row of a unit has all of its reactive range."""
        rows = [row for row, _ in self._pieces[unit.id]]
        low, high = (
            math.copysign(total_mvar, limit) if math.isinf(limit) else limit
            for limit in (unit.min_mvar, unit.max_mvar)
        )
        if low <= high:
            limits = {"min_mvar": self._growth * low, "max_mvar": self._growth * high}
            self._fill(rows[0], unit.place, **limits)
        else:
            message = "the reactive limits are left blank, since they allow no output"
            self.network.note(message, unit.place, minor=True)
        for row in rows if 0 < unit.voltage_pu < math.inf else ():
            self._fill(row, unit.place, voltage_pu=unit.voltage_pu)

    def _add_circuits(self) -> None:
        lengths = [b.length_km for b in self.network.branches if b.length_km is not None]
        has_lengths = len(lengths) < 2 or set(lengths) != {1.0}
        if not has_lengths:
            message = "every line is 1 km long, which is taken for a placeholder and not used"
            self.network.note(message, minor=not self._parameters.reinforce)
        for branch in self.network.branches:
            if (row := self._circuit(branch)) is None:
                continue
            if not branch.existing:
                self._add_candidate(row, branch)
                continue
            row.max_new = 0
            if self._parameters.reinforce and not branch.is_dc and row.HasField("capacity_mw"):
                self._offer_reinforcement(row, branch, branch.length_km if has_lengths else None)
            row = self._append(row, branch)
            if not branch.is_dc:
                self._corridors[_corridor(row)].append(row.circuit)

    def _append(self, row: ExpansionCircuit, branch: Branch) -> ExpansionCircuit:
        row.circuit = self._new_id("circuit", branch.id)
        self.branch_of[row.circuit] = branch
        self.message.circuits.append(row)
        return self.message.circuits[-1]

    def _circuit(self, branch: Branch) -> ExpansionCircuit | None:
        # A blank reverse_mw is not unlimited, and capacity_mw cannot be 0.
        if branch.capacity_mw == 0 or branch.capacity_mw < math.inf == branch.reverse_mw:
            branch = branch.turned_round()
        place = branch.place
        start, end = self.bus_rows[branch.from_bus].bus, self.bus_rows[branch.to_bus].bus
        if start == end:
            self.network.note("the circuit is left out, since its two buses are merged", place)
            return None
        if not branch.capacity_mw > 0:
            self.network.note("the circuit is left out, since its rating is 0", place)
            return None
        row = ExpansionCircuit(
            from_bus=start, to_bus=end, existing=branch.existing, name=_name(branch.name)
        )
        if branch.is_dc:
            row.kind = "dc"
        else:
            row.reactance_pu = self._tidy(branch.reactance_pu, place)
            self._fill(
                row,
                place,
                shift_deg=branch.shift_deg,
                resistance_pu=branch.resistance_pu,
                charging_pu=branch.charging_pu,
            )
            if (tap := self._tidy(branch.tap, place)) != 1:
                row.tap = tap
        if branch.capacity_mw < math.inf:
            row.capacity_mw = self._tidy(branch.capacity_mw, place)
            if branch.emergency_mw is not None and branch.emergency_mw >= branch.capacity_mw:
                row.emergency_mw = self._tidy(branch.emergency_mw, place)
        if branch.reverse_mw is not None and branch.reverse_mw != branch.capacity_mw:
            row.reverse_mw = self._tidy(branch.reverse_mw, place)
        return row

    def _offer_reinforcement(
        self, row: ExpansionCircuit, branch: Branch, length_km: float | None
    ) -> None:
        parameters, network = self._parameters, self.network
        ends = network.buses[branch.from_bus], network.buses[branch.to_bus]
        if any(bus.is_internal for bus in ends):
            message = "a single winding, or a line to the border, gets no candidate"
            network.note(message, branch.place)
            return
        if branch.is_transformer:
            name, price = "cost_per_mva", parameters.cost_per_mva
            size = row.capacity_mw
        else:
            name, price = "cost_per_km", parameters.cost_per_km
            ohm = abs(row.reactance_pu) * ends[0].kv * ends[1].kv / network.base_mva
            size = length_km or ohm / parameters.ohm_per_km
        if price is None:
            network.note(f"the branch gets no candidate, since {name} is not given", branch.place)
            return
        row.max_new = parameters.reinforce
        row.cost = self._tidy(price * size, branch.place)
        network.note(
            "the costs of reinforcement are estimates from lengths or reactances, and from ratings",
            branch.place,
        )

    def _add_candidate(self, row: ExpansionCircuit, branch: Branch) -> None:
        """Candidates that are alike become one row."""
        row.cost = branch.cost
        if branch.replaces_parallel:
            standing = self._corridors.get(_corridor(row), [])
            if standing:
                row.replaces = standing[0]
            if len(standing) != 1:
                outcome = "the first of several" if standing else "nothing, since it has no"
                message = f"the candidate replaces {outcome} parallel branches"
                self.network.note(message, branch.place)
        has_direction = row.shift_deg or row.HasField("tap") or row.HasField("reverse_mw")
        key = (
            _corridor(row),
            *(row.reactance_pu, row.resistance_pu, row.charging_pu, row.cost),
            *(row.capacity_mw, row.emergency_mw),
            has_direction and (row.from_bus, row.shift_deg, row.tap, branch.reverse_mw),
            row.replaces and branch.id,
        )
        if key not in self._candidates or self._candidates[key].max_new == MAX_NEW:
            self._candidates[key] = self._append(row, branch)
        self._candidates[key].max_new += 1

    def _exempt_bridges(self) -> set[str]:
        """Take the circuits that lie on no loop out of N-1, and give their ids."""
        place = {bus.bus: index for index, bus in enumerate(self.message.buses)}
        standing = [row for row in self.message.circuits if row.existing]
        start = np.array([place[row.from_bus] for row in standing], dtype=np.int64)
        end = np.array([place[row.to_bus] for row in standing], dtype=np.int64)
        forest = topology.spanning_forest(len(place), start, end)
        rows = [standing[bridge] for bridge in topology.bridges(forest, start, end)[0].tolist()]
        single = [row for row in rows if row.existing == 1]
        for row in single:
            row.contingency = False
        return {row.circuit for row in single}

    def _add_outages(self, exempt: set[str]) -> None:
        row_of = {branch.id: circuit for circuit, branch in self.branch_of.items()}
        for wanted, branches in self.network.outages.items():
            circuits = [row_of[branch] for branch in branches if branch in row_of]
            if len(circuits) > 1 and exempt.isdisjoint(circuits):
                name = self._new_id("circuit", wanted)
                for circuit in circuits:
                    self.message.contingencies.add(contingency=name, circuit=circuit)

    def _add_scenarios(self, series: Series) -> None:
        hours = representative_hours(series, self._parameters.snapshots)
        for snapshot, weight in hours.items():
            self._add_scenario(f"hour-{snapshot + 1}", series, snapshot, weight)
        self._add_scenario(_PEAK, series, series.peak, 0.0)
        count = len(series.labels)
        message = f"the scenario {_PEAK} is the snapshot with the highest load, and has no hours"
        if len(hours) == count:
            message = f"each of the {count:,} snapshots is a scenario; {message}"
        elif hours:
            message = (
                f"k-means grouped the {count:,} snapshots by their loads and available outputs, "
                f"and the most typical hour of each of the {len(hours)} groups is a scenario "
                f"(parameter snapshots); {message}. The other hours are not checked"
            )
        self.network.note(message)
        if hours:
            self.network.note(
                f"the snapshots' weights add up to {series.weights.sum():g} hours, and are scaled "
                "to a year. A year's operating cost counts, so the circuits' costs must be in the "
                "same money, or else set money_per_cost_unit"
            )

    def _add_scenario(self, scenario: str, series: Series, snapshot: int, hours: float) -> None:
        place = f"snapshot {series.labels[snapshot]}"
        self.message.scenarios.add(
            scenario=scenario, hours=self._tidy(hours, place), name=_name(series.labels[snapshot])
        )
        loads: dict[str, float] = {}
        for bus, values in series.load_mw.items() if snapshot != series.peak else ():
            row = self.bus_rows[bus]
            change_mw = self._growth * (values[snapshot] - values[series.peak])
            loads[row.bus] = loads.get(row.bus, row.load_mw) + change_mw
        for bus, load_mw in loads.items():
            load_mw = self._tidy(round(load_mw, 6), place)
            self.message.scenario_loads.add(scenario=scenario, bus=bus, load_mw=load_mw)
        for unit in self.network.units:
            if unit.id not in series.limits_mw:
                continue
            for base, piece in self._pieces[unit.id]:
                low, high = (
                    self._share_mw(unit, piece, limit[snapshot])
                    for limit in series.limits_mw[unit.id]
                )
                high = max(high, 0.0)
                self.message.scenario_generation.add(
                    scenario=scenario,
                    generator=base.generator,
                    max_mw=high,
                    min_mw=min(low, high) if low != base.min_mw else None,
                    scheduled_mw=high if base.scheduled_mw > high else None,
                )

    def _note_gaps(self) -> None:
        network = self.network
        for what, rows in (("generator", self.message.generators), ("circuit", self.branch_of)):
            if not rows:
                raise network.refusal(f"it has no {what} in service, so there is nothing to plan")
        if not any(bus.load_mw > 0 for bus in self.message.buses):
            network.note("no bus has any load")
        standing = [row for row in self.message.circuits if row.existing and row.kind != "dc"]
        unrated = [row for row in standing if not row.HasField("capacity_mw")]
        if standing and not any(self.branch_of[row.circuit].is_rated for row in standing):
            network.note("no branch has a rating, so the plan ignores thermal limits")
        else:
            for row in unrated:
                place = self.branch_of[row.circuit].place
                network.note("the branch has no rating, so it may carry any flow", place)
        if not any(row.max_new for row in self.message.circuits):
            network.note(
                "there are no candidates; add rows to circuits, or let the parameter reinforce "
                "offer new circuits beside the rated branches"
            )


def _corridor(row: ExpansionCircuit) -> frozenset[str]:
    return frozenset((row.from_bus, row.to_bus))


def _name(name: str) -> str | None:
    return " ".join("".join(filter(str.isprintable, name)).split()) or None
