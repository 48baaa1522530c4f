"""The disjunctive MILP: a binary and a flow for each circuit that may be built."""

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.expansion import Instance, State
from gridwright.problems.expansion.operation import NetworkBlock
from gridwright.sdk.milp import LinearModel
from gridwright_plugins.expansion._shared.angles import angle_limits


class DisjunctiveModel:
    """The investment, to which states are added one by one.

    A row's candidate circuits are its *copies*, built in order. The textbook form releases each
    copy from the voltage law with one angle limit for the whole network. The `tight` form has a
    limit for each row, and ties each copy's flow to that of the copy before it.
    """

    def __init__(self, instance: Instance, *, tight: bool) -> None:
        circuits = instance.circuits
        self.instance = instance
        self.tight = tight
        self.states: list[State] = []
        self.model = LinearModel()
        self.row = np.repeat(np.arange(len(circuits)), circuits.max_new)
        self.rank = np.arange(len(self.row)) - np.searchsorted(self.row, self.row)
        self.built = self.model.add_variables(
            len(self.row),
            self.rank < instance.min_new[self.row],
            1,
            circuits.cost[self.row],
            integer=True,
        )
        later = np.flatnonzero(self.rank > 0)
        order = [self.built[later - 1], self.built[later]]
        self.model.add_rows(len(later), np.arange(len(later)), order, [[1.0], [-1.0]], lower=0.0)

    def add_state(self, state: State) -> None:
        instance, circuits = self.instance, self.instance.circuits
        standing, ratings = instance.in_service(state), instance.ratings_mw(state)
        block = NetworkBlock(self.model, instance, state.scenario)
        block.add_circuits(standing * circuits.susceptance, standing * ratings, instance.obeys_kvl)
        # An outage takes a standing circuit, or else the row's first copy.
        lost = (self.row == state.outage) & (self.rank == 0) & (circuits.existing[self.row] == 0)
        rows, built = self.row[~lost], self.built[~lost]
        flows = block.add_flows(rows, -ratings[rows], ratings[rows])
        by_row, overall = angle_limits(instance, state)
        tied = instance.obeys_kvl[rows]
        if self.tight:
            first = np.diff(rows, prepend=-1) != 0
            self._chain_flows(flows, built, ratings[rows], np.roll(first, -1))
            tied &= first
        else:
            self._limit(flows[None], np.ones((1, len(rows))), built[None], ratings[rows][None], 0.0)
        susceptance = circuits.susceptance[rows[tied]]
        big_m = susceptance * (by_row[rows[tied]] if self.tight else overall)
        error = block.kvl_error(flows[tied], rows[tied], susceptance)
        self._limit(*error, built[tied][None], -big_m[None], big_m)
        block.limit_shed(instance.shed_tolerance_mw)
        block.balance()
        self.states.append(state)

    def add_cut(self, weights: Floats, least: float) -> None:
        """Require weights . new >= least."""
        self.model.add_row(self.built, weights[self.row], lower=least)

    def exclude(self, new: Ints) -> None:
        """Forbid this one plan."""
        chosen = self.rank < new[self.row]
        self.model.add_row(self.built, np.where(chosen, -1.0, 1.0), lower=1.0 - chosen.sum())

    def hint(self, new: Ints) -> tuple[Ints, Floats]:
        return self.built, (self.rank < new[self.row]).astype(np.float64)

    def counts(self, values: Floats) -> Floats:
        """The circuits that a solution builds on each row; fractions if it is an LP's."""
        totals = np.bincount(self.row, values[self.built], len(self.instance.circuits))
        return totals.astype(np.float64)

    def new(self, values: Floats) -> Ints:
        return np.rint(self.counts(values)).astype(np.int64)

    def _chain_flows(self, flows: Ints, built: Ints, ratings: Floats, last: np.ndarray) -> None:
        """A copy carries what the next one does, unless it is the last one built."""
        signs = np.array([np.ones(len(flows)), np.where(last, 0.0, -1.0)])
        pairs = np.array([flows, np.roll(flows, -1)])
        self._limit(pairs, signs, np.array([built, np.roll(built, -1)]), ratings * signs, 0.0)

    def _limit(
        self, terms: Ints, weights: Floats, switches: Ints, room: Floats, constant: Floats | float
    ) -> None:
        """Require |weights . terms| <= room . switches + constant, summing along axis 0."""
        count, variables = terms.shape[1], np.vstack([terms, switches])
        for sign in (1.0, -1.0):
            coefficients = np.vstack([sign * weights, -room])
            self.model.add_rows(count, np.arange(count), variables, coefficients, upper=constant)
