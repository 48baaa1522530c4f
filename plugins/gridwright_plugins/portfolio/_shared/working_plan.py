"""A plan as columns, with the slack of every rule kept up to date, for kernels to move units in."""

from typing import NamedTuple

import numpy as np

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.numerics.kernels import inner_kernel, lean_kernel
from gridwright.problems.numerics.tolerances import INTEGRALITY
from gridwright.problems.portfolio.evaluator import available
from gridwright.problems.portfolio.formulation import Formulation
from gridwright.problems.portfolio.instance import (
    RELATIVE_TOLERANCE,
    ROUNDING,
    Plan,
    units_within,
)

_MAX_SINGLE_STEPS = 10_000
"""After so many units of prerequisites, `fill` no longer adds them one at a time."""
MIN_GAIN_SHARE = 1e-11
"""Of the worth of a typical unit. A smaller gain is rounding."""


class WorkingPlan(NamedTuple):
    """The state that kernels change: `units`, `slack` and `by_class_mwh`. The rest is data."""

    units: Floats
    slack: Floats
    lower: Floats
    upper: Floats
    profit: Floats
    by_profit: Ints
    """The columns that have a profit, the highest first."""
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
    first_dependency_row: int
    min_gain: float
    """A smaller gain is taken for rounding."""


class PlanBuilder:
    """Makes working plans and plans from the columns of one formulation.

    `columns @ units <= capacity` holds exactly as far as the evaluator's tolerance goes.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.instance = formulation.instance
        self.min_gain = MIN_GAIN_SHARE * self.instance.money_scale
        columns = self.columns = formulation.matrix.tocsc()
        is_prerequisite = (columns.indices >= formulation.first_dependency_row) & (columns.data < 0)
        columns.data[is_prerequisite] *= 1 + RELATIVE_TOLERANCE
        self._starts = columns.indptr.astype(np.int64)
        self._rows = columns.indices.astype(np.int64)
        is_tolerance = formulation.capacity > formulation.rhs
        self.capacity = formulation.capacity * (1 + ROUNDING * is_tolerance)
        order = np.argsort(-formulation.profit, kind="stable")
        self._by_profit = order[formulation.profit[order] > self.min_gain]
        self._totals = [pin for pin in self.instance.pins if pin.min and len(pin.members) > 1]

    def plan(self, units: Floats) -> Plan:
        return Plan(np.rint(units).astype(np.int64).reshape(-1, self.instance.num_years))

    def working_plan(self, units: Floats) -> WorkingPlan:
        formulation = self.formulation
        instance = self.instance
        columns = self.columns
        values, classes = instance.value_classes
        num_rows = instance.num_years if instance.has_unpaid_excess else 0
        by_class = np.zeros((num_rows, len(values)))
        if instance.has_unpaid_excess:
            recovered = instance.recovery_mwh(units.reshape(len(classes), -1))
            np.add.at(by_class.T, classes, recovered[:, : instance.num_years])
        return WorkingPlan(
            units.astype(np.float64),
            self.capacity - columns @ units,
            formulation.lower,
            formulation.upper,
            formulation.profit,
            self._by_profit,
            self._starts,
            self._rows,
            columns.data,
            by_class,
            instance.energy_mwh,
            classes,
            values,
            instance.goal_mwh,
            instance.discount,
            formulation.first_dependency_row,
            self.min_gain,
        )

    def round_down(self, values: Floats) -> WorkingPlan | None:
        """Whole units that keep every rule, or None if that would break a commitment or pin."""
        formulation = self.formulation
        units = np.floor(values[: len(formulation.profit)] + INTEGRALITY)
        for pin in self._totals:  # Rounding the running total keeps the whole.
            if units[pin.members].sum() < pin.min:
                totals = np.floor(values[pin.members].cumsum() + INTEGRALITY)
                units[pin.members] = np.diff(totals, prepend=0.0)
        units = np.clip(units, formulation.lower, formulation.upper)
        while self._trim_dependants(units):
            working = self.working_plan(units)
            if working.slack.min(initial=0.0) >= 0:
                return working
            # A limit is passed, by a solver's tolerance or for a pin: give up the least profit.
            row = formulation.matrix[[int(working.slack.argmin())]].tocoo()
            spare = units - formulation.lower
            for pin in self._totals:
                surplus = np.floor(units[pin.members].sum() - pin.min)
                spare[pin.members] = np.minimum(spare[pin.members], surplus)
            is_spare = (row.data > 0) & (spare[row.col] > 0)
            if not is_spare.any():
                break
            columns = row.col[is_spare]
            weights = row.data[is_spare]
            needed = np.minimum(np.ceil(-working.slack.min() / weights), spare[columns])
            cheapest = int((needed * formulation.profit[columns]).argmin())
            units[columns[cheapest]] -= needed[cheapest]
        return None

    def completed(self, values: Floats) -> Floats | None:
        """Round down, then fill greedily."""
        if (working := self.round_down(values)) is None:
            return None
        fill(working)
        return working.units

    def worth(self, units: Floats) -> float:
        """The NPV, also of fractional units."""
        instance = self.instance
        npv = float(self.formulation.profit @ units)
        if not instance.has_unpaid_excess:
            return npv
        unpaid = instance.unpaid_value(self.working_plan(units).by_class_mwh.T)
        return npv - float(unpaid @ instance.discount[: instance.num_years])

    def _trim_dependants(self, units: Floats) -> bool:
        """Prerequisites first, and earliest year first. False if a commitment stands in the way."""
        instance = self.instance
        table = units.reshape(-1, instance.num_years)
        first = self.formulation.first_dependency_row
        if ((self.columns @ units)[first:] <= self.capacity[first:]).all():
            return True
        for action, requires, ratio, lag in instance.dependencies:
            supported = units_within(available(table[requires].cumsum(), lag), ratio)
            if (table[action].cumsum() <= supported).all():
                continue
            committed = self.formulation.lower.reshape(table.shape)[action].cumsum()
            # What is committed for later years must still fit.
            spare = np.minimum.accumulate((supported - committed)[::-1])[::-1]
            if spare[0] < 0:
                return False
            for year in range(instance.num_years):
                room = spare[year] + committed[year] - table[action, :year].sum()
                table[action, year] = min(table[action, year], room)
        return True


@inner_kernel
def shift(working: WorkingPlan, column: int, change: float) -> None:
    """Add units to a column, or take them away."""
    working.units[column] += change
    for entry in range(working.starts[column], working.starts[column + 1]):
        working.slack[working.rows[entry]] -= change * working.weights[entry]
    horizon = len(working.by_class_mwh)
    if horizon:
        action = column // horizon
        first = column % horizon
        for year in range(first, min(horizon, first + working.energy_mwh.shape[1])):
            mwh = working.energy_mwh[action, year - first]
            working.by_class_mwh[year, working.classes[action]] += change * mwh


@inner_kernel
def allows(working: WorkingPlan, column: int, change: float) -> bool:
    """Whether a column's own bounds and rules hold after this change, which may be 0."""
    if not working.lower[column] <= working.units[column] + change <= working.upper[column]:
        return False
    for entry in range(working.starts[column], working.starts[column + 1]):
        if change * working.weights[entry] > working.slack[working.rows[entry]]:
            return False
    return True


@inner_kernel
def forfeited(working: WorkingPlan) -> float:
    """The discounted value of the recovery that goes unpaid."""
    total = 0.0
    for year in range(len(working.by_class_mwh)):
        excess = -working.goal_mwh[year]
        for place in range(len(working.class_values)):
            excess += working.by_class_mwh[year, place]
        for place in range(len(working.class_values)):
            if excess <= 0:
                break
            unpaid = min(excess, working.by_class_mwh[year, place])
            total += unpaid * working.class_values[place] * working.discount[year]
            excess -= unpaid
    return total


@inner_kernel
def gain_of(working: WorkingPlan, column: int, count: float) -> float:
    """What this many more units of a column add to the NPV."""
    gain: float = count * working.profit[column]
    if len(working.by_class_mwh):
        before = forfeited(working)
        shift(working, column, count)
        after = forfeited(working)
        shift(working, column, -count)
        gain += before - after
    return gain


@lean_kernel
def fill(working: WorkingPlan) -> None:
    """Add the unit that raises the NPV most, until none does; ties go to the first column."""
    single_steps = 0
    first = 0  # No column before this place can gain, until a prerequisite unlocks it.
    while True:
        best, best_gain = -1, working.min_gain
        for place in range(first, len(working.by_profit)):
            column = working.by_profit[place]
            if working.profit[column] < best_gain or (
                working.profit[column] == best_gain and column > best
            ):
                break
            gain = gain_of(working, column, 1.0) if allows(working, column, 1.0) else 0.0
            if gain > best_gain or (gain == best_gain and column < best):
                best, best_gain = column, gain
            if best < 0:
                first = place + 1
        if best < 0:
            return
        shift(working, best, 1.0)
        unlocks = False
        for entry in range(working.starts[best], working.starts[best + 1]):
            if working.weights[entry] < 0 and working.rows[entry] >= working.first_dependency_row:
                unlocks = True
        if unlocks:
            single_steps += 1
            first = 0
        # It stays the best for as long as it gains as much, unless it unlocks other actions.
        count = 0.0 if unlocks and single_steps < _MAX_SINGLE_STEPS else 1.0
        while count >= 1:
            wanted = count * (best_gain - working.min_gain)
            if allows(working, best, count) and gain_of(working, best, count) >= wanted:
                shift(working, best, count)
                count *= 2
            else:
                count /= 2
