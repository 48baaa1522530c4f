"""Replays the files of an AC study in PYPOWER. It reads the tables anew, with none of our code."""

from collections import defaultdict

import networkx as nx
import numpy as np
from pypower.api import ppoption, runpf

from gridwright import tables

OPTIONS = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-9, PF_MAX_IT=30)
SLACK_MW = 0.02


def value(row, column, blank=0.0):
    return blank if row is None or row.get(column) is None else row[column]


class Replay:
    """`files` holds the study's tables as records, by name."""

    def __init__(self, message, files):
        names = [field.name for field in message.DESCRIPTOR.fields if field.is_repeated]
        self.tables = {name: tables.table_rows(message, name).records() for name in names}
        self.settings = {field.name: given for field, given in message.settings.ListFields()}
        self.base = self.settings.get("base_mva", 100.0)
        self.files = files
        self.by_state = defaultdict(list)
        for name in ("ac_dispatch", "ac_voltages", "ac_flows", "ac_violations"):
            for row in files[name]:
                self.by_state[name, *self.key(row)].append(row)

    @staticmethod
    def key(row):
        return row["stage"], row["scenario"], row["outage"]

    def check(self):
        """Assert that PYPOWER finds each state as the files give it. Returns all violations."""
        violations = {}
        for state in self.files["ac_states"]:
            if state["status"] in ("secure", "violated"):
                key = self.key(state)
                found = _State(self, *key).violations()
                told = {(r["kind"], r["subject"]) for r in self.by_state["ac_violations", *key]}
                islands = {each for each in told if each[0] in ("output", "no_voltage_source")}
                assert found == (told - islands) | {(kind, "") for kind, _ in islands}, key
                assert bool(found) == (state["status"] == "violated")
                violations[key] = found
        return {key: found for key, found in violations.items() if found}

    def row(self, table, **cells):
        return next((row for row in self.tables[table] if cells.items() <= row.items()), None)


class _State:
    def __init__(self, replay, stage, scenario, outage):
        self.replay, self.key, self.outage = replay, (stage, scenario, outage), outage
        rows = replay.by_state["ac_dispatch", *self.key]
        self.dispatch = {row["bus"]: row for row in rows if row["bus"]}
        self.links = {row["circuit"]: row["output_mw"] for row in rows if row["circuit"]}
        self.buses = {row["bus"]: row for row in replay.tables["buses"]}
        self.stage = replay.row("stages", stage=stage) if stage else None
        self.lost = [r for r in replay.tables["contingencies"] if r["contingency"] == outage]
        self.counts = self._counts()
        self.load = self._loads(stage, scenario)
        self.units = self._units(scenario)
        self.found = set()

    def violations(self):
        graph = nx.Graph()
        graph.add_nodes_from(self.buses)
        self.lines, self.taken = [], defaultdict(float)
        for row in self.replay.tables["circuits"]:
            if not (count := self.counts[row["circuit"]]):
                continue
            if row["kind"] == "dc":
                flow = self.links[row["circuit"]]
                self.taken[row["from_bus"]] += flow
                self.taken[row["to_bus"]] -= flow
                self._check_rating(row, flow / count, abs(flow) / count)
            else:
                self.lines += [row] * count
                graph.add_edge(row["from_bus"], row["to_bus"])
        self.voltages = {r["bus"]: r for r in self.replay.by_state["ac_voltages", *self.key]}
        for island in nx.connected_components(graph):
            if island & self.voltages.keys():
                self._solve(sorted(island))
            elif any(self.load[b].real > 0 or abs(self._surplus(b)) > 1e-4 for b in island):
                assert not any(self.units[bus][3] > self.units[bus][2] for bus in island)
                self.found.add(("no_voltage_source", ""))
        if not self.replay.settings.get("redispatch", True):
            self._check_schedules(graph)
        return self.found

    def _check_schedules(self, graph):
        """An island may pass its schedule by the losses of all that links join it to."""
        joined = graph.copy()
        links = [self.replay.row("circuits", circuit=name) for name in self.links]
        joined.add_edges_from((row["from_bus"], row["to_bus"]) for row in links)
        for island in nx.connected_components(graph):
            losses = sum(map(self._surplus, nx.node_connected_component(joined, min(island))))
            above = sum(value(self.dispatch.get(b), "output_mw") - self.units[b][4] for b in island)
            if above - max(losses, 0.0) > 1e-4 * self.replay.base:
                self.found.add(("output", ""))

    def _surplus(self, bus):
        return value(self.dispatch.get(bus), "output_mw") - self.load[bus].real - self.taken[bus]

    def _counts(self):
        replay, counts = self.replay, {}
        built = defaultdict(int)
        for row in replay.files["plan"]:
            if (
                not self.stage
                or replay.row("stages", stage=row["stage"])["year"] <= self.stage["year"]
            ):
                built[row["circuit"]] += row["new"]
        replaced = {row["replaces"] for row in replay.tables["circuits"] if built[row["circuit"]]}
        for row in replay.tables["circuits"]:
            name = row["circuit"]
            lost = (name == self.outage) + sum(each["circuit"] == name for each in self.lost)
            standing = 0 if name in replaced else value(row, "existing", 0)
            counts[name] = max(standing + built[name] - lost, 0)
        return counts

    def _loads(self, stage, scenario):
        replay, loads = self.replay, {}
        own = replay.row("scenarios", scenario=scenario, stage=stage)
        own = own or replay.row("scenarios", scenario=scenario, stage=None)
        factor = value(self.stage, "load_factor", 1.0) * value(own, "load_factor", 1.0)
        for bus, row in self.buses.items():
            base = value(row, "load_mw")
            mw = value(replay.row("scenario_loads", scenario=scenario, bus=bus), "load_mw", base)
            mw *= factor if mw > 0 else 1.0
            loads[bus] = complex(mw, value(row, "load_mvar") * (mw / base if base else 1.0))
        return loads

    def _units(self, scenario):
        """By bus: least and greatest MW, least and greatest Mvar, and scheduled MW."""
        replay, units = self.replay, defaultdict(lambda: np.zeros(5))
        may_trip = self.outage and replay.settings.get("trip_generators")
        year = value(self.stage, "year")
        for row in replay.tables["generators"]:
            name = row["generator"]
            change = replay.row("scenario_generation", scenario=scenario, generator=name)
            low, high = (value(change, c, value(row, c)) for c in ("min_mw", "max_mw"))
            scheduled = value(change, "scheduled_mw", value(row, "scheduled_mw"))
            if not replay.settings.get("redispatch", True):
                low = min(low, scheduled)
            is_out = (
                any(each["generator"] == name for each in self.lost) or high == 0 < row["max_mw"]
            )
            if self.stage:
                is_out |= (
                    not value(row, "first_year", year) <= year <= value(row, "last_year", year)
                )
            if not is_out:
                low = min(low, 0.0) if may_trip else low
                reactive = value(row, "min_mvar"), value(row, "max_mvar")
                units[row["bus"]] += [low, high, *reactive, scheduled]
        for bus, load in self.load.items():
            units[bus][0] += min(load.real, 0.0) if may_trip else 0.0
        return units

    def _solve(self, names):
        number = {name: place for place, name in enumerate(names)}
        bus, gen = np.zeros((len(names), 13)), []
        for name, place in number.items():
            told, start = self.dispatch.get(name), self.voltages[name]
            load = self.load[name] + self.taken[name]
            if holds := value(told, "setpoint_pu"):
                gen.append([place, told["output_mw"], 0, 1e9, -1e9, holds, 100, 1, 1e9, -1e9])
            else:
                load -= complex(value(told, "output_mw"), self.units[name][2])
            shunt = value(self.buses[name], "shunt_mvar") + value(told, "bank_mvar")
            guess = round(start["voltage_pu"], 1), round(start["angle_deg"])
            bus[place, :9] = place, 2 if holds else 1, load.real, load.imag, 0, shunt, 1, *guess
        bus[gen[0][0], 1] = 3
        lines = [row for row in self.lines if row["from_bus"] in number]
        branch = np.zeros((len(lines), 13))
        for row, line in zip(branch, lines, strict=True):
            tap = value(line, "tap", 1.0)
            impedance = value(line, "resistance_pu"), line["reactance_pu"] / tap
            row[:4] = number[line["from_bus"]], number[line["to_bus"]], *impedance
            row[[4, 8, 9, 10]] = value(line, "charging_pu"), tap, value(line, "shift_deg"), 1
        if lines:
            gens = np.pad(np.array(gen, dtype=float), [(0, 0), (0, 11)])
            case = {"version": "2", "baseMVA": self.replay.base, "bus": bus, "gen": gens}
            solved, has_converged = runpf(case | {"branch": branch}, OPTIONS)
            assert has_converged, self.key
            self._check_sources(names, solved["gen"])
            self._check_lines(lines, solved["branch"])
            bus = solved["bus"]
        else:
            assert abs(self._surplus(names[0])) < SLACK_MW
            bus[0, 7] = gen[0][5]
        self._check_buses(names, bus[:, 7])

    def _check_sources(self, names, gen):
        for place, mw, mvar in gen[:, :3]:
            name = names[int(place)]
            assert abs(mw - self.dispatch[name]["output_mw"]) < 1e-3, self.key
            assert abs(mvar - self.dispatch[name]["output_mvar"]) < 1e-3, self.key
            assert self.units[name][2] - 1e-3 <= mvar <= self.units[name][3] + 1e-3, self.key

    def _check_lines(self, lines, branch):
        told = {row["circuit"]: row for row in self.replay.by_state["ac_flows", *self.key]}
        for line, (p, q, far_p, far_q) in zip(lines, branch[:, 13:17], strict=True):
            mva = max(np.hypot(p, q), np.hypot(far_p, far_q))
            assert abs(mva - told[line["circuit"]]["mva"]) < 2e-3, self.key
            self._check_rating(line, (p - far_p) / 2, mva)

    def _check_rating(self, row, mw, mva):
        normal = value(row, "capacity_mw", np.inf)
        forward = value(row, "emergency_mw", normal) if self.outage else normal
        back = forward if row["reverse_mw"] is None else row["reverse_mw"] * forward / normal
        is_over = mva > 1.001 * (forward if mw >= 0 or not back else back)
        if is_over or (not back and -mw > 0.001 * forward):
            self.found.add(("overload", row["circuit"]))

    def _check_buses(self, names, voltages):
        replay, beyond = self.replay, 0.0
        bought = {row["bus"]: row for row in replay.files["compensation"]}
        for name, voltage in zip(names, voltages, strict=True):
            row, told = self.buses[name], self.dispatch.get(name)
            assert abs(voltage - self.voltages[name]["voltage_pu"]) < 2e-6, self.key
            low, high = value(row, "min_voltage_pu", 0.95), value(row, "max_voltage_pu", 1.05)
            if self.outage:
                low = min(low, replay.settings.get("emergency_min_voltage_pu", 0.9))
                high = max(high, replay.settings.get("emergency_max_voltage_pu", 1.1))
            if not low - 0.001 <= voltage <= high + 0.001:
                self.found.add(("low_voltage" if voltage < low else "high_voltage", name))
            most, least = (
                value(row, column) + value(bought.get(name), column) + 1e-4
                for column in ("capacitor_mvar", "reactor_mvar")
            )
            assert -least <= value(told, "bank_mvar") <= most, self.key
            mw = value(told, "output_mw")
            beyond += abs(mw - np.clip(mw, *self.units[name][:2]))
        if beyond > 1e-4 * replay.base:
            self.found.add(("output", ""))
