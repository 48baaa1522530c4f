"""Linear and mixed-integer models as arrays, solved through OR-Tools' MathOpt."""

import contextlib
import dataclasses
import datetime
import math
import time
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from ortools.math_opt import (
    callback_pb2,
    model_parameters_pb2,
    model_pb2,
    model_update_pb2,
    parameters_pb2,
)
from ortools.math_opt import result_pb2 as reasons
from ortools.math_opt.core.python import solver as mathopt_core
from scipy import sparse

from gridwright.problems.arrays import Floats, Ints
from gridwright.problems.numerics.quiet import without_c_output
from gridwright.problems.numerics.scaling import ScaledRows, cost_factor, scale_rows

_SOLVERS = {
    "highs": parameters_pb2.SOLVER_TYPE_HIGHS,
    "scip": parameters_pb2.SOLVER_TYPE_GSCIP,
    "cp-sat": parameters_pb2.SOLVER_TYPE_CP_SAT,
    "glop": parameters_pb2.SOLVER_TYPE_GLOP,
}
WITHOUT_PRESOLVE: dict[str, dict[str, bool | int | float | str]] = {
    "highs": {"presolve": "off"},
    "scip": {"presolving/maxrounds": 0},
    "cp-sat": {"cp_model_presolve": False},
    "glop": {"use_preprocessing": False},
}
_STAND_IN = {"highs": "scip", "scip": "highs"}
_BREAKDOWN = (
    "the solver broke down on this instance's numbers; look for amounts that are many orders of "
    "magnitude apart, and leave a limit blank where there is none"
)
Status = Literal["optimal", "feasible", "infeasible", "unknown"]
_STATUS: dict[int, Status] = {
    reasons.TERMINATION_REASON_OPTIMAL: "optimal",
    reasons.TERMINATION_REASON_FEASIBLE: "feasible",
    reasons.TERMINATION_REASON_INFEASIBLE: "infeasible",
}
_MIN_TIME_LIMIT_SECONDS = 1e-3
"""A solver is given at least this, since the time that is left may be 0 or less."""
_DEFAULT_GAP = 1e-7
"""Solvers' own defaults stop too early for their bound to prove a plan optimal."""


class SolverError(RuntimeError):
    """The solver refused the model or broke down. Its own words are the exception's cause."""


class LinearModel:
    """Minimise (or maximise) cost . x + offset, with bounds on x and on rows of a sparse matrix.

    `lower`, `upper`, `cost` and `integer` are arrays over the variables, and may be changed
    between solves.
    """

    def __init__(self, *, maximise: bool = False) -> None:
        self.maximise = maximise
        self.offset = 0.0
        self.lower: Floats = np.empty(0)
        self.upper: Floats = np.empty(0)
        self.cost: Floats = np.empty(0)
        self.integer = np.empty(0, dtype=np.bool_)
        self.num_rows = 0
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._row_bounds: list[Floats] = []

    @property
    def num_variables(self) -> int:
        return len(self.cost)

    def add_variables(
        self,
        count: int,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
        cost: ArrayLike = 0.0,
        *,
        integer: ArrayLike = False,
    ) -> Ints:
        """Add a block of variables and return their indices."""
        first = self.num_variables
        self.lower = np.append(self.lower, np.broadcast_to(lower, count))
        self.upper = np.append(self.upper, np.broadcast_to(upper, count))
        self.cost = np.append(self.cost, np.broadcast_to(cost, count))
        self.integer = np.append(self.integer, np.broadcast_to(integer, count))
        return np.arange(first, first + count)

    def add_row(
        self,
        variables: ArrayLike,
        coefficients: ArrayLike,
        lower: float = -math.inf,
        upper: float = math.inf,
    ) -> int:
        """Add lower <= coefficients . x[variables] <= upper, and return the row's index."""
        return int(self.add_rows(1, 0, variables, coefficients, lower, upper)[0])

    def add_rows(
        self,
        count: int,
        rows: ArrayLike,
        variables: ArrayLike,
        coefficients: ArrayLike,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
    ) -> Ints:
        """Add a block of rows, numbered from 0 in `rows`, and return their indices.

        `rows`, `variables` and `coefficients` are broadcast together; repeated entries add up.
        """
        first = self.num_rows
        row, column, value = np.broadcast_arrays(rows, variables, coefficients)
        self._entries.append(
            (
                row.ravel().astype(np.int64) + first,
                column.ravel().astype(np.int64),
                value.ravel().astype(np.float64),
            )
        )
        bounds = np.empty((2, count))
        bounds[0], bounds[1] = lower, upper
        self._row_bounds.append(bounds)
        self.num_rows += count
        return np.arange(first, first + count)

    def matrix(self) -> tuple[Any, Floats, Floats]:
        """The rows as a CSR matrix, with their lower and upper bounds."""
        shape = (self.num_rows, self.num_variables)
        if not self._entries:
            return sparse.csr_array(shape), np.empty(0), np.empty(0)
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        bounds = np.concatenate(self._row_bounds, axis=1)
        self._entries = [(row, column, value)]
        self._row_bounds = [bounds]
        matrix = sparse.csr_array((value, (row, column)), shape=shape)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix, bounds[0], bounds[1]

    def dual_bound(self, duals: Floats) -> float:
        """The Lagrangian bound at these prices of the rows.

        It holds however inexact the prices are, so it rests on no tolerance of a solver. It is
        infinite if a variable without a limit looks profitable.
        """
        matrix, lower, upper = self.matrix()
        sign = 1.0 if self.maximise else -1.0
        limits = np.where(sign * duals > 0, upper, lower)
        is_priced = np.isfinite(limits)
        reduced = self.cost - (duals * is_priced) @ matrix
        ends = np.where(sign * reduced > 0, self.upper, self.lower)
        rows = duals[is_priced] @ limits[is_priced]
        return float(self.offset + rows + reduced[reduced != 0] @ ends[reduced != 0])


@dataclass(frozen=True)
class Options:
    """How to solve. `native` holds HiGHS options, SCIP parameters or CP-SAT fields by name."""

    solver: str = "highs"
    time_limit: float = math.inf
    relative_gap: float = _DEFAULT_GAP
    absolute_gap: float | None = None
    node_limit: int | None = None
    seed: int = 0
    threads: int = 1
    """For CP-SAT. HiGHS keeps one thread pool for the process, so it always runs on one."""
    relax: bool = False
    """Ignore integrality."""
    hint: tuple[Ints, Floats] | None = None
    """Variables, in rising order, and their values in a known solution."""
    native: dict[str, bool | int | float | str] = field(default_factory=dict)


@dataclass(frozen=True)
class Solution:
    """`values` is None without a solution; duals and reduced costs come with an LP's optimum."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    values: Floats | None = None
    duals: Floats | None = None
    reduced_costs: Floats | None = None


def solve(model: LinearModel, options: Options) -> Solution:
    """Solve within the time limit. The GIL is released, but nothing interrupts the solver.

    The solver sees the model scaled, and the solution is in the model's own units. A solver that
    breaks down gets a second try, without the hint and without presolve. After that, a MILP goes
    from HiGHS to SCIP or the other way.
    """
    started = time.monotonic()
    factor = cost_factor(model.cost, _continuous_span(model))
    rows = scale_rows(model.matrix(), model.lower, model.upper)
    message = _model_message(model, rows, factor, options.relax)
    if options.absolute_gap is not None:
        options = dataclasses.replace(options, absolute_gap=options.absolute_gap * factor)

    def attempt(each: Options) -> Solution:
        left = options.time_limit - (time.monotonic() - started)
        with without_c_output():
            result = _call(message, dataclasses.replace(each, time_limit=left))
        return _solution(result, rows.factor, factor)

    *earlier, last = _attempts(options, is_mixed=bool(model.integer.any()) and not options.relax)
    for each in earlier:
        with contextlib.suppress(SolverError):
            return attempt(each)
    return attempt(last)


class WarmLp:
    """GLOP for a series of LPs of one shape. Each starts from the basis of the one before.

    Unlike `solve`, it does not scale the model, since that would change rows between solves.
    """

    def __init__(self, *, with_duals: bool = True) -> None:
        self._solver: Any = None
        self._last: tuple[Any, ...] = ()
        self._rows_of: tuple[LinearModel, int, int] | None = None
        native: dict[str, Any] = {"use_dual_simplex": True, "use_preprocessing": False}
        self._parameters = _parameters(Options("glop", native=native))
        self._wanted = model_parameters_pb2.ModelSolveParametersProto()
        if not with_duals:
            self._wanted.dual_values_filter.filter_by_ids = True
            self._wanted.reduced_costs_filter.filter_by_ids = True

    def solve(self, model: LinearModel) -> Solution:
        # Rows can only be added to a model, so one of the same size still has the same.
        rows_of = model, model.num_rows, model.num_variables
        is_same = bool(self._last) and rows_of == self._rows_of
        matrix, lower, upper = self._last[:3] if is_same else model.matrix()
        data = (matrix, lower, upper, model.lower.copy(), model.upper.copy(), model.cost.copy())
        try:
            if not self._last or not self._solver.update(self._changes(model, data)):
                rows = ScaledRows(matrix, lower, upper, np.ones(1))
                message = _model_message(model, rows, 1.0, True)
                first = parameters_pb2.SolverInitializerProto()
                self._solver = mathopt_core.new(_SOLVERS["glop"], message, first)
            self._last = data
            self._rows_of = rows_of
            callbacks = callback_pb2.CallbackRegistrationProto()
            result = self._solver.solve(self._parameters, self._wanted, None, callbacks, None, None)
        except Exception as error:  # OR-Tools raises a type that it does not export.
            self._last = ()
            raise SolverError(_BREAKDOWN) from error
        return _solution(result, np.ones(1), 1.0)

    def _changes(self, model: LinearModel, data: tuple[Any, ...]) -> Any:
        def changed(part: int) -> dict[str, list[float]]:
            ids = np.flatnonzero(data[part] != self._last[part])
            return {"ids": ids.tolist(), "values": data[part][ids].tolist()}

        rows = columns = np.empty(0, dtype=np.int64)
        if data[0] is not self._last[0]:
            rows, columns = (data[0] != self._last[0]).nonzero()
        return model_update_pb2.ModelUpdateProto(
            linear_constraint_matrix_updates={
                "row_ids": rows.tolist(),
                "column_ids": columns.tolist(),
                "coefficients": data[0][rows, columns].tolist() if len(rows) else [],
            },
            linear_constraint_updates={"lower_bounds": changed(1), "upper_bounds": changed(2)},
            variable_updates={"lower_bounds": changed(3), "upper_bounds": changed(4)},
            objective_updates={"offset_update": model.offset, "linear_coefficients": changed(5)},
        )


def _attempts(options: Options, *, is_mixed: bool) -> list[Options]:
    native = options.native | WITHOUT_PRESOLVE[options.solver]
    attempts = [options, dataclasses.replace(options, hint=None, native=native)]
    if is_mixed and (other := _STAND_IN.get(options.solver)):
        plain = WITHOUT_PRESOLVE[other]
        attempts.append(dataclasses.replace(options, solver=other, hint=None, native=plain))
    return attempts


def _continuous_span(model: LinearModel) -> float:
    """The widest finite range of a continuous variable in a mixed model."""
    spans = (model.upper - model.lower)[~model.integer]
    return float(spans[np.isfinite(spans)].max(initial=0.0)) if model.integer.any() else 0.0


def _call(message: Any, options: Options) -> Any:
    solver = _SOLVERS[options.solver]
    parameters = _parameters(options)
    hints = model_parameters_pb2.ModelSolveParametersProto()
    if options.hint is not None:
        hint = hints.solution_hints.add().variable_values
        hint.ids.extend(options.hint[0].tolist())
        hint.values.extend(options.hint[1].tolist())
    try:
        return mathopt_core.solve(
            message,
            solver,
            parameters_pb2.SolverInitializerProto(),
            parameters,
            hints,
            None,
            callback_pb2.CallbackRegistrationProto(),
            None,
            None,
        )
    except Exception as error:  # OR-Tools raises a type that it does not export.
        raise SolverError(_BREAKDOWN) from error


def _model_message(model: LinearModel, rows: ScaledRows, factor: float, relax: bool) -> Any:
    entries = rows.matrix.tocoo()
    cost = model.cost * factor
    priced = np.flatnonzero(model.cost)
    return model_pb2.ModelProto(
        variables={
            "ids": range(model.num_variables),
            "lower_bounds": model.lower.tolist(),
            "upper_bounds": model.upper.tolist(),
            "integers": (model.integer & (not relax)).tolist(),
        },
        objective={
            "maximize": model.maximise,
            "offset": model.offset * factor,
            "linear_coefficients": {"ids": priced.tolist(), "values": cost[priced].tolist()},
        },
        linear_constraints={
            "ids": range(model.num_rows),
            "lower_bounds": rows.lower.tolist(),
            "upper_bounds": rows.upper.tolist(),
        },
        linear_constraint_matrix={
            "row_ids": entries.row.tolist(),
            "column_ids": entries.col.tolist(),
            "coefficients": entries.data.tolist(),
        },
    )


def _parameters(options: Options) -> Any:
    message = parameters_pb2.SolveParametersProto(random_seed=options.seed % (2**31 - 1))
    if math.isfinite(options.time_limit):
        message.time_limit.FromTimedelta(
            datetime.timedelta(seconds=max(options.time_limit, _MIN_TIME_LIMIT_SECONDS))
        )
    if options.solver != "glop":
        message.relative_gap_tolerance = options.relative_gap
        if options.absolute_gap is not None:
            message.absolute_gap_tolerance = options.absolute_gap
    if options.node_limit is not None:
        message.node_limit = options.node_limit
    if options.solver == "highs":
        names = {bool: "bool", int: "int", float: "double", str: "string"}
        for name, value in ({"threads": 1} | options.native).items():
            getattr(message.highs, f"{names[type(value)]}_options")[name] = value
    elif options.solver == "scip":
        names = {bool: "bool", int: "int", float: "real", str: "char"}
        for name, value in options.native.items():
            getattr(message.gscip, f"{names[type(value)]}_params")[name] = value
    elif options.solver == "cp-sat":
        fields = {"num_workers": options.threads, "catch_sigint_signal": False} | options.native
        message.cp_sat.MergeFrom(type(message.cp_sat)(**fields))
    else:
        message.glop.MergeFrom(type(message.glop)(**options.native))
    return message


def _solution(result: Any, row_factor: Floats, factor: float) -> Solution:
    status = _STATUS.get(result.termination.reason, "unknown")
    dual_bound = result.termination.objective_bounds.dual_bound / factor
    trusted = status != "unknown" or (
        result.termination.reason == reasons.TERMINATION_REASON_NO_SOLUTION_FOUND
    )
    bound = dual_bound if trusted and math.isfinite(dual_bound) else None
    if status not in ("optimal", "feasible"):
        return Solution(status, bound=bound)
    primal = result.solutions[0].primal_solution
    dual = result.solutions[0].dual_solution
    has_duals = result.solutions[0].HasField("dual_solution")
    return Solution(
        status,
        primal.objective_value / factor,
        bound,
        np.array(primal.variable_values.values[:]),
        np.array(dual.dual_values.values) * row_factor / factor if has_duals else None,
        np.array(dual.reduced_costs.values) / factor if has_duals else None,
    )
