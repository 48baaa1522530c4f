"""A plan as columns, with the slack of every rule kept up to date, for kernels to move units in."""

from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.kernels import kernel
from gridwright.problems.portfolio.evaluator import available
from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import Plan

_WHOLE = 1e-6
SLACK = 5e-7
"""Half of what the evaluator allows, so that rounding in a running sum cannot break a rule."""


class Ledger(NamedTuple):
    units: Floats
    slack: Floats
    lower: Floats
    upper: Floats
    profit: Floats
    starts: Ints
    """With `rows` and `weights`, the matrix by column."""
    rows: Ints
    weights: Floats
    by_class_mwh: Floats
    """By year and energy value; it has no rows unless recovery above a goal goes unpaid."""
    energy_mwh: Floats
    classes: Ints
    class_values: Floats
    goal_mwh: Floats
    discount: Floats


class Books:
    """Opens ledgers on one formulation."""

    def __init__(self, formulation: Formulation) -> None:
        self.formulation, self.instance = formulation, formulation.instance
        self._columns = formulation.matrix.tocsc()

    def plan(self, units: Floats) -> Plan:
        return Plan(np.rint(units).astype(np.int64).reshape(-1, self.instance.num_years))

    def open(self, units: Floats) -> Ledger:
        formulation, instance, columns = self.formulation, self.instance, self._columns
        values, classes = instance.value_classes
        by_class = np.zeros((instance.num_years * instance.has_unpaid_excess, len(values)))
        if instance.has_unpaid_excess:
            recovered = instance.recovery_mwh(units.reshape(len(classes), -1))
            np.add.at(by_class.T, classes, recovered[:, : instance.num_years])
        return Ledger(
            units.astype(np.float64),
            formulation.rhs - formulation.matrix @ units + SLACK,
            formulation.lower,
            formulation.upper,
            formulation.profit,
            columns.indptr.astype(np.int64),
            columns.indices.astype(np.int64),
            columns.data,
            by_class,
            instance.energy_mwh,
            classes,
            values,
            instance.goal_mwh,
            instance.discount,
        )

    def round_down(self, values: Floats) -> Ledger | None:
        """Whole units that keep every rule, or None if that would break a commitment."""
        formulation = self.formulation
        units = np.floor(values[: len(formulation.profit)] + _WHOLE)
        units = np.clip(units, formulation.lower, formulation.upper)
        while self._trim_dependants(units):
            ledger = self.open(units)
            if ledger.slack.min(initial=0.0) >= 0:
                return ledger
            # A solver's tolerance has let a limit be passed: give up the least profitable use.
            row = formulation.matrix[[int(ledger.slack.argmin())]].tocoo()
            spare = (row.data > 0) & (units[row.col] > formulation.lower[row.col])
            if not spare.any():
                break
            columns, weights = row.col[spare], row.data[spare]
            needed = np.minimum(
                np.ceil(-ledger.slack.min() / weights), (units - formulation.lower)[columns]
            )
            cheapest = int((needed * formulation.profit[columns]).argmin())
            units[columns[cheapest]] -= needed[cheapest]
        return None

    def completed(self, values: Floats) -> Floats | None:
        """Round down, then fill greedily."""
        if (ledger := self.round_down(values)) is None:
            return None
        fill(ledger)
        return ledger.units

    def worth(self, units: Floats) -> float:
        """The NPV, also of fractional units."""
        forfeit = forfeited(self.open(units)) if self.instance.has_unpaid_excess else 0.0
        return float(self.formulation.profit @ units) - forfeit

    def _trim_dependants(self, units: Floats) -> bool:
        """Prerequisites first, and earliest year first. False if a commitment stands in the way."""
        instance = self.instance
        table = units.reshape(-1, instance.num_years)
        for action, requires, ratio, lag in instance.dependencies:
            most = np.floor((available(table[requires].cumsum(), lag) + SLACK) / ratio)
            if (table[action].cumsum() <= most).all():
                continue
            committed = instance.min_units[action].cumsum()
            # What is committed for later years must still fit.
            spare = np.minimum.accumulate((most - committed)[::-1])[::-1]
            if spare[0] < 0:
                return False
            for year in range(instance.num_years):
                room = spare[year] + committed[year] - table[action, :year].sum()
                table[action, year] = min(table[action, year], room)
        return True


@kernel
def shift(ledger: Ledger, column: int, change: float) -> None:
    ledger.units[column] += change
    for entry in range(ledger.starts[column], ledger.starts[column + 1]):
        ledger.slack[ledger.rows[entry]] -= change * ledger.weights[entry]
    horizon = len(ledger.by_class_mwh)
    if horizon:
        action, first = divmod(column, horizon)
        for year in range(first, min(horizon, first + ledger.energy_mwh.shape[1])):
            mwh = ledger.energy_mwh[action, year - first]
            ledger.by_class_mwh[year, ledger.classes[action]] += change * mwh


@kernel
def allows(ledger: Ledger, column: int, change: float) -> bool:
    """Whether a column's own bounds and rules hold after this change, which may be 0."""
    if not ledger.lower[column] <= ledger.units[column] + change <= ledger.upper[column]:
        return False
    for entry in range(ledger.starts[column], ledger.starts[column + 1]):
        if change * ledger.weights[entry] > ledger.slack[ledger.rows[entry]]:
            return False
    return True


@kernel
def forfeited(ledger: Ledger) -> float:
    """The discounted value of the recovery that goes unpaid."""
    total = 0.0
    for year in range(len(ledger.by_class_mwh)):
        excess = ledger.by_class_mwh[year].sum() - ledger.goal_mwh[year]
        for place in range(len(ledger.class_values)):
            if excess <= 0:
                break
            unpaid = min(excess, ledger.by_class_mwh[year, place])
            total += unpaid * ledger.class_values[place] * ledger.discount[year]
            excess -= unpaid
    return total


@kernel
def gain_of_one(ledger: Ledger, column: int) -> float:
    if not len(ledger.by_class_mwh):
        return float(ledger.profit[column])
    before = forfeited(ledger)
    shift(ledger, column, 1.0)
    after = forfeited(ledger)
    shift(ledger, column, -1.0)
    return float(ledger.profit[column] - after + before)


@kernel
def fill(ledger: Ledger) -> None:
    """Add the unit that raises the NPV most, until none does; ties go to the first column."""
    while True:
        best, most = -1, 1e-9
        for column in range(len(ledger.units)):
            if ledger.profit[column] > most and allows(ledger, column, 1.0):
                gain = gain_of_one(ledger, column)
                if gain > most:
                    best, most = column, gain
        if best < 0:
            return
        # It stays the best for as long as it gains as much, unless it unlocks other actions.
        unlocks = (ledger.weights[ledger.starts[best] : ledger.starts[best + 1]] < 0).any()
        shift(ledger, best, 1.0)
        while (
            not unlocks and allows(ledger, best, 1.0) and gain_of_one(ledger, best) >= most - 1e-9
        ):
            shift(ledger, best, 1.0)
