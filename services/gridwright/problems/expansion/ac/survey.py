"""The AC power flow of every state of one plan, corrected and compensated as far as was asked."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion.ac.correction import corrected
from gridwright.problems.expansion.ac.dispatch import Dispatch, Dispatcher
from gridwright.problems.expansion.ac.limits import (
    DIVERGED,
    Breach,
    breaches_at,
    flows_at,
    severity,
)
from gridwright.problems.expansion.ac.network import NEGLIGIBLE_PU, Controls, Grid, Network, Phasors
from gridwright.problems.expansion.ac.newton import Point, power_flow
from gridwright.problems.expansion.ac.step import Banks
from gridwright.problems.expansion.instance import INTACT, Instance, State
from gridwright.problems.studying import StudyRun

_MIN_GROUP, _BUSES_PER_GROUP_MEMBER = 32, 6
"""The states of a group share one LP's basis, which takes longer to find in a larger network.

The groups do not depend on the number of cores, so neither does the result."""
_MAX_BUYERS = 16
"""States that buy banks at the same time cannot use each other's, so the first few take turns."""


class Level(IntEnum):
    """Each includes those before it."""

    flow = 0
    correct = 1
    compensate = 2
    repair = 3


@dataclass(frozen=True)
class Finding:
    """One studied state. A large study keeps thousands, so flows have single precision."""

    state: State
    dispatch: Dispatch | None
    point: Point | None
    """None if the power flow did not converge."""
    breaches: list[Breach]
    power: NDArray[np.complex64]
    """This and the next two are by type, for one circuit. The power is that at `from_bus`."""
    apparent: NDArray[np.float32]
    loading: NDArray[np.float32]
    losses: float


class Survey:
    """`findings` holds the states that have been studied."""

    def __init__(self, instance: Instance, new: Ints, level: Level, run: StudyRun) -> None:
        self.grid = Grid(instance, new)
        self.level = level
        self.states = instance.states(new)
        self.findings: dict[State, Finding] = {}
        self._run = run
        ac = self.grid.ac
        self._standing = Banks(ac.capacitor_mvar / ac.base_mva, ac.reactor_mvar / ac.base_mva)
        self._banks = self._standing

    @property
    def violated(self) -> list[Finding]:
        return [finding for finding in self.in_order() if finding.breaches]

    @property
    def is_complete(self) -> bool:
        return len(self.findings) == len(self.states)

    def in_order(self) -> list[Finding]:
        return [self.findings[state] for state in self.states if state in self.findings]

    def new_banks(self) -> tuple[Floats, Floats]:
        """The capacitors and reactors to buy: the greatest use of each, less what stands."""
        used = _with_use(self._standing, self.findings.values())
        return used.capacitor - self._standing.capacitor, used.reactor - self._standing.reactor

    def study(self, states: Iterable[State], label: str = "") -> None:
        """Outages start from their intact state, which is therefore studied first."""
        wanted = sorted(set(states) - set(self.findings))
        intact = sorted({State(state.scenario) for state in wanted} - set(self.findings))
        outages = [state for state in wanted if state.outage != INTACT]
        size = max(_MIN_GROUP, self.grid.instance.num_buses // _BUSES_PER_GROUP_MEMBER)
        for name, chosen, most in (("Intact states", intact, 1), ("Outages", outages, size)):
            groups = [chosen[first : first + most] for first in range(0, len(chosen), most)]
            self._keep(self._run.each(name + label, self._study_each, groups))
            if self.level >= Level.compensate:
                self._compensate([s for s in chosen if s in self.findings], label)

    def _compensate(self, states: Sequence[State], label: str) -> None:
        """The worst states buy first, since their banks are likely to serve the others."""
        costs = {state: severity(self.findings[state].breaches) for state in states}
        waiting = sorted(filter(costs.get, states), key=lambda state: -costs[state])
        for turn in itertools.count():
            if not waiting or self._run.should_stop:
                break
            activity = f"Sizing banks{label}, states left {len(waiting):,}"
            count = min(2 ** (turn // 2), _MAX_BUYERS)
            buyers, waiting = waiting[:count], waiting[count:]
            found = self._run.each(activity, self._buy_for_each, [[state] for state in buyers])
            self._keep(found)
            self._banks = _with_use(self._banks, found)

    def _keep(self, findings: Iterable[Finding]) -> None:
        self.findings |= {finding.state: finding for finding in findings}

    def _study_each(self, states: Sequence[State]) -> Iterator[Finding]:
        dispatcher = Dispatcher()
        for state in states:
            network = Network(self.grid, state)
            point = None
            if (dispatch := dispatcher.dispatch(network)) is not None:
                controls, start = self._start(network, dispatch)
                point = power_flow(network, controls, start)
                if self.level >= Level.correct:
                    point = corrected(network, point, controls, start, self._banks)
            yield _finding(network, dispatch, point)

    def _buy_for_each(self, states: Sequence[State]) -> Iterator[Finding]:
        banks = dataclasses.replace(self._banks, may_buy=True)
        for state in states:
            known = found = self.findings[state]
            if known.dispatch is not None:
                network = Network(self.grid, state)
                controls, start = self._start(network, known.dispatch)
                point = corrected(network, known.point, controls, start, banks)
                found = _finding(network, known.dispatch, point)
            # Large banks may ease an overload a little. They are bought only if a violation ends.
            is_worth_it = known.point is None or len(found.breaches) < len(known.breaches)
            yield found if is_worth_it else known

    def _start(self, network: Network, dispatch: Dispatch) -> tuple[Controls, Phasors]:
        """The controls before any correction, and the voltages from which to iterate."""
        setpoint, bank = network.setpoint, np.zeros(network.size)
        magnitude = np.zeros(network.size)
        intact = self.findings.get(State(network.state.scenario))
        if network.state.outage != INTACT and intact and intact.point:
            magnitude = np.abs(intact.point.voltage)
            if self.level >= Level.correct:
                setpoint, bank = intact.point.controls.setpoint, intact.point.controls.bank
        if not magnitude.all():
            sources = network.setpoint[network.is_source]
            magnitude[magnitude == 0] = np.median(sources) if len(sources) else 1.0
        link = (dispatch.flow * network.counts)[self.grid.links]
        controls = Controls(dispatch.output, setpoint, bank, link)
        return controls, magnitude * np.exp(1j * dispatch.angle)


def _finding(network: Network, dispatch: Dispatch | None, point: Point | None) -> Finding:
    power: Any = np.zeros((2, 0))
    apparent = loading = np.zeros(0)
    losses = np.nan
    breaches = [DIVERGED]
    if point is not None:
        flows = flows_at(network, point)
        breaches = breaches_at(network, point, flows)
        power, apparent, loading = flows.power, flows.apparent, flows.loading
        losses = float(network.counts @ power.real.sum(axis=0))
    return Finding(
        network.state,
        dispatch,
        point,
        breaches,
        power[0].astype(np.complex64),
        apparent.astype(np.float32),
        loading.astype(np.float32),
        losses,
    )


def _with_use(banks: Banks, findings: Iterable[Finding]) -> Banks:
    """The banks, enlarged to what these states use."""
    capacitor, reactor = banks.capacitor, banks.reactor
    for finding in findings:
        if finding.point is not None:
            used = finding.point.controls.bank
            capacitor = np.where(used > capacitor + NEGLIGIBLE_PU, used, capacitor)
            reactor = np.where(-used > reactor + NEGLIGIBLE_PU, -used, reactor)
    return Banks(capacitor, reactor)
