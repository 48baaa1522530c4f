"""How the network is operated in one state, as a block of a linear model."""

import contextlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion.instance import Instance, State
from gridwright.problems.expansion.parts import Scenario
from gridwright.problems.expansion.power_flow.topology import fundamental_loops
from gridwright.problems.numerics.linear import (
    LinearModel,
    Options,
    Solution,
    SolverError,
    WarmLp,
    solve,
)
from gridwright.tables import InputError

_MAX_VARIABLES_FOR_GLOP = 5000
_COST_SHED_MARGIN_MW = 1e-9
"""Added to the least shed, so that rounding cannot make the LP for cost infeasible."""


class NetworkBlock:
    """The injections, angles and flows of one scenario. Add flows, then call `balance`."""

    def __init__(
        self,
        model: LinearModel,
        instance: Instance,
        scenario: int | Scenario,
        shed_price: float = 0.0,
    ) -> None:
        demand = scenario if isinstance(scenario, Scenario) else instance.scenarios[scenario]
        count = instance.num_buses
        self.model = model
        self.circuits = instance.circuits
        self.injection = model.add_variables(count, demand.low_mw, demand.high_mw)
        self.unserved = model.add_variables(count, 0.0, demand.sheddable_mw, shed_price)
        self.spilled = model.add_variables(count, 0.0, demand.spillable_mw, shed_price)
        self.angle = model.add_variables(count, -np.inf, np.inf)
        self._demand = demand
        buses = np.arange(count)
        self._inflows = [
            (buses, self.injection, 1.0),
            (buses, self.unserved, 1.0),
            (buses, self.spilled, -1.0),
        ]

    def add_flows(
        self, rows: Ints, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0
    ) -> Ints:
        """Add a flow from `from_bus` to `to_bus` for each of these circuit types."""
        flows = self.model.add_variables(len(rows), lower, upper, cost)
        self._inflows.append((self.circuits.from_bus[rows], flows, -1.0))
        self._inflows.append((self.circuits.to_bus[rows], flows, 1.0))
        return flows

    def add_priced_flows(self, rows: Ints, limit_mw: Floats, price: Floats) -> Ints:
        """Add flows that cost `price` a MW either way. Their magnitude is the sum over axis 0.

        `limit_mw` has a row for each direction, or one for both.
        """
        forward_mw, back_mw = np.broadcast_to(limit_mw, (2, len(rows)))
        forward = self.add_flows(rows, 0.0, forward_mw, price)
        backward = self.model.add_variables(len(rows), 0.0, back_mw, price)
        self._inflows.append((self.circuits.from_bus[rows], backward, 1.0))
        self._inflows.append((self.circuits.to_bus[rows], backward, -1.0))
        return np.array([forward, backward])

    def add_circuits(self, susceptance: Floats, limit_mw: Floats, obeys_kvl: Flags) -> Ints:
        """Add every type's flow, given the totals over its circuits in service.

        `limit_mw` has a row for each direction, or one for both.
        """
        forward_mw, back_mw = np.broadcast_to(limit_mw, (2, len(self.circuits)))
        flows = self.add_flows(np.arange(len(self.circuits)), -back_mw, forward_mw)
        tied = np.flatnonzero(obeys_kvl & (susceptance != 0))
        self.add_voltage_law(flows[tied], tied, susceptance[tied])
        return flows

    def add_voltage_law(self, flows: Ints, rows: Ints, susceptance: Floats) -> None:
        """Tie the total flow of each of these types to the angles at its ends."""
        shift_mw = susceptance * (self.circuits.shift_mw / self.circuits.susceptance)[rows]
        variables, coefficients = self.kvl_error(flows, rows, susceptance)
        each = np.arange(len(rows))
        self.model.add_rows(len(rows), each, variables, coefficients, -shift_mw, -shift_mw)

    def add_loop_law(self, flows: Ints, rows: Ints, susceptance: Floats) -> None:
        """The voltage law without angles, which stays accurate for any reactances.

        Each loop is scaled by its largest reactance, so that no coefficient exceeds 1.
        """
        circuits = self.circuits
        reactance = 1.0 / susceptance
        shift = (circuits.shift_mw / circuits.susceptance)[rows]
        ends = circuits.from_bus[rows], circuits.to_bus[rows]
        for members, signs in fundamental_loops(len(self.angle), *ends, np.abs(reactance)):
            weights = signs / np.abs(reactance[members]).max()
            total = -float(weights @ shift[members])
            self.model.add_row(flows[members], weights * reactance[members], total, total)

    def kvl_error(self, flows: Ints, rows: Ints, susceptance: Floats) -> tuple[Ints, Floats]:
        """The terms, along axis 0, of each flow less what the angles at its ends call for."""
        start, end = self.circuits.from_bus[rows], self.circuits.to_bus[rows]
        return (
            np.array([flows, self.angle[start], self.angle[end]]),
            np.array([np.ones(len(rows)), -susceptance, susceptance]),
        )

    def limit_shed(self, max_mw: float) -> None:
        shed = np.concatenate([self.unserved, self.spilled])
        self.model.upper[shed] = np.minimum(self.model.upper[shed], max_mw)
        if max_mw > 0:
            self.model.add_row(shed, 1.0, upper=max_mw)

    def price_generation(self, weight: float) -> None:
        """Dispatch each unit on its own, at `weight` times its cost."""
        units = self._demand.units
        model = self.model
        assert units is not None
        model.lower[self.injection] = model.upper[self.injection] = -self._demand.load_mw
        cost = weight * units.cost_per_mwh
        output = model.add_variables(len(cost), units.min_mw, units.max_mw, cost)
        self._inflows.append((units.bus, output, 1.0))

    def balance(self) -> Ints:
        """Add each bus's balance. Its dual is the cost of one more MW of load there."""
        buses, variables, signs = zip(*self._inflows, strict=True)
        coefficients = np.repeat(signs, [len(part) for part in buses])
        return self.model.add_rows(
            len(self.angle), np.concatenate(buses), np.concatenate(variables), coefficients, 0, 0
        )


@dataclass(frozen=True)
class Operation:
    """One way of running a state with the least shed or cost. Only that least value is unique.

    `flow_mw` and its upper limit `limit_mw` are totals by circuit type, and the other arrays are
    by bus. `price` is the further shed or cost that one more MW of load would cause. `shed_mw` is
    infinite if phase shifts overload a loop whatever is shed.
    """

    shed_mw: float
    flow_mw: Floats
    limit_mw: Floats
    unserved_mw: Floats
    spilled_mw: Floats
    angle: Floats
    price: Floats
    cost_per_hour: float = 0.0


class Operator:
    """Solves the LPs of one network in many states, each from the basis of the one before.

    `counts` are the circuits in service, by stage and type. `free_counts` are further circuits
    that need not obey the voltage law.
    """

    def __init__(self, instance: Instance, counts: Ints, free_counts: Ints | None = None) -> None:
        self._instance = instance
        self._counts = counts
        self._free_counts = 0 * counts if free_counts is None else free_counts
        self._tied = np.flatnonzero(instance.obeys_kvl & counts.any(axis=0))
        self._free = np.flatnonzero(self._free_counts.any(axis=0))
        self._shed_lp, self._cost_lp = WarmLp(), WarmLp()

    def least_shed(self, state: State) -> Operation:
        block = NetworkBlock(LinearModel(), self._instance, self._instance.scenario_in(state), 1.0)
        return self._solve(block, state, self._shed_lp)

    def least_cost(self, scenario: int, accepted_mw: float = 0.0) -> Operation:
        """The cheapest intact operation of a scenario.

        Unless that is priced, it sheds no more than the tolerance, `accepted_mw` or what it must.
        """
        instance = self._instance
        demand = self._instance.scenarios[scenario]
        assert demand.units is not None
        lost_load = instance.value_of_lost_load or 0.0
        unit = float(np.abs(demand.units.cost_per_mwh).max()) or lost_load or 1.0
        block = NetworkBlock(LinearModel(), instance, demand, lost_load / unit)
        block.price_generation(1.0 / unit)
        if not instance.is_priced(scenario):
            safest = self.least_shed(State(scenario))
            if np.isinf(safest.shed_mw):
                return safest
            max_mw = max(instance.shed_tolerance_mw, accepted_mw, safest.shed_mw)
            block.limit_shed(max_mw + _COST_SHED_MARGIN_MW)
        return self._solve(block, State(scenario), self._cost_lp, unit)

    def _solve(self, block: NetworkBlock, state: State, lp: WarmLp, unit: float = 0.0) -> Operation:
        instance = self._instance
        tied = self._tied
        free = self._free
        stage = instance.scenarios[state.scenario].stage
        forward_mw, back_mw = instance.directed_ratings_mw(state)
        counts = instance.after_outage(self._counts[stage], state)
        spare = instance.after_outage((self._counts + self._free_counts)[stage], state) - counts
        flows = block.add_flows(np.arange(len(counts)), -counts * back_mw, counts * forward_mw)
        block.add_flows(free, -(spare * back_mw)[free], (spare * forward_mw)[free])
        susceptance = counts * instance.circuits.susceptance
        if instance.circuits.is_ill_conditioned:
            tied = tied[counts[tied] > 0]
            block.add_loop_law(flows[tied], tied, susceptance[tied])
            return _operation(block, flows, unit, None)
        block.add_voltage_law(flows[tied], tied, susceptance[tied])
        return _operation(block, flows, unit, lp)


def operate(instance: Instance, state: State, new: Ints) -> Operation:
    """Solve a state's least-shed LP, with these circuits built."""
    return Operator(instance, instance.counts(new)).least_shed(state)


def operate_network(
    instance: Instance,
    scenario: int | Scenario,
    susceptance: Floats,
    limit_mw: Floats,
    obeys_kvl: Flags,
) -> Operation:
    """Solve the least-shed LP of a network given by each type's total susceptance and rating."""
    block = NetworkBlock(LinearModel(), instance, scenario, shed_price=1.0)
    return _operation(block, block.add_circuits(susceptance, limit_mw, obeys_kvl), 0.0, None)


def solve_lp(model: LinearModel) -> Solution:
    """GLOP starts faster and HiGHS scales better. If one gives no optimum, ask the other."""
    solvers = [Options("glop", native={"use_dual_simplex": True}), Options("highs")]
    if model.num_variables > _MAX_VARIABLES_FOR_GLOP:
        solvers.reverse()
    solution = Solution("unknown")
    for options in solvers:
        with contextlib.suppress(SolverError):
            if (found := solve(model, options)).status == "optimal":
                return found
            solution = solution if found.status == "unknown" else found
    return solution


def _operation(block: NetworkBlock, flows: Ints, cost_unit: float, lp: WarmLp | None) -> Operation:
    """Balance and solve a block. `cost_unit` is 0 if its objective is shed."""
    balance = block.balance()
    model = block.model
    solution = Solution("unknown")
    if lp is not None:
        with contextlib.suppress(SolverError):
            solution = lp.solve(model)
    if solution.status != "optimal":
        solution = solve_lp(model)
    values = solution.values
    duals = solution.duals
    limit_mw = model.upper[flows]
    if solution.status == "infeasible" and block.circuits.shift_mw.any():
        nothing = np.zeros(len(balance))
        return Operation(np.inf, 0.0 * limit_mw, limit_mw, nothing, nothing, nothing, nothing)
    if values is None or duals is None:
        raise InputError(
            "the power flow cannot be solved safely, since its figures differ too widely in size; "
            "check reactance_pu and capacity_mw in circuits, and load_mw in buses"
        )
    unserved_mw, spilled_mw = values[block.unserved], values[block.spilled]
    return Operation(
        shed_mw=max(0.0, float(unserved_mw.sum() + spilled_mw.sum())),
        flow_mw=values[flows],
        limit_mw=limit_mw,
        unserved_mw=unserved_mw,
        spilled_mw=spilled_mw,
        angle=values[block.angle],
        price=duals[balance] * (cost_unit or 1.0),
        cost_per_hour=(solution.objective or 0.0) * cost_unit,
    )
