"""How the network is operated in one state, as a block of a linear model."""

import contextlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.expansion.instance import Instance, State
from gridwright.problems.linear import LinearModel, Options, Solution, SolverError, solve

_MAX_VARIABLES_FOR_GLOP = 5000


class NetworkBlock:
    """The injections, angles and flows of one scenario. Add flows, then call `balance`."""

    def __init__(
        self, model: LinearModel, instance: Instance, scenario: int, shed_price: float = 0.0
    ) -> None:
        demand, count = instance.scenarios[scenario], instance.num_buses
        self.model = model
        self.circuits = instance.circuits
        self.injection = model.add_variables(count, demand.low_mw, demand.high_mw)
        self.unserved = model.add_variables(count, 0.0, demand.sheddable_mw, shed_price)
        self.spilled = model.add_variables(count, 0.0, demand.spillable_mw, shed_price)
        self.angle = model.add_variables(count, -np.inf, np.inf)
        buses = np.arange(count)
        self._inflows = [
            (buses, self.injection, 1.0),
            (buses, self.unserved, 1.0),
            (buses, self.spilled, -1.0),
        ]

    def add_flows(
        self, rows: Ints, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0
    ) -> Ints:
        """Add a flow from `from_bus` to `to_bus` for each of these circuit rows."""
        flows = self.model.add_variables(len(rows), lower, upper, cost)
        self._inflows.append((self.circuits.from_bus[rows], flows, -1.0))
        self._inflows.append((self.circuits.to_bus[rows], flows, 1.0))
        return flows

    def add_priced_flows(self, rows: Ints, limit_mw: Floats, price: Floats) -> Ints:
        """Add flows that cost `price` a MW either way. Their magnitude is the sum over axis 0."""
        forward = self.add_flows(rows, 0.0, limit_mw, price)
        backward = self.model.add_variables(len(rows), 0.0, limit_mw, price)
        self._inflows.append((self.circuits.from_bus[rows], backward, 1.0))
        self._inflows.append((self.circuits.to_bus[rows], backward, -1.0))
        return np.array([forward, backward])

    def add_circuits(self, susceptance: Floats, limit_mw: Floats, obeys_kvl: Flags) -> Ints:
        """Add every row's flow, given the totals over its circuits in service."""
        rows = np.arange(len(self.circuits))
        flows = self.add_flows(rows, -limit_mw, limit_mw)
        tied = rows[obeys_kvl & (susceptance > 0)]
        variables, coefficients = self.kvl_error(flows[tied], tied, susceptance[tied])
        self.model.add_rows(len(tied), np.arange(len(tied)), variables, coefficients, 0.0, 0.0)
        return flows

    def kvl_error(self, flows: Ints, rows: Ints, susceptance: Floats) -> tuple[Ints, Floats]:
        """The terms, along axis 0, of each flow less what the angles across its row call for."""
        start, end = self.circuits.from_bus[rows], self.circuits.to_bus[rows]
        return (
            np.array([flows, self.angle[start], self.angle[end]]),
            np.array([np.ones(len(rows)), -susceptance, susceptance]),
        )

    def limit_shed(self, most_mw: float) -> None:
        shed = np.concatenate([self.unserved, self.spilled])
        self.model.upper[shed] = np.minimum(self.model.upper[shed], most_mw)
        if most_mw > 0:
            self.model.add_row(shed, 1.0, upper=most_mw)

    def balance(self) -> Ints:
        """Add each bus's balance. Its dual is the cost of one more MW of load there."""
        buses, variables, signs = zip(*self._inflows, strict=True)
        coefficients = np.repeat(signs, [len(part) for part in buses])
        return self.model.add_rows(
            len(self.angle), np.concatenate(buses), np.concatenate(variables), coefficients, 0, 0
        )


@dataclass(frozen=True)
class Operation:
    """One way of running a state with the least shed. Only `shed_mw` is unique.

    `flow_mw` and `limit_mw` are totals by circuit row, and the other arrays are by bus. `price`
    is the further shed that one more MW of load would cause.
    """

    shed_mw: float
    flow_mw: Floats
    limit_mw: Floats
    unserved_mw: Floats
    spilled_mw: Floats
    angle: Floats
    price: Floats


def operate(instance: Instance, state: State, new: Ints) -> Operation:
    """Solve a state's least-shed LP, with these circuits built."""
    counts = instance.in_service(state, new)
    susceptance = counts * instance.circuits.susceptance
    limit_mw = counts * instance.ratings_mw(state)
    return operate_network(instance, state.scenario, susceptance, limit_mw, instance.obeys_kvl)


def operate_network(
    instance: Instance, scenario: int, susceptance: Floats, limit_mw: Floats, obeys_kvl: Flags
) -> Operation:
    """Solve the least-shed LP of a network given by each row's total susceptance and rating."""
    model = LinearModel()
    block = NetworkBlock(model, instance, scenario, shed_price=1.0)
    flows = block.add_circuits(susceptance, limit_mw, obeys_kvl)
    balance = block.balance()
    solution = solve_lp(model)
    values, duals = solution.values, solution.duals
    if values is None or duals is None:
        raise SolverError("no solver could operate the network; check the scale of its figures")
    return Operation(
        shed_mw=max(0.0, solution.objective or 0.0),
        flow_mw=values[flows],
        limit_mw=limit_mw,
        unserved_mw=values[block.unserved],
        spilled_mw=values[block.spilled],
        angle=values[block.angle],
        price=duals[balance],
    )


def solve_lp(model: LinearModel) -> Solution:
    """GLOP starts faster and HiGHS scales better. If one gives no optimum, ask the other."""
    solvers = [Options("glop", native={"use_dual_simplex": True}), Options("highs")]
    if model.num_variables > _MAX_VARIABLES_FOR_GLOP:
        solvers.reverse()
    with contextlib.suppress(SolverError):
        if (solution := solve(model, solvers[0])).status == "optimal":
            return solution
    return solve(model, solvers[1])
