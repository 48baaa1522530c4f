"""Quick LPs of many states, for searches and simulation. The evaluator does not use them."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion.evaluator import worst_first
from gridwright.problems.expansion.instance import (
    INTACT,
    MIN_DIVISOR_MW,
    Instance,
    State,
    two_buses,
)
from gridwright.problems.expansion.parts import Scenario
from gridwright.problems.expansion.power_flow import impedance, redispatch, simplex, topology
from gridwright.problems.expansion.power_flow.operation import Operator

Objective = Literal["shed", "overload", "cost"]

_ACCURACY_SHARE = 0.1
"""Of the slack on shed. An answer that may be further off is NaN."""
_MAX_BASIC = 600
_MAX_ROWS = 3000
_MAX_SETTINGS = 10_000_000
_MAX_OVERLOAD = 1e9
_DEMANDS = (INTACT, 0)
_MIN_MULTIPLIER = 1e-11
"""A limit with a smaller multiplier does not bind."""
_ROUNDING_MW = 1e-7
"""Less shed is the LP's rounding, and counts as none."""


class Prices(NamedTuple):
    """The duals and flows of a state's LP."""

    bus: Floats
    """By bus: the rate at which the objective would rise with a further injection."""
    limit: Floats
    """By circuit type: the multiplier on one circuit's rating, with the sign of its flow."""
    flow_mw: Floats
    """By circuit type: what one circuit carries or, between islands, infinity."""


class Screen:
    """Solves one kind of LP for the states of an instance, on one thread.

    `shed` minimises the shed in MW. `overload` minimises the largest share by which a rating is
    exceeded, with shed within the tolerance. `cost` minimises the operating cost for one hour.
    """

    def __init__(self, instance: Instance, objective: Objective = "shed") -> None:
        circuits = instance.circuits
        scenarios = instance.scenarios
        self.instance = instance
        self._objective = objective
        order = impedance.ordering(instance.num_buses, circuits.from_bus, circuits.to_bus)
        self._rank = order.rank
        self._factors = impedance.allocate(order)
        states = [State(index, outage) for index in range(len(scenarios)) for outage in _DEMANDS]
        ratings_mw = np.array([instance.directed_ratings_mw(state) for state in states])
        self._unit_mw = float(np.median(ratings_mw[0].max(axis=0))) or 1.0
        self._stages = np.array([scenario.stage for scenario in scenarios])
        self._grid = redispatch.Grid(
            order.rank[circuits.from_bus],
            order.rank[circuits.to_bus],
            order.entry,
            circuits.susceptance * instance.obeys_kvl,
            circuits.shift_mw * instance.obeys_kvl / self._unit_mw,
            ratings_mw / self._unit_mw,
            np.zeros((len(instance.stages), len(circuits)), dtype=np.int64),
        )
        self._unit = 1.0
        self._offset = np.zeros(len(states))
        self._controls = self._make_controls(states)
        two_way = self._controls.settings.shape[1]
        buses = instance.num_buses
        columns = len(self._controls.ends) + two_way
        self._lp = simplex.allocate(columns, min(_MAX_BASIC, columns + 20), _MAX_ROWS)
        self._work = redispatch.Work(
            np.zeros((3, buses + 1)),
            np.zeros((3, len(circuits))),
            np.zeros(two_way),
            np.zeros(len(circuits) + buses + 1),
            np.zeros(_MAX_ROWS, dtype=np.int64),
        )

    def solve(
        self,
        counts: Ints,
        states: Sequence[State] | Ints,
        enough: float = np.inf,
        unrated: Sequence[int] = (),
    ) -> Floats:
        """The optimum of each state, or NaN, with these circuits in service by stage.

        It stops after the first that exceeds `enough`, so the answer may be shorter than `states`.
        The circuit types in `unrated` may carry any flow.
        """
        scenarios, outages = np.asarray(states, dtype=np.int64).reshape(-1, 2).T
        table = np.empty((len(outages), 3), dtype=np.int64)
        table.T[:] = 2 * scenarios + (outages != INTACT), self._stages[scenarios], outages
        grid = self._grid._replace(counts=np.ascontiguousarray(counts))
        found = np.zeros(table.shape)
        if len(unrated):
            grid = grid._replace(ratings=grid.ratings.copy())
            grid.ratings[:, :, unrated] = _MAX_OVERLOAD
        solve = self._solve_in_parts if self.instance.contingencies else self._solve
        solved = solve(grid, table, enough / self._unit, found)
        optimum, doubt, bound = found[:solved].T
        if self._objective == "shed":
            doubt += np.abs(optimum.clip(min=0.0) - bound.clip(min=0.0))
        optimum[~(doubt * self._unit_mw <= _ACCURACY_SHARE * self.instance.shed_slack_mw)] = np.nan
        offset: Floats = self._offset[table[:solved, redispatch.DEMAND]]
        return offset + np.asarray(optimum).clip(min=0.0) * self._unit

    def prices(self) -> Prices:
        """Of the state that was solved last, if its optimum was a number."""
        lp = self._lp
        grid = self._grid
        work = self._work
        island = self._factors.island
        circuits = len(grid.start)
        buses = len(island)
        columns = len(lp.cost)
        basic = lp.basic[: lp.counts[simplex.HEIGHT]]
        multipliers = lp.cost[basic[basic < columns]] @ lp.table[: len(basic)][basic < columns]
        slots = np.flatnonzero((lp.nonbasic >= columns) & (multipliers > _MIN_MULTIPLIER))
        limits, is_lower = np.divmod(work.limit_of_row[lp.nonbasic[slots] - columns], 2)
        signed = multipliers[slots] * (1 - 2 * is_lower) * (self._unit / self._unit_mw)
        by_limit = np.bincount(limits, signed, circuits + buses + 1).astype(np.float64)
        pull = by_limit[:circuits] * grid.susceptance
        price = topology.outflow(buses, grid.start, grid.end, pull)
        impedance.solve_each(self._factors, price[None])
        price += by_limit[circuits:][island]
        is_tied = (island[grid.start] == island[grid.end]) & (grid.susceptance != 0)
        flow_mw = np.where(is_tied, work.by_circuit[redispatch.FLOW] * self._unit_mw, np.inf)
        return Prices(price[self._rank], by_limit[:circuits], flow_mw)

    def sheds(self, counts: Ints, states: Sequence[State], enough_mw: float = np.inf) -> Floats:
        """As `solve` for shed, with a general solver wherever the answer is in doubt."""
        instance = self.instance
        shed_mw = np.empty(0)
        while len(shed_mw) < len(states) and not (shed_mw > enough_mw).any():
            rest = states[len(shed_mw) :]
            found = self.solve(counts, rest, enough_mw)
            clear = (
                np.abs(found - instance.shed_limit_mw) > _ACCURACY_SHARE * instance.shed_slack_mw
            )
            if not clear.all():
                operator = Operator(instance, counts)
                for index in np.flatnonzero(~clear).tolist():
                    found[index] = operator.least_shed(rest[index]).shed_mw
            shed_mw = np.append(shed_mw, found)
        return np.where(shed_mw < _ROUNDING_MW, 0.0, shed_mw)

    def costs(self, counts: Ints, states: Sequence[State]) -> Floats:
        """As `solve` for cost, with a general solver wherever the answer is in doubt."""
        per_hour = self.solve(counts, states)
        for place in np.flatnonzero(np.isnan(per_hour)).tolist():
            operation = Operator(self.instance, counts).least_cost(states[place].scenario)
            per_hour[place] = operation.cost_per_hour if operation.shed_mw < np.inf else np.inf
        return per_hour

    def violated(self, counts: Ints, states: Sequence[State]) -> list[tuple[State, float]]:
        """The states that are not served, each with its shed in MW, the worst first."""
        return worst_first(self.instance, states, self.sheds(counts, states))

    def any_violated(self, counts: Ints, states: Sequence[State]) -> State | None:
        """The first state that is not served, or None."""
        instance = self.instance
        enough_mw = np.inf if instance.value_of_lost_load is not None else instance.shed_limit_mw
        shed_mw = self.sheds(counts, states, enough_mw)
        over = np.flatnonzero(shed_mw > instance.shed_limit_mw).tolist()
        return next((states[i] for i in over if shed_mw[i] > instance.max_shed_mw(states[i])), None)

    def _solve(self, grid: redispatch.Grid, table: Ints, enough: float, found: Floats) -> int:
        return redispatch.solve_states(
            self._lp, self._factors, grid, self._controls, self._work, table, enough, found
        )

    def _solve_in_parts(
        self, grid: redispatch.Grid, table: Ints, enough: float, found: Floats
    ) -> int:
        """The kernel knows single outages only, so each named one is a network of its own."""
        is_named = table[:, redispatch.OUTAGE] >= len(grid.start)
        edges = np.flatnonzero(is_named[1:] | is_named[:-1]) + 1
        solved = 0
        for rows, answers in zip(np.split(table, edges), np.split(found, edges), strict=True):
            solve = self._solve_named if is_named[solved : solved + 1].any() else self._solve
            solved += solve(grid, rows, enough, answers)
            if (answers[:, 0] > enough).any():
                break
        return solved

    def _solve_named(self, grid: redispatch.Grid, table: Ints, enough: float, found: Floats) -> int:
        """Solve one state, with its generation in the place of its scenario's for that time."""
        instance = self.instance
        place, _, outage = table[0].tolist()
        state = State(place // len(_DEMANDS), outage)
        grid = grid._replace(counts=np.maximum(grid.counts - instance.lost(state), 0))
        demand = instance.scenario_in(state)
        fixed, upper = self._controls.fixed[place], self._controls.values[redispatch.UPPER, place]
        usual = fixed.copy(), upper.copy()
        units, spills = self._generating_buses
        fixed[self._rank] = demand.low_mw / self._unit_mw
        upper[: len(units)] = (demand.high_mw - demand.low_mw)[units] / self._unit_mw
        spill = upper[-1 - len(spills) : -1]
        np.minimum(spill, demand.spillable_mw[spills] / self._unit_mw, out=spill)
        solved = self._solve(grid, table, enough, found)
        fixed[:], upper[:] = usual
        return solved

    def _make_controls(self, states: Sequence[State]) -> redispatch.Controls:
        instance = self.instance
        objective = self._objective
        circuits = self.instance.circuits
        outside = instance.num_buses
        if objective == "cost":
            states = [State(state.scenario) for state in states]
        demands = [instance.scenario_in(state) for state in states]
        is_priced = np.array([instance.is_priced(state.scenario) for state in states])
        max_shed_mw = np.where(is_priced, np.inf, instance.shed_tolerance_mw)
        if objective == "shed":
            max_shed_mw[:] = np.inf
            self._unit = self._unit_mw
        ranges = [_ranges(demand, by_unit=objective == "cost") for demand in demands]
        uppers = [
            np.array([range_mw for _, range_mw in ranges]),
            np.minimum([demand.sheddable_mw for demand in demands], max_shed_mw[:, None]),
            np.minimum([demand.spillable_mw for demand in demands], max_shed_mw[:, None]),
        ]
        units, loads, spills = (np.flatnonzero(upper.any(axis=0)) for upper in uppers)
        self._generating_buses = units, spills
        links = np.flatnonzero(~instance.obeys_kvl)
        two_way = len(units) + len(links)
        first_spill = len(units) + len(links) + len(loads)
        ends = np.full((first_spill + len(spills) + 1, 3), [outside, outside, -1])
        buses = [ranges[0][0][units], circuits.to_bus[links], loads]
        ends[:first_spill, 0] = self._rank[np.concatenate(buses)]
        ends[len(units) : two_way, 1:] = np.array([self._grid.start[links], links]).T
        ends[first_spill:-1, 1] = self._rank[spills]

        values = np.zeros((2, len(states), len(ends)))
        upper = values[redispatch.UPPER]
        cost = values[redispatch.COST]
        upper[:, : len(units)] = uppers[0][:, units]
        upper[:, two_way:-1] = np.hstack([uppers[1][:, loads], uppers[2][:, spills]])
        low_mw = np.array([demand.low_mw for demand in demands])
        range_mw = upper[:, : len(units)]
        need_mw = -low_mw.sum(axis=1, keepdims=True)
        outages = min(len(circuits) * len(states), _MAX_SETTINGS // (two_way + 1))
        settings = np.zeros((len(states) + (outages if instance.n_minus_1 else 1), two_way))
        start_mw = settings[: len(states), : len(units)]
        start_mw[:] = range_mw * (
            need_mw / range_mw.sum(axis=1, keepdims=True).clip(MIN_DIVISOR_MW)
        ).clip(0, 1)
        if objective == "cost":
            for index, demand in enumerate(demands):
                shed_price = (instance.value_of_lost_load or 0.0) * is_priced[index]
                marginal, premium, self._offset[index] = _merit_order(demand, shed_price)
                cost[index, : len(units)] = premium[units]
                start_mw[index] = 0.0
                start_mw[index, premium[units] < 0] = range_mw[index, premium[units] < 0]
                cost[index, two_way:first_spill] = shed_price - marginal
                cost[index, first_spill:-1] = shed_price + marginal
            price_unit = float(np.abs(cost[:, :two_way]).max(initial=0.0) or cost.max()) or 1.0
            cost /= price_unit
            self._unit = price_unit * self._unit_mw
        elif objective == "shed":
            cost[:, two_way:-1] = 1.0
        upper /= self._unit_mw
        settings[: len(states)] /= self._unit_mw
        if objective == "overload":
            upper[:, -1] = _MAX_OVERLOAD
            cost[:, -1] = 1.0
        fixed = np.ascontiguousarray(low_mw[:, np.argsort(self._rank)]) / self._unit_mw
        owner = np.full(len(settings), -2)
        return redispatch.Controls(
            ends, values, fixed, max_shed_mw / self._unit_mw, settings, owner
        )


def _ranges(demand: Scenario, *, by_unit: bool) -> tuple[Ints, Floats]:
    """The bus and range of each unit, or of each bus's units together."""
    if by_unit and demand.units is not None:
        return demand.units.bus, demand.units.max_mw - demand.units.min_mw
    return np.arange(len(demand.load_mw)), demand.high_mw - demand.low_mw


def _merit_order(demand: Scenario, shed_price: float) -> tuple[float, Floats, float]:
    """The marginal price without a network, each unit's cost above it, and the total cost then.

    Since power balances, any price may be taken off every injection. With this one, the LP starts
    near its optimum. It is limited so that shed and spill keep a cost of at least 0.
    """
    units = demand.units
    assert units is not None
    range_mw = units.max_mw - units.min_mw
    need_mw = -demand.low_mw.sum()
    order = np.argsort(units.cost_per_mwh)
    last = order[min(int(np.searchsorted(range_mw[order].cumsum(), need_mw)), len(order) - 1)]
    marginal = float(np.clip(units.cost_per_mwh[last], -shed_price, shed_price))
    premium = units.cost_per_mwh - marginal
    total = units.cost_per_mwh @ units.min_mw + marginal * need_mw + premium.clip(max=0) @ range_mw
    return marginal, premium, float(total)


def screen(instance: Instance, new: Ints, states: Sequence[State], enough_mw: float) -> Floats:
    """Each state's shed in MW, or NaN. After one that sheds over `enough_mw`, the rest are NaN."""
    shed_mw = Screen(instance).solve(instance.counts(new), states, enough_mw)
    return np.append(shed_mw, np.full(len(states) - len(shed_mw), np.nan))


def sheds(instance: Instance, new: Ints, states: Sequence[State]) -> Floats:
    """The least shed of each state, in MW."""
    return Screen(instance).sheds(instance.counts(new), states)


def any_violated(instance: Instance, new: Ints, states: Sequence[State]) -> State | None:
    """One of these states that the circuits do not serve, found as quickly as may be, or None."""
    return Screen(instance).any_violated(instance.counts(new), states)


def violated_states(
    instance: Instance, new: Ints, among: Sequence[State] | None = None
) -> list[tuple[State, float]]:
    """The states that these circuits do not serve, each with its shed in MW, the worst first."""
    states = instance.states(new) if among is None else among
    return Screen(instance).violated(instance.counts(new), states)


def worst_state(instance: Instance, new: Ints) -> State | None:
    """The violated state that sheds most, or None if these circuits serve every state."""
    violated = violated_states(instance, new)
    return violated[0][0] if violated else None


def warm() -> None:
    """Compile the kernels, on a network of two buses."""
    instance = two_buses()
    quick = Screen(instance)
    quick.solve(instance.counts(instance.empty_plan().new), [State(0)])
    quick.prices()
