"""The disjunctive MILP: a network for each state, with a flow for each circuit that may stand.

Its bounds hold because it admits all that the evaluator accepts: it allows more shed than the
evaluator does, its angle limits follow from the ratings, and it only ever loosens the voltage law.
"""

from typing import Literal

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion import INTACT, Instance, State
from gridwright.problems.expansion.limits import sure_counts
from gridwright.problems.expansion.power_flow.operation import NetworkBlock
from gridwright_plugins.expansion._shared.angles import angle_limits
from gridwright_plugins.expansion._shared.investment import Investment

Form = Literal["textbook", "tight"]
"""`textbook` has one big M for the whole network. `tight` has one for each circuit type, and ties
each copy's flow to that of the copy before it."""

_SHED_MARGIN = 5e-6
"""Of the load. Solvers may call a model infeasible whose feasible region is thinner."""
MAX_SUSCEPTANCE = 1e5
"""Solvers cannot keep the voltage law exactly beyond this, or below its inverse."""


def add_state(investment: Investment, state: State, form: Form) -> None:
    """Require the investment to serve a state, and pay for its operation."""
    network = _Network(investment, state)
    network.limit_or_price_shed()
    network.price_generation()
    network.standing_circuits_obey_voltage_law()
    network.replaceable_circuits_obey_voltage_law_while_kept()
    if form == "tight":
        network.new_circuits_share_flow_equally()
    else:
        network.new_circuits_obey_voltage_law_if_built()
    network.block.balance()


def limit_or_price_shed(block: NetworkBlock, instance: Instance, index: int, weight: float) -> None:
    """Treat a scenario's shed as the evaluator does. `weight` multiplies the cost of an hour."""
    if instance.is_priced(index):
        price = weight * (instance.value_of_lost_load or 0.0)
        block.model.cost[block.unserved] = block.model.cost[block.spilled] = price
    else:
        load_mw = instance.scenarios[index].unlimited_mw
        block.limit_shed(instance.shed_limit_mw + _SHED_MARGIN * load_mw)


class _Network:
    """One state's part of the model. `_types` and `_switches` are by copy in that state."""

    def __init__(self, investment: Investment, state: State) -> None:
        instance = self._instance = investment.instance
        circuits = self._circuits = instance.circuits
        self._investment = investment
        self._state = state
        self._model = investment.model
        self._stage = instance.scenarios[state.scenario].stage
        self.block = NetworkBlock(self._model, instance, instance.scenario_in(state))
        self._ratings = instance.directed_ratings_mw(state)
        self._weight = instance.operating_weights.get(state.scenario, 0.0) / investment.cost_unit

        # An outage takes circuits that are sure to stand, then replaceable ones, then new ones.
        sure = sure_counts(instance, investment.limits)[self._stage]
        replaceable = circuits.existing * circuits.is_replaceable
        self._standing = instance.after_outage(sure, state)
        self._replaceable = instance.after_outage(sure + replaceable, state) - self._standing
        copies = np.flatnonzero(investment.stage == self._stage)
        self._types = investment.circuit[copies]
        self._switches = investment.built[copies]
        unsure = instance.lost(state) - sure
        for circuit in np.flatnonzero(unsure > 0).tolist():
            self._lose_copies(circuit, int(unsure[circuit]), int(replaceable[circuit]))

        size = np.abs(circuits.susceptance)
        self._is_tied = instance.obeys_kvl & (size >= 1 / MAX_SUSCEPTANCE)
        possible = self._is_tied & (circuits.existing + investment.limits.high[self._stage] > 0)
        standing = self._is_tied & (self._standing > 0)
        by_type, overall = angle_limits(instance, state, standing, possible)
        self._big_m = size * by_type + np.abs(circuits.shift_mw)
        self._common_big_m = size * overall + np.abs(circuits.shift_mw)

    def limit_or_price_shed(self) -> None:
        limit_or_price_shed(self.block, self._instance, self._state.scenario, self._weight)

    def price_generation(self) -> None:
        if self._weight and self._state.outage == INTACT:
            self.block.price_generation(self._weight)

    def standing_circuits_obey_voltage_law(self) -> None:
        types = np.flatnonzero(self._standing)
        flows = self._add_flows(types, self._standing[types])
        self._voltage_law(flows, types, self._standing[types], None, self._big_m)

    def replaceable_circuits_obey_voltage_law_while_kept(self) -> None:
        types = np.flatnonzero(self._replaceable)
        counts = self._replaceable[types]
        kept = np.array([self._investment.kept[self._stage, int(k)] for k in types], dtype=np.int64)
        flows = self._add_flows(types, counts, kept)
        self._voltage_law(flows, types, counts, kept, self._big_m)

    def new_circuits_obey_voltage_law_if_built(self) -> None:
        one = np.ones_like(self._types)
        flows = self._add_flows(self._types, one, self._switches)
        self._voltage_law(flows, self._types, one, self._switches, self._common_big_m)

    def new_circuits_share_flow_equally(self) -> None:
        """The first copy obeys the law, and each carries what the next does if that is built."""
        types = self._types
        switches = self._switches
        one = np.ones_like(types)
        is_first = np.diff(types, prepend=-1) != 0
        flows = self._add_flows(types, one)
        max_mw = np.minimum(self._ratings, np.where(self._is_tied, self._big_m, np.inf))[:, types]
        signs = np.array([one, np.where(np.roll(is_first, -1), 0.0, -1.0)])
        pairs = np.array([flows, np.roll(flows, -1)])
        room = max_mw[:, None] * signs
        self._limit(pairs, signs, np.array([switches, np.roll(switches, -1)]), room)
        firsts = flows[is_first], types[is_first], one[is_first], switches[is_first]
        self._voltage_law(*firsts, self._big_m)

    def _lose_copies(self, circuit: int, lost: int, replaceable: int) -> None:
        own = np.flatnonzero(self._types == circuit)
        model = self._model
        if not replaceable:
            self._types = np.delete(self._types, own[:lost])
            self._switches = np.delete(self._switches, own[:lost])
            return
        # While the old circuits are kept, they are lost first. After that the first copies are.
        kept = self._investment.kept[self._stage, circuit]
        built = np.append(self._switches[own], model.add_variables(1, 0, 0).repeat(lost))
        self._switches[own] = model.add_variables(len(own), 0, 1)
        if_kept, if_not = built[max(lost - replaceable, 0) :], built[lost:]
        for switch, this, following in zip(self._switches[own], if_kept, if_not, strict=False):
            model.add_row([switch, this], [1, -1], upper=0)
            model.add_row([switch, this, kept], [1, -1, -1], lower=-1)
            model.add_row([switch, following], [1, -1], lower=0)
            model.add_row([switch, following, kept], [1, -1, -1], upper=0)

    def _add_flows(self, types: Ints, counts: Ints, switches: Ints | None = None) -> Ints:
        """The total flow of so many circuits, within their ratings, and 0 if switched off."""
        limit_mw = counts * self._ratings[:, types]
        flows = self.block.add_flows(types, -limit_mw[1], limit_mw[0])
        if switches is not None:
            self._limit(flows[None], np.ones((1, len(types))), switches[None], limit_mw[:, None])
        return flows

    def _voltage_law(
        self, flows: Ints, types: Ints, counts: Ints, switches: Ints | None, big_m: Floats
    ) -> None:
        """|flow / count - (susceptance x angle - shift)| <= M (1 - switch), where the law holds."""
        tied = self._is_tied[types]
        flows = flows[tied]
        types = types[tied]
        counts = counts[tied]
        susceptance = self._circuits.susceptance[types]
        terms, weights = self.block.kvl_error(flows, types, susceptance)
        # A coupler's flow is left out of its row, which then only keeps the angles together.
        is_coupler = np.abs(susceptance) > MAX_SUSCEPTANCE
        weights[0] = ~is_coupler / counts
        scale = 1.0 / np.maximum(np.abs(susceptance), 1.0)
        shift = self._circuits.shift_mw[types]
        play = is_coupler * self._ratings[:, types].max(axis=0)
        if switches is None:
            bounds = scale * (-shift - play), scale * (play - shift)
            self._model.add_rows(len(types), np.arange(len(types)), terms, scale * weights, *bounds)
        else:
            room = scale * big_m[types]
            spread = switches[tied][None], -room[None], room + scale * play, scale * shift
            self._limit(terms, scale * weights, *spread)

    def _limit(
        self,
        terms: Ints,
        weights: Floats,
        switches: Ints,
        room: Floats,
        constant: Floats | float = 0.0,
        offset: Floats | float = 0.0,
    ) -> None:
        """Require |weights . terms + offset| <= room . switches + constant, along axis 0.

        `room` may have a further first axis, for the upper and the lower side.
        """
        count = terms.shape[1]
        variables = np.vstack([terms, switches])
        for sign, side in zip(
            (1.0, -1.0), np.broadcast_to(room, (2, *switches.shape)), strict=True
        ):
            coefficients = np.vstack([sign * weights, -side])
            upper = constant - sign * offset
            self._model.add_rows(count, np.arange(count), variables, coefficients, upper=upper)
