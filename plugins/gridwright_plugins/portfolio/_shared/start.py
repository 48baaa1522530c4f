"""How the algorithms begin: the proof that commitments cannot be kept, and the rounded LP."""

import numpy as np

from gridwright import problems
from gridwright.problems.arrays import Flags
from gridwright.problems.loading import load
from gridwright.problems.portfolio.formulation import Formulation, Label
from gridwright.problems.portfolio.instance import Plan
from gridwright.sdk import Run, Violation, milp
from gridwright_plugins.portfolio._shared.working_plan import Books, Ledger, fill, forfeited

_WORDS = {
    "min_units": "the units of {0} committed for {1}",
    "budget": "the {1} budget of {0}",
    "goal": "the goal of {0}",
    "market": "the market of {0}",
    "dependency": "the need of {0} for {1} by {2}",
}


def offer_least_plan(books: Books, run: Run[Plan]) -> bool:
    """Offer a plan that just keeps the commitments. False if there is none, with the reason."""
    formulation = books.formulation
    if books.open(formulation.lower).slack.min(initial=0.0) >= 0:
        run.offer(books.plan(formulation.lower))
        return True
    rows, commitments = np.ones(len(formulation.rhs), np.bool_), formulation.lower > 0
    solution = _try_to_keep(formulation, rows, commitments, run)
    if solution.values is not None and (ledger := books.round_down(solution.values)) is not None:
        run.offer(books.plan(ledger.units))
    if solution.status != "infeasible":
        return True
    for kept in (commitments, rows):  # Drop whatever the conflict can do without, in halves.
        groups = [np.flatnonzero(kept)]
        while groups and not run.should_stop:
            kept[group := groups.pop()] = False
            if _try_to_keep(formulation, rows, commitments, run).status != "infeasible":
                kept[group] = True
                groups += np.array_split(group, 2) if len(group) > 1 else []
    instance = books.instance
    labels: list[Label] = [
        ("min_units", instance.actions[action], str(instance.years[year]))
        for action, year in np.argwhere(commitments.reshape(instance.min_units.shape))
    ] + [formulation.labels[row] for row in np.flatnonzero(rows)]
    conflicts = [Violation(code, (*ids,), None, _WORDS[code].format(*ids)) for code, *ids in labels]
    run.infeasible("these conflict: " + "; ".join(c.message for c in conflicts[:8]), conflicts)
    return False


def rounded_relaxation(books: Books, run: Run[Plan]) -> Ledger | None:
    """The paper's start: the LP's solution rounded down. The LP's value is the bound."""
    if not books.formulation.lower.any():
        run.offer(books.instance.empty_plan())
    solution = milp.solve(books.formulation.model(), run, milp.Options(relax=True))
    if solution.status == "infeasible":
        offer_least_plan(books, run)
    if solution.values is None or solution.objective is None:
        return None
    if solution.status == "optimal":
        run.bound(solution.objective)
    return books.round_down(solution.values)


def suits_cp_sat(formulation: Formulation) -> bool:
    """CP-SAT makes unpaid energy whole and caps every variable, which would spoil its bound."""
    return not formulation.instance.has_unpaid_excess and bool(formulation.upper.max() <= 1e7)


def tiny_ledger() -> Ledger:
    books = Books(Formulation(load(problems.get("portfolio"), "example:by-hand").instance))
    return books.open(books.formulation.lower)


def warm() -> None:
    fill(tiny_ledger())
    forfeited(tiny_ledger())


def _try_to_keep(
    formulation: Formulation, rows: Flags, commitments: Flags, run: Run[Plan]
) -> milp.Solution:
    instance = formulation.instance
    is_needed = np.asarray(commitments.reshape(instance.min_units.shape).any(axis=1))
    for need in reversed(instance.dependencies):
        is_needed[need.requires] |= is_needed[need.action]
    # Budgets and markets act as rows here, not through the bounds, so that they can be named.
    upper = np.where(is_needed[:, None], instance.max_units, 0.0).ravel()
    model = milp.LinearModel()
    model.add_variables(len(upper), formulation.lower * commitments, upper, integer=True)
    entries = formulation.matrix[np.flatnonzero(rows)].tocoo()
    limits = formulation.rhs[rows]
    model.add_rows(len(limits), entries.row, entries.col, entries.data, upper=limits)
    return milp.solve(model, run, milp.Options())
