"""How the algorithms begin: with a plan that keeps commitments and pins, or the rounded LP."""

import math
from collections.abc import Callable

import numpy as np

from gridwright import problems
from gridwright.problems.arrays import Flags, Floats
from gridwright.problems.changes.keys import key_text
from gridwright.problems.loading import load
from gridwright.problems.portfolio.evaluator import evaluate
from gridwright.problems.portfolio.formulation import MAX_WHOLE_UNITS, Formulation, Label
from gridwright.problems.portfolio.instance import Plan
from gridwright.sdk import Run, Violation, milp
from gridwright_plugins.portfolio._shared.proof import solve_exactly
from gridwright_plugins.portfolio._shared.working_plan import PlanBuilder, WorkingPlan, fill

_WORDS = {
    "min_units": "the units of {0} committed for {1}",
    "max_units": "the cap on {0} in {1}",
    "budget": "the {1} budget of {0}",
    "goal": "the goal of {0}",
    "market": "the market of {0}",
    "dependency": "the need of {0} for {1} by {2}",
}


def offer_minimal_plan(builder: PlanBuilder, run: Run[Plan]) -> bool:
    """Offer a plan that just keeps the commitments and pins. False if there is none, and why."""
    formulation = builder.formulation
    instance = builder.instance
    if evaluate(instance, minimal := builder.plan(formulation.lower)).is_feasible:
        run.offer(minimal)
    if run.best_plan is not None:
        return True
    # The rules that a conflict may name: commitments, the caps of pinned actions, and the rows.
    committed = np.flatnonzero(instance.min_units)
    is_pinned = np.zeros(len(formulation.lower), np.bool_)
    for pin in instance.pins:
        is_pinned[pin.members] |= pin.min > 0
    capped = np.flatnonzero(is_pinned & np.isfinite(instance.max_units.ravel()))
    labels: list[Label] = [
        (code, instance.actions[action], str(instance.years[year]))
        for code, columns in (("min_units", committed), ("max_units", capped))
        for action, year in (divmod(column, instance.num_years) for column in columns.tolist())
    ] + formulation.labels

    def is_infeasible(kept: Flags) -> bool:
        commitments, caps, rows = np.split(kept, np.cumsum([len(committed), len(capped)]))
        lower, upper = np.zeros(len(is_pinned)), instance.max_units.ravel().copy()
        lower[committed] = instance.min_units.ravel()[committed] * commitments
        upper[capped[~caps]] = np.inf
        return _is_infeasible(builder, lower, upper, rows, run)

    if not is_infeasible(np.ones(len(labels), np.bool_)):
        return True
    named = [
        labels[rule] for rule in np.flatnonzero(_minimal_conflict(len(labels), is_infeasible, run))
    ]
    conflicts = [pin.conflict() for pin in instance.pins if ("pin", key_text(pin.key)) in named]
    conflicts += [
        Violation(code, (*ids,), None, _WORDS[code].format(*ids))
        for code, *ids in named
        if code != "pin"
    ]
    run.infeasible("these conflict: " + "; ".join(c.message for c in conflicts[:8]), conflicts)
    return False


def rounded_relaxation(builder: PlanBuilder, run: Run[Plan]) -> WorkingPlan | None:
    """The paper's start: the LP's solution rounded down. The LP's prices give the bound."""
    if not builder.formulation.lower.any():
        run.offer(builder.instance.empty_plan())
    model = builder.formulation.model()
    solution = milp.solve(model, run, milp.Options(relax=True))
    if solution.status == "infeasible":
        offer_minimal_plan(builder, run)
    if solution.duals is not None:
        run.bound(model.dual_bound(solution.duals))
    return None if solution.values is None else builder.round_down(solution.values)


def suits_cp_sat(formulation: Formulation) -> bool:
    """CP-SAT makes unpaid energy whole and caps every variable, which would spoil its bound."""
    return not formulation.instance.has_unpaid_excess and bool(formulation.upper.max() <= 1e7)


def tiny_builder() -> PlanBuilder:
    return PlanBuilder(Formulation(load(problems.get("portfolio"), "example:by-hand").instance))


def tiny_plan() -> WorkingPlan:
    builder = tiny_builder()
    return builder.working_plan(builder.formulation.lower)


def warm() -> None:
    fill(tiny_plan())


def _minimal_conflict(count: int, is_infeasible: Callable[[Flags], bool], run: Run[Plan]) -> Flags:
    """Which of `count` rules, that together admit no plan, are needed for that.

    This is a deletion filter that drops rules in halves, the earlier ones first. `is_infeasible`
    says whether the flagged rules are proven to admit no plan. If time runs out, what is left
    still conflicts, but may hold needless rules.
    """
    kept = np.ones(count, np.bool_)
    groups = [np.arange(count)] if count else []
    while groups and not run.should_stop:
        kept[group := groups.pop()] = False
        if not is_infeasible(kept):
            kept[group] = True
            groups += np.array_split(group, 2)[::-1] if len(group) > 1 else []
    return kept


def _is_infeasible(
    builder: PlanBuilder, lower: Floats, upper: Floats, rows: Flags, run: Run[Plan]
) -> bool:
    """Whether it is proven that no plan within the bounds keeps the rows. One that does is offered.

    Budgets and markets act as rows here, not through the bounds, so that they can be named.
    """
    formulation = builder.formulation
    instance = builder.instance
    # Units beyond those that a commitment, a pin or a dependant needs cannot help.
    needed = lower.reshape(instance.min_units.shape).sum(axis=1)
    for pin in instance.pins:
        needed[pin.members[0] // instance.num_years] += np.ceil(pin.min)
    own = needed.copy()
    for action, requires, ratio, _ in reversed(instance.dependencies):
        needed[requires] = max(needed[requires], own[requires] + np.ceil(ratio * needed[action]))
    upper = np.minimum(upper, needed.repeat(instance.num_years))
    model = milp.LinearModel(maximise=True)
    found = []
    model.add_variables(len(upper), lower, upper, integer=upper <= MAX_WHOLE_UNITS)
    entries = formulation.matrix[np.flatnonzero(rows)].tocoo()
    limits = formulation.limits(upper)[rows]
    weights = entries.data * (upper[entries.col] > 0)
    model.add_rows(len(limits), entries.row, entries.col, weights, upper=limits)

    def take(values: Floats, keeps_rows: bool) -> None:
        if keeps_rows:
            found.append(builder.plan(values))

    proof = solve_exactly(
        builder, model, run, milp.Options(), take=take, is_enough=lambda _: bool(found), rows=rows
    )
    if found and evaluate(instance, found[0]).is_feasible:
        run.offer(found[0])
    return not found and proof.bound == -math.inf
