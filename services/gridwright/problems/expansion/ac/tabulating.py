"""The tables of an AC study, packed for its result. Each becomes the CSV file of its name."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion.ac import limits
from gridwright.problems.expansion.ac.limits import Breach
from gridwright.problems.expansion.ac.newton import Point
from gridwright.problems.expansion.ac.survey import Finding, Survey
from gridwright.problems.expansion.instance import INTACT, Instance, State
from gridwright.problems.packing import Labels, Numbers, Packed, pack

_POWER_DECIMALS = 4
_VOLTAGE_DECIMALS = 6
_BANK_DECIMALS = 2
_REPLAY_POWER_DECIMALS = 6
_REPLAY_VOLTAGE_DECIMALS = 9
"""Another program must find the same state, even where a small impedance joins two sources."""


def tables_of(
    survey: Survey, causes: Mapping[State, Sequence[str]], max_rows: int
) -> tuple[dict[str, Packed], bool]:
    """The tables by name, and whether voltages and flows are kept for the worst outages only."""
    grid = survey.grid
    solved = _Solved(survey)
    width = grid.instance.num_buses + len(grid.lines) + len(grid.links)
    is_abridged = len(solved.findings) * width > max_rows and not solved.is_intact.all()
    tables = {
        "ac_states": _states(survey),
        "ac_violations": _violations(survey, causes),
        "ac_dispatch": solved.dispatch(),
        "ac_voltages": solved.voltages(is_abridged=is_abridged),
        "ac_flows": solved.flows(is_abridged=is_abridged),
        "compensation": _compensation(survey),
    }
    return tables, is_abridged


def bank_sizes_mvar(survey: Survey) -> tuple[Floats, Floats]:
    """The new capacitors and reactors by bus, rounded up."""
    scale = 10**_BANK_DECIMALS
    sizes = np.ceil(np.array(survey.new_banks()) * survey.grid.ac.base_mva * scale) / scale
    return sizes[0], sizes[1]


def subject_id(survey: Survey, breach: Breach) -> str:
    instance = survey.grid.instance
    if breach.kind == limits.OVERLOAD:
        return instance.circuits.ids[breach.place]
    return instance.buses[breach.place] if breach.place >= 0 else ""


def amount_of(survey: Survey, breach: Breach) -> float:
    """Per unit for a voltage, and otherwise in MVA or MW."""
    is_voltage = breach.kind in (limits.LOW_VOLTAGE, limits.HIGH_VOLTAGE)
    return round(breach.amount * (1.0 if is_voltage else survey.grid.ac.base_mva), 6)


def _where(instance: Instance, states: ArrayLike) -> dict[str, Labels | Numbers]:
    scenario, outage = np.asarray(states, dtype=np.int64).reshape(-1, 2).T
    stages = [instance.stages[each.stage].name for each in instance.scenarios]
    return {
        "stage": Labels(stages, scenario),
        "scenario": Labels([each.name for each in instance.scenarios], scenario),
        "outage": Labels(instance.outage_ids, outage),
    }


def _labels(texts: Sequence[str]) -> Labels:
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    return Labels(list(places), [places[text] for text in texts])


def _states(survey: Survey) -> Packed:
    figures = np.full((len(survey.states), 4), np.nan)
    statuses = []
    for row, state in zip(figures, survey.states, strict=True):
        finding = survey.findings.get(state)
        if finding is None or finding.point is None:
            statuses.append("not_converged" if finding else "not_studied")
            continue
        statuses.append("violated" if finding.breaches else "secure")
        if len(voltages := np.abs(finding.point.voltage[finding.point.is_live])):
            row[:] = finding.loading.max(), voltages.min(), voltages.max(), finding.losses
    return pack(
        _where(survey.grid.instance, survey.states)
        | {
            "status": _labels(statuses),
            "max_loading": Numbers(figures[:, 0], _POWER_DECIMALS),
            "min_voltage_pu": Numbers(figures[:, 1], _VOLTAGE_DECIMALS),
            "max_voltage_pu": Numbers(figures[:, 2], _VOLTAGE_DECIMALS),
            "losses_mw": Numbers(figures[:, 3] * survey.grid.ac.base_mva, _POWER_DECIMALS),
        }
    )


def _violations(survey: Survey, causes: Mapping[State, Sequence[str]]) -> Packed:
    violated = survey.violated
    breaches = [breach for finding in violated for breach in finding.breaches]
    return pack(
        _where(survey.grid.instance, [each.state for each in violated for _ in each.breaches])
        | {
            "kind": _labels([breach.kind for breach in breaches]),
            "subject": _labels([subject_id(survey, breach) for breach in breaches]),
            "amount": Numbers([amount_of(survey, breach) for breach in breaches], 6),
            "cause": _labels([cause for each in violated for cause in causes[each.state]]),
        }
    )


def _compensation(survey: Survey) -> Packed:
    capacitor_mvar, reactor_mvar = bank_sizes_mvar(survey)
    buses = np.flatnonzero(capacitor_mvar + reactor_mvar)
    return pack(
        {
            "bus": _labels([survey.grid.instance.buses[bus] for bus in buses.tolist()]),
            "capacitor_mvar": Numbers(capacitor_mvar[buses], _BANK_DECIMALS),
            "reactor_mvar": Numbers(reactor_mvar[buses], _BANK_DECIMALS),
        }
    )


class _Solved:
    """The states that converged. Matrices are by state, and then by bus or circuit type."""

    def __init__(self, survey: Survey) -> None:
        self._grid = survey.grid
        self._instance = survey.grid.instance
        self._base_mva = survey.grid.ac.base_mva
        self.findings = [each for each in survey.in_order() if each.point is not None]
        self._points = [each.point for each in self.findings if each.point is not None]
        self._states = np.array([each.state for each in self.findings], np.int64).reshape(-1, 2)
        self.is_intact: Flags = self._states[:, 1] == INTACT
        self._voltage = self._by_bus(lambda point: point.voltage)
        self._counts = self._by_type(self._in_service)

    def dispatch(self) -> Packed:
        """A row for each bus with a unit or a bank in use, and for each DC link in service.

        The setpoint is the voltage that the bus has. So a bus at its reactive limit is at that
        limit in another program too, whichever way that program switches.
        """
        instance, links = self._instance, self._grid.links
        units = instance.scenarios[0].units
        assert units is not None
        generation = self._by_bus(lambda point: point.generation)
        bank = self._by_bus(lambda point: point.controls.bank)
        has_unit = np.isin(np.arange(instance.num_buses), units.bus)
        row, bus = np.nonzero(has_unit | (bank != 0) | (generation != 0))
        link_row, link = np.nonzero(self._counts[:, links])
        carried = np.reshape(
            [each.controls.link for each in self._points], self._counts[:, links].shape
        )
        is_source = self._by_bus(lambda point: point.is_source)[row, bus]
        order = np.argsort(np.append(row, link_row), kind="stable")

        def column(of_buses: ArrayLike, of_links: ArrayLike) -> NDArray[Any]:
            parts = np.broadcast_to(of_buses, len(row)), np.broadcast_to(of_links, len(link))
            return np.concatenate(parts)[order]

        def power(of_buses: Floats, of_links: ArrayLike = np.nan) -> Numbers:
            return Numbers(self._base_mva * column(of_buses, of_links), _REPLAY_POWER_DECIMALS)

        setpoint = np.where(is_source, np.abs(self._voltage[row, bus]), np.nan)
        return pack(
            _where(instance, self._states[column(row, link_row)])
            | {
                "bus": Labels(instance.buses, column(bus, -1)),
                "circuit": Labels(instance.circuits.ids, column(-1, links[link])),
                "output_mw": power(generation[row, bus].real, carried[link_row, link]),
                "setpoint_pu": Numbers(column(setpoint, np.nan), _REPLAY_VOLTAGE_DECIMALS),
                "bank_mvar": power(bank[row, bus]),
                "output_mvar": power(generation[row, bus].imag),
            }
        )

    def voltages(self, *, is_abridged: bool) -> Packed:
        is_kept = self._voltage != 0
        magnitude = np.abs(self._voltage)
        if is_abridged:
            is_kept &= self._worst(magnitude) | self._worst(np.where(is_kept, -magnitude, -np.inf))
        row, bus = np.nonzero(is_kept)
        return pack(
            _where(self._instance, self._states[row])
            | {
                "bus": Labels(self._instance.buses, bus),
                "voltage_pu": Numbers(magnitude[row, bus], _VOLTAGE_DECIMALS),
                "angle_deg": Numbers(np.angle(self._voltage[row, bus], deg=True), _POWER_DECIMALS),
            }
        )

    def flows(self, *, is_abridged: bool) -> Packed:
        loading = self._by_type(lambda finding: finding.loading)
        is_kept = self._counts > 0
        if is_abridged:
            is_kept &= self._worst(loading)
        row, k = np.nonzero(is_kept)
        power = self._by_type(lambda finding: finding.power)[row, k].astype(np.complex128)
        apparent = self._by_type(lambda finding: finding.apparent)[row, k].astype(np.float64)
        return pack(
            _where(self._instance, self._states[row])
            | {
                "circuit": Labels(self._instance.circuits.ids, k),
                "in_service": Numbers(self._counts[row, k], 0),
                "mw": Numbers(self._base_mva * power.real, _POWER_DECIMALS),
                "mvar": Numbers(self._base_mva * power.imag, _POWER_DECIMALS),
                "mva": Numbers(self._base_mva * apparent, _POWER_DECIMALS),
                "loading": Numbers(loading[row, k], _POWER_DECIMALS),
            }
        )

    def _worst(self, values: Floats) -> Flags:
        """The intact states, and in each column the state with the greatest value."""
        is_worst: Flags = np.arange(len(values))[:, None] == values.argmax(axis=0)
        return is_worst | self.is_intact[:, None]

    def _in_service(self, finding: Finding) -> Ints:
        stage = self._instance.scenarios[finding.state.scenario].stage
        return self._instance.after_outage(self._grid.counts[stage], finding.state)

    def _by_bus(self, values: Callable[[Point], ArrayLike]) -> NDArray[Any]:
        return np.array(list(map(values, self._points))).reshape(-1, self._instance.num_buses)

    def _by_type(self, values: Callable[[Finding], ArrayLike]) -> NDArray[Any]:
        return np.array(list(map(values, self.findings))).reshape(-1, len(self._instance.circuits))
