"""The master LP, which mixes each district's schedules so that together they keep the budgets."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from ortools.linear_solver import linear_solver_pb2, pywraplp

from gridwright.problems.arrays import Floats, Ints
from gridwright_plugins.quality._shared.model import Model, Timing, yearly
from gridwright_plugins.quality._shared.payments import NEAR_MIN
from gridwright_plugins.quality._shared.schedule import SLACK_KEUR

_MIN_WEIGHT = 1e-10
"""A column with less weight in the LP's solution is not in use."""
_MAX_SECONDS = 3600.0
_KEPT_COLUMNS, _KEPT_A_DISTRICT = 400, 6
_MIN_SPEND_KEUR = 1e-9
"""Less spending is rounding, and gets no entry in a budget's row."""


@dataclass(frozen=True)
class Scope:
    """The plans under one node of the search.

    Each upgrade is built from year `earliest` to year `latest`, where `Model.never` is the year
    after the last. Some districts are kept to a box of points.
    """

    earliest: Ints
    latest: Ints
    boxes: dict[int, Floats] = field(default_factory=dict)

    @classmethod
    def everything(cls, model: Model) -> "Scope":
        ends = np.array([(years[0], years[-1]) for years in model.options], dtype=np.int64)
        return cls(*ends.reshape(-1, 2).T)

    def years(self, model: Model, upgrade: int) -> list[int]:
        first, last = self.earliest[upgrade], self.latest[upgrade]
        return [t for t in model.options[upgrade] if first <= t <= last]


@dataclass(eq=False)
class Column:
    """One district's schedule, with the timing of upgrades that its payments rely on."""

    district: int
    timing: Timing
    point: Floats
    payments_keur: float
    last_used: int = 0


@dataclass(frozen=True)
class Mix:
    """The master's solution and prices."""

    value: float
    columns: list[list[tuple[Column, float]]]
    """[district]: the columns in use, with their weights."""
    built: Floats
    """[upgrade, year]: the share built in each year, and last the share never built."""
    overdraft_keur: float
    budget_price: Floats
    region_price: Floats
    district_price: Floats
    reliance_price: list[Floats]
    """[district][its upgrade, year]: the price of relying on the upgrade from that year on."""


class Master:
    """Budgets may be overdrawn at a price, so one column a district makes the LP feasible."""

    _scope: Scope

    def __init__(self, model: Model) -> None:
        self._model = model
        self._solves = 0
        self._build([])

    def add(self, column: Column) -> bool:
        """Add a column, or let a known one back in. False if the LP had it already."""
        key = (column.district, column.timing, column.point.round(9).tobytes())
        if key in self._index:
            return self._allow(self._index[key], True)
        model = self._model
        district = column.district
        variable = self._solver.NumVar(0.0, np.inf, "")
        spend = yearly(column.point[: model.num_years])
        profit = column.payments_keur - float(model.discount @ spend)
        self._objective.SetCoefficient(variable, profit - self._idle_keur[district])
        self._choices[district].SetCoefficient(variable, 1.0)
        for year, amount in enumerate(spend.tolist()):
            for region in (None, int(model.region_of[district])):
                if amount > _MIN_SPEND_KEUR and (row := self._budgets.get((region, year))):
                    row.SetCoefficient(variable, amount)
        for place, first in enumerate(column.timing):
            for year, row in self._reliances[district][place].items():
                if year >= first:
                    row.SetCoefficient(variable, 1.0)
        column.last_used = self._solves
        self._index[key] = len(self._columns)
        self._of_district[district].append(len(self._columns))
        self._columns.append(column)
        self._variables.append(variable)
        self._is_allowed.append(True)
        return True

    def restrict(self, scope: Scope) -> list[int]:
        """Keep to a scope, and return the districts that it leaves without a column."""
        self._drop_stale_columns()
        model = self._model
        before = self._scope
        changed = {
            d
            for d in (*scope.boxes, *before.boxes)
            if scope.boxes.get(d) is not before.boxes.get(d)
        }
        moved = (scope.earliest != before.earliest) | (scope.latest != before.latest)
        for upgrade in np.flatnonzero(moved).tolist():
            changed.update(model.districts_of[upgrade])
            allowed = scope.years(model, upgrade)
            for year, variable in self._builds[upgrade].items():
                variable.SetUb(np.inf if year in allowed else 0.0)
        self._scope = scope
        for district in changed:
            for index in self._of_district[district]:
                self._allow(index, self._is_within(self._columns[index], scope))
        is_allowed = self._is_allowed.__getitem__
        return [d for d in model.districts if not any(map(is_allowed, self._of_district[d]))]

    def set_overdraft_price(self, price: float) -> None:
        for variable in self._overdrafts:
            self._objective.SetCoefficient(variable, -price)

    def solve(self) -> Mix | None:
        """None if time runs out or the solver breaks down; the node then keeps its last bound."""
        self._solver.SetTimeLimit(1 + int(1000 * min(self._model.run.time_left, _MAX_SECONDS)))
        if self._solver.Solve() != pywraplp.Solver.OPTIMAL:
            self._solver.SetSolverSpecificParametersAsString("")
            status = self._solver.Solve()
            self._solver.SetSolverSpecificParametersAsString("use_preprocessing: false")
            if status != pywraplp.Solver.OPTIMAL:
                return None
        self._solves += 1
        response = linear_solver_pb2.MPSolutionResponse()
        self._solver.FillSolutionResponseProto(response)
        values = np.array(response.variable_value)
        duals = np.array(response.dual_value)
        return self._mix(response.objective_value, values, duals)

    def _mix(self, objective: float, values: Floats, duals: Floats) -> Mix:
        model = self._model
        weights = values[len(values) - len(self._columns) :]
        columns: list[list[tuple[Column, float]]] = [[] for _ in model.districts]
        for index in np.flatnonzero(weights > _MIN_WEIGHT).tolist():
            column = self._columns[index]
            column.last_used = self._solves
            columns[column.district].append((column, float(weights[index])))
        # Index -1 stands for a row or variable that does not exist.
        values = np.append(values, 0.0)
        prices = np.append(duals.clip(0.0), 0.0)
        return Mix(
            value=objective + float(self._idle_keur.sum()) - model.sunk_keur,
            columns=columns,
            built=values[self._build_index],
            overdraft_keur=float(values[: len(self._overdrafts)].sum()),
            budget_price=prices[self._budget_index[-1]],
            region_price=prices[self._budget_index[:-1]],
            district_price=duals[: len(columns)] + self._idle_keur,
            reliance_price=[
                prices[rows][:, ::-1].cumsum(axis=1)[:, ::-1] if len(rows) else rows
                for rows in self._reliance_index
            ],
        )

    def _build(self, columns: list[Column]) -> None:
        model = self._model
        self._solver = pywraplp.Solver.CreateSolver("GLOP")
        # Without presolve, each solve starts from the last basis.
        self._solver.SetSolverSpecificParametersAsString("use_preprocessing: false")
        self._objective = self._solver.Objective()
        self._objective.SetMaximization()
        # Measuring from doing nothing keeps the objective's coefficients small.
        self._idle_keur = model.idle_keur
        self._choices = [self._solver.Constraint(1.0, 1.0) for _ in model.districts]
        self._define_budgets()
        self._define_upgrades()
        self._define_reliances()
        self._scope = Scope.everything(model)
        self._columns: list[Column] = []
        self._variables: list[Any] = []
        self._is_allowed: list[bool] = []
        self._index: dict[tuple[int, Timing, bytes], int] = {}
        self._of_district: list[list[int]] = [[] for _ in model.districts]
        for column in columns:
            last_used = column.last_used
            self.add(column)
            column.last_used = last_used

    def _define_budgets(self) -> None:
        model = self._model
        limits = np.vstack([model.region_budget_keur, model.budget_keur])
        self._budgets: dict[tuple[int | None, int], Any] = {}
        self._budget_index = np.full(limits.shape, -1)
        self._overdrafts = []
        for place, year in np.argwhere(np.isfinite(limits)).tolist():
            row = self._solver.Constraint(-np.inf, float(limits[place, year]))
            self._overdrafts.append(self._solver.NumVar(0.0, np.inf, ""))
            row.SetCoefficient(self._overdrafts[-1], -1.0)
            self._budgets[None if place == len(limits) - 1 else place, year] = row
            self._budget_index[place, year] = row.index()

    def _define_upgrades(self) -> None:
        model = self._model
        self._builds: list[dict[int, Any]] = []
        self._build_index = np.full((len(model.cost_keur), model.never + 1), -1)
        for upgrade, cost in enumerate(model.cost_keur.tolist()):
            years = model.options[upgrade]
            self._builds.append({year: self._solver.NumVar(0.0, np.inf, "") for year in years})
            once = self._solver.Constraint(1.0, 1.0)
            for year, variable in self._builds[-1].items():
                self._build_index[upgrade, year] = variable.index()
                once.SetCoefficient(variable, 1.0)
                if year < model.never:
                    self._objective.SetCoefficient(variable, -cost * model.discount[year])
                if row := self._budgets.get((None, year)):
                    row.SetCoefficient(variable, cost)

    def _define_reliances(self) -> None:
        """By any year, a district relies on no more of an upgrade than has been built."""
        model = self._model
        self._reliances: list[list[dict[int, Any]]] = []
        self._reliance_index: list[Any] = []
        for upgrades in model.upgrades_of:
            self._reliances.append([{} for _ in upgrades])
            self._reliance_index.append(np.full((len(upgrades), model.never + 1), -1))
            for place, upgrade in enumerate(upgrades):
                for year in model.building_years[upgrade]:
                    row = self._reliances[-1][place][year] = self._solver.Constraint(-np.inf, 0.0)
                    self._reliance_index[-1][place, year] = row.index()
                    for built_in, variable in self._builds[upgrade].items():
                        if built_in <= year:
                            row.SetCoefficient(variable, -1.0)

    def _allow(self, index: int, is_allowed: bool) -> bool:
        changes = self._is_allowed[index] != is_allowed
        if changes:
            self._is_allowed[index] = is_allowed
            self._variables[index].SetUb(np.inf if is_allowed else 0.0)
        return changes

    def _is_within(self, column: Column, scope: Scope) -> bool:
        model = self._model
        for upgrade, year in zip(model.upgrades_of[column.district], column.timing, strict=True):
            if not scope.earliest[upgrade] <= year <= scope.latest[upgrade]:
                return False
        if (box := scope.boxes.get(column.district)) is None:
            return True
        outside = np.maximum(box[0] - column.point, column.point - box[1])
        years = model.num_years
        return bool(outside[:years].max() <= SLACK_KEUR and (outside[years:] <= NEAR_MIN).all())

    def _drop_stale_columns(self) -> None:
        kept = _KEPT_COLUMNS + _KEPT_A_DISTRICT * len(self._model.districts)
        if len(self._columns) > 2 * kept:
            self._build(sorted(self._columns, key=lambda column: -column.last_used)[:kept])
