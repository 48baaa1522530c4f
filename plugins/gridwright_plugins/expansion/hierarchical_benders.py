"""Romero's hierarchical Benders decomposition."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion import INTACT, Instance, Plan, State
from gridwright.problems.expansion.instance import SHED_SLACK_MW
from gridwright.problems.expansion.limits import limits_of
from gridwright.problems.expansion.power_flow.operation import operate_network
from gridwright.problems.expansion.power_flow.screening import violated_states
from gridwright.problems.expansion.reading import kvl_rows
from gridwright.problems.numerics.tolerances import INTEGRALITY
from gridwright.sdk import Run, algorithm, parameter
from gridwright_plugins.expansion._shared import enumeration
from gridwright_plugins.expansion._shared.constructive import DEVICES
from gridwright_plugins.expansion._shared.fences import fences, regions
from gridwright_plugins.expansion._shared.masters import BalasMaster, Master

_MAX_NEAR_FEASIBLE = 10


@dataclass(frozen=True)
class Parameters:
    phases: str = parameter(
        "1,2,3",
        "The phases to run: 1 is transport, 2 is hybrid, 3 is the instance's model.",
        choices=("1,2,3", "1,3", "2,3", "3", "1,2", "1", "2"),
    )
    phase_tolerance_mw: float = parameter(5.0, "The shed that ends phases 1 and 2.", min=0.001)
    fictitious_factor: float = parameter(
        1e-5,
        "The susceptance given to an empty corridor, as a share of one circuit's.",
        min=0,
        max=1,
    )
    fictitious_angle_factor: float = parameter(
        10.0, "The angle allowed across an empty corridor, in full-load angles of a circuit.", min=1
    )
    path_constraints: bool = parameter(True, "Forbid circuits that end at an idle, empty bus.")
    fence_size: int = parameter(2, "Fence each set of up to so many buses; 0 is off.", min=0, max=6)
    cuts_per_iteration: int = parameter(1, "In phase 3, also cut at runners-up.", min=1, max=20)
    master: str = parameter("milp", "What solves the integer master.", choices=("milp", "balas"))


def _warm() -> None:
    nothing = np.empty(0, dtype=np.int64)
    enumeration.advance(
        enumeration.begin(np.ones(1), -np.ones((1, 1)), -np.ones(1), nothing), 2.0, 1
    )


@algorithm(
    problem="expansion",
    name="hierarchical-benders",
    version="1.0.0",
    kind="heuristic",
    summary="Benders cuts on the transport, hybrid and DC models in turn. Gives no proof.",
    parameters=Parameters,
    sdk_version=2,
    features=DEVICES,
    warm=_warm,
)
def hierarchical_benders(instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
    """Romero (1993), sections 3.3 to 3.6 and chapter 5.

    The cuts of phases 2 and 3 are tangents to a function that is not convex, and may remove the
    optimum. So the master's cost is no bound, and none is reported.
    """
    search = _Decomposition(instance, parameters, run)
    hybrid = kvl_rows(instance.circuits, "hybrid") & instance.obeys_kvl
    new: Floats | None = np.zeros(len(instance.circuits))
    for phase, obeys_kvl in (("1", np.zeros_like(hybrid)), ("2", hybrid)):
        if phase in parameters.phases and new is not None:
            new = search.relaxed_phase(phase, obeys_kvl)
    if new is not None and "3" in parameters.phases:
        search.integer_phase(new)
    elif new is not None:
        run.offer(Plan(np.ceil(new - INTEGRALITY).astype(np.int64)))
    search.report()


class _Decomposition:
    def __init__(self, instance: Instance, parameters: Parameters, run: Run[Plan]) -> None:
        self.instance = instance
        self.parameters = parameters
        self.run = run
        self.master = (BalasMaster if parameters.master == "balas" else Master)(instance.circuits)
        self.cuts = dict.fromkeys(parameters.phases.split(","), 0)
        self.costs: dict[str, float] = {}
        self.rejected: dict[bytes, dict[str, Any]] = {}
        inside = regions(instance, parameters.fence_size)
        for scenario in range(len(instance.scenarios)):
            self.master.add_cuts(*fences(instance, State(scenario), inside, limits_of(instance)))

    def relaxed_phase(self, phase: str, obeys_kvl: Flags) -> Floats | None:
        """Cut until a plan of fractional circuits sheds little. None if infeasible or stopped."""
        instance = self.instance
        enough_mw = max(self.parameters.phase_tolerance_mw, instance.shed_limit_mw)
        while not self.run.should_stop and (new := self.master.solve_continuous()) is not None:
            self.costs[phase] = float(f"{instance.circuits.cost @ new:.6g}")
            states = instance.states(np.ceil(new).astype(np.int64))
            if not self._cut(phase, new, states, obeys_kvl, enough_mw):
                return new
        return None

    def integer_phase(self, guess: Floats) -> None:
        instance = self.instance
        run = self.run
        if self.parameters.path_constraints:
            self._add_path_constraints()
        while plans := self.master.solve(self.parameters.cuts_per_iteration, guess, run):
            self.costs["3"] = instance.cost(plans[0])
            guess = plans[0].astype(np.float64)
            if run.offer(Plan(plans[0])).is_feasible:
                return
            # A cut may remove a plan that ties with this one and is feasible, so ties go first.
            ties = self.master.ties(plans[0], run)
            if any(run.offer(Plan(new)).is_feasible for new in ties):
                return
            for new in {new.tobytes(): new for new in [*plans, *ties]}.values():
                if not run.offer(Plan(new)).is_feasible:
                    self._reject(new)
            self.report()

    def report(self) -> None:
        best = np.inf if self.run.best_objective is None else self.run.best_objective
        cheaper = [plan for plan in self.rejected.values() if plan["cost"] < best]
        nearest = sorted(cheaper, key=lambda plan: plan["shed_mw"])[:_MAX_NEAR_FEASIBLE]
        self.run.detail(
            cuts_by_phase=self.cuts, cost_by_phase=self.costs, near_feasible_plans=nearest
        )

    def _reject(self, new: Ints) -> None:
        instance = self.instance
        is_repeat = new.tobytes() in self.rejected
        # The evaluator may reject a plan that lies exactly on the limit for the search.
        violated = violated_states(instance, new) or [(State(0), instance.shed_limit_mw)]
        states, shed_mw = zip(*violated, strict=True)
        self.rejected[new.tobytes()] = {
            "cost": instance.cost(new),
            "shed_mw": min(shed_mw[0], 1e300),
            "new": {instance.circuits.ids[row]: new[row] for row in np.flatnonzero(new).tolist()},
        }
        counts = new.astype(np.float64)
        # The fictitious circuits may carry what the real ones cannot, and then no cut arises.
        if is_repeat or not self._cut("3", counts, list(states), instance.obeys_kvl, SHED_SLACK_MW):
            self.master.excluded.append(new)

    def _cut(
        self, phase: str, new: Floats, states: list[State], obeys_kvl: Flags, enough_mw: float
    ) -> bool:
        """Cut at each state that sheds more than `enough_mw`. Says whether there was any."""
        before = self.cuts[phase]
        for state in states:
            if self.run.should_stop:
                return True
            shed_mw, slope = self._operate(state, new, obeys_kvl, fictitious=phase == "3")
            self.run.count()
            if enough_mw < shed_mw < np.inf:
                self.master.add_cuts(-slope[None], np.array([shed_mw - slope @ new]))
                self.cuts[phase] += 1
        return self.cuts[phase] > before

    def _operate(
        self, state: State, new: Floats, obeys_kvl: Flags, *, fictitious: bool
    ) -> tuple[float, Floats]:
        """A state's shed, and its slope in the number of circuits of each type (3.6)."""
        instance = self.instance
        circuits = self.instance.circuits
        parameters = self.parameters
        counts = circuits.existing + new
        ratings = instance.ratings_mw(state)
        if state.outage != INTACT:
            counts[state.outage] = max(counts[state.outage] - 1.0, 0.0)
        # A fictitious circuit on each empty corridor gives the buses beyond an angle and price.
        weak = parameters.fictitious_factor * (fictitious & obeys_kvl & (counts == 0))
        limit_mw = (counts + weak * parameters.fictitious_angle_factor) * ratings
        susceptance = (counts + weak) * circuits.susceptance
        operation = operate_network(
            instance, instance.scenario_in(state), susceptance, limit_mw, obeys_kvl
        )
        price = operation.price[circuits.from_bus] - operation.price[circuits.to_bus]
        angle = operation.angle[circuits.from_bus] - operation.angle[circuits.to_bus]
        by_kvl = price * angle * circuits.susceptance - price * circuits.shift_mw
        slope = np.where(obeys_kvl, by_kvl, -ratings * np.abs(price))
        return operation.shed_mw, slope * (circuits.max_new > 0)

    def _add_path_constraints(self) -> None:
        """A circuit to a bus that has nothing else needs another to carry the power on (3.6.5)."""
        instance = self.instance
        circuits = self.instance.circuits
        is_active = np.any([(s.low_mw != 0) | (s.high_mw != 0) for s in instance.scenarios], axis=0)
        for bus in np.flatnonzero(~is_active):
            at_bus = (circuits.from_bus == bus) | (circuits.to_bus == bus)
            if not circuits.existing[at_bus].any():
                rows = np.flatnonzero(at_bus)
                weights = np.outer(circuits.max_new[rows], at_bus).astype(np.float64)
                weights[np.arange(len(rows)), rows] = -1.0
                self.master.add_cuts(weights, np.zeros(len(rows)))
