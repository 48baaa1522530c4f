"""`why`: solve again with one decision reversed, and say what that costs."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridwright.engine import Engine, SolveOptions, TypedChanges, Watch, engine_for
from gridwright.engine.requests import InstanceSource, from_keywords
from gridwright.problems.changes.keys import key_text, parse_key
from gridwright.problems.changes.pins import key_fault, pin_text
from gridwright.problems.decisions import Decisions
from gridwright.problems.display import Section, format_value
from gridwright.problems.loading import Case
from gridwright.problems.optimality import Optimality
from gridwright.problems.result import plain
from gridwright.problems.studying import is_study
from gridwright.report import Page
from gridwright.report.results import is_nearly_optimal
from gridwright.runner.limits import DEFAULT_TIME_LIMIT
from gridwright.solution import Solution
from gridwright.tables import Cell, InputError, Rows, format_cell
from gridwright.tables.findings import quote
from gridwright.whatif import files, pages
from gridwright.whatif.differences import (
    Change,
    changes_section,
    count_changes,
    decision_changes,
    figures_section,
)
from gridwright.whatif.results import (
    AMOUNT_TOLERANCE,
    ResultSource,
    objective_of,
    open_result,
    with_period,
)

if TYPE_CHECKING:
    from gridwright.client import Client

_SIDES = ("Plan", "Alternative")


@dataclass(frozen=True)
class Reversal:
    """A decision of a plan, and the pin that turns it around."""

    key: Mapping[str, str]
    name: str
    chosen: bool
    """Whether the plan takes the decision. If so the pin forbids it, and else forces it."""
    pin: str
    solution: Solution

    @property
    def case(self) -> Case[Any, Any]:
        """The instance with the pin, whose best plan is the alternative."""
        return self.solution.case.with_changes(TypedChanges(pins=[self.pin], is_exact=True))


@dataclass(frozen=True, repr=False)
class Why:
    """A plan beside the best that was found with one of its decisions reversed.

    A loss is in the objective's unit, and above 0 where the reversal makes the plan worse.
    """

    reversal: Reversal
    base: Solution
    alternative: Solution
    changes: Sequence[Change]

    def __repr__(self) -> str:
        return f"<Why: {self.answer}>"

    @property
    def loss(self) -> float | None:
        """Between the two plans; None if there is no alternative."""
        return self._worsening(self.base.result.objective, objective_of(self.alternative))

    @property
    def loss_low(self) -> float | None:
        """The loss if the alternative reached its bound; None if it has no bound."""
        if self.alternative.result.status == "infeasible":
            return None
        # The pin only removes plans, so the first bound holds for the alternative too.
        bounds = (self.alternative.result.bound, self.base.result.bound)
        losses = [self._worsening(self.base.result.objective, bound) for bound in bounds]
        return max((loss for loss in losses if loss is not None), default=None)

    @property
    def loss_high(self) -> float | None:
        """The loss if the first plan reached its bound; None if it has no bound."""
        return self._worsening(self.base.result.bound, objective_of(self.alternative))

    @property
    def answer(self) -> str:
        """Why the decision was taken or was not, in a few sentences."""
        return " ".join(self._sentences())

    def to_json(self) -> dict[str, Any]:
        """What `why --json` prints."""
        result = self.alternative.result
        content = {
            "key": self.reversal.key,
            "chosen": self.reversal.chosen,
            "objective": self.base.result.objective,
            "alternative": objective_of(self.alternative),
            "loss": self.loss,
            "loss_low": self.loss_low,
            "loss_high": self.loss_high,
            "changes": self.changes,
            "name": self.reversal.name,
            "pin": self.reversal.pin,
            "status": result.status,
            "conflicts": result.violations if result.status == "infeasible" else [],
            "message": self.answer,
            "warnings": [*pages.input_warnings([self.base, self.alternative]), *self._notes()],
        }
        return dict(plain(content))

    def page(self) -> Page:
        """The report, which `report.render` turns into HTML."""
        both = dict(zip(_SIDES, (self.base, self.alternative), strict=True))
        result = self.alternative.result
        conflicts = [[conflict.message] for conflict in result.violations]
        has_conflicts = result.status == "infeasible" and bool(conflicts)
        sections = [
            *([Section("What conflicts", [Rows(["Rule"], conflicts)])] if has_conflicts else []),
            *changes_section(self.base, self.changes, _SIDES),
            *figures_section(self.base, self.alternative, _SIDES),
            pages.runs_section(both),
        ]
        title = f"Why {'' if self.reversal.chosen else 'not '}{self.reversal.name}?"
        return pages.page(title, self._sentences(), [*both.values()], self._notes(), sections)

    def write(self, out: str | os.PathLike[str], *, with_report: bool = True) -> list[Path]:
        """Write why.json, report.html and the result folder `alternative`; return the paths."""
        page = self.page() if with_report else None
        folders = {files.ALTERNATIVE: self.alternative}
        return files.write(Path(out), {"why.json": self.to_json()}, page, self.base, folders)

    def _sentences(self) -> list[str]:
        chosen, result = self.reversal.chosen, self.alternative.result
        state = f"{self.reversal.name} is {'in' if chosen else 'not in'} the plan."
        reversed_ = "without it" if chosen else "with it"
        before, after = self.base.result.objective, objective_of(self.alternative)
        if result.status == "infeasible":
            cause = result.message.rstrip(".")
            return [f"{state} No plan {reversed_} keeps every rule: {cause}."]
        if before is None or after is None:
            return [f"{state} No plan {reversed_} was found, though one may exist."]
        label = pages.objective_label(self.base)
        label = label[0].lower() + label[1:] if label[1:2].islower() else label
        if Optimality(self.base.case.problem, self.base.case.instance).agrees(before, after):
            effect = f"A plan {reversed_} is just as good: {label} stays at {format_value(after)}."
        else:
            is_best = result.status == "optimal" and not is_nearly_optimal(result)
            found = "" if is_best else " that was found"
            effect = (
                f"The best plan {reversed_}{found} is {format_value(abs(after - before))} "
                f"{'worse' if (self.loss or 0) > 0 else 'better'}: {label} goes from "
                f"{format_value(before)} to {format_value(after)}."
            )
        return [f"{state} {effect}", self._certainty(), count_changes(self.changes)]

    def _worsening(self, before: float | None, after: float | None) -> float | None:
        if before is None or after is None:
            return None
        return after - before if self.base.case.problem.sense == "min" else before - after

    def _certainty(self) -> str:
        if is_study(self.base.result):
            title = self.base.case.problem.study_title
            return f"But that plan has had no {title}, which may be what decided this."
        low, high = self.loss_low, self.loss_high
        is_proven = self.base.result.status == self.alternative.result.status == "optimal"
        if is_proven and (low is None or high is None or self._is_one_figure(low, high)):
            return "Both plans are proven optimal."
        if low is None:
            return "No bound says how far either plan is from the best, so the true loss is open."
        if low <= 0:
            at_most = "" if high is None else f", and it costs at most {format_value(high)}"
            return f"By the bounds, the reversal may cost nothing{at_most}."
        if high is None:
            return f"By the bounds, the true loss is at least {format_value(low)}."
        span = f"{format_value(low)} and {format_value(high)}"
        return f"By the bounds, the true loss lies between {span}."

    def _is_one_figure(self, low: float, high: float) -> bool:
        """An optimal plan may be short of its bound by the problem's tolerance."""
        rule = Optimality(self.base.case.problem, self.base.case.instance)
        rounding = rule.rounding(self.base.result.objective or 0.0)
        return high - low <= rounding or format_value(low) == format_value(high)

    def _notes(self) -> list[str]:
        return pages.notes({"the plan": self.base, "the alternative": self.alternative})


def reversal(solution: Solution, key: str | Mapping[str, Cell]) -> Reversal:
    """What to solve in order to question a decision. `key` is a mapping, or as it is typed."""
    case, result = solution.case, solution.result
    if not result.is_feasible:
        raise InputError(f"that result has no feasible plan to question; it is {result.status}")
    decisions = case.problem.decisions(case.instance)
    text = key if isinstance(key, str) else key_text({c: format_cell(v) for c, v in key.items()})
    try:
        given = parse_key(text, decisions.keys)
    except ValueError as error:
        raise InputError(f"the key {quote(text)}: {error}") from None
    cells = {column: given[column] for column in decisions.keys if given.get(column)}
    members = decisions.matching(cells)
    amounts = case.problem.choices(case.instance, solution.plan).amount[members]
    chosen = bool(amounts.sum() > AMOUNT_TOLERANCE)
    if fault := key_fault(decisions, cells, several=chosen):
        raise InputError(fault)
    names = {decisions.names[member] for member in members.tolist()}
    name = with_period(names.pop(), cells, decisions) if len(names) == 1 else key_text(cells)
    return Reversal(cells, name, chosen, deciding_pin(decisions, cells, not chosen), solution)


def deciding_pin(decisions: Decisions, key: Mapping[str, str], is_taken: bool) -> str:
    """The pin that forces a decision in if `is_taken`, and else forbids it."""
    if not is_taken:
        return pin_text({**key, "max": 0})
    # Where less than one unit is allowed, as with a small sum of money, all of it is forced.
    allowed = float(decisions.max_amount[decisions.matching(key)].sum())
    return pin_text({**key, "min": allowed if 0 < allowed < 1 else 1})


def explain(solution: Solution, key: str | Mapping[str, Cell], alternative: Solution) -> Why:
    """Conclude from a solution of `reversal(solution, key).case`."""
    question = reversal(solution, key)
    if alternative.case.tables.message != question.case.tables.message:
        raise InputError(f"the alternative must solve the same inputs with --pin {question.pin}")
    return Why(question, solution, alternative, decision_changes(solution, alternative))


def why(
    result: ResultSource,
    key: str | Mapping[str, Cell],
    *,
    client: "Client | None" = None,
    instance: InstanceSource | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    **options: Any,
) -> Why:
    """Ask why a plan takes a decision, or does not, by solving again from it.

    `result` is a solution, a result folder or, with `client`, a job. `instance` is for a folder
    that does not keep its own. The time limit and seed are the result's unless given. Further
    `options` go to `solve`, which runs through `client` if there is one.
    """
    engine = engine_for(client)
    base = open_result(result, engine, instance)
    search, watch = from_keywords(options | limits_of(base, time_limit, seed))
    return solve_reversal(engine, reversal(base, key), search, watch)


def limits_of(base: Solution, time_limit: float | None, seed: int | None) -> dict[str, Any]:
    """The time limit and seed for a question: those of its result, unless others are given."""
    if time_limit is None:
        of_search = None if is_study(base.result) else base.result.time_limit
        time_limit = of_search or DEFAULT_TIME_LIMIT
    return {"time_limit": time_limit, "seed": base.result.seed if seed is None else seed}


def solve_reversal(engine: Engine, question: Reversal, options: SolveOptions, watch: Watch) -> Why:
    """Solve again, from the plan that is questioned."""
    base = question.solution
    alternative = engine.solve(options.on(question.case, start=base), watch)
    return Why(question, base, alternative, decision_changes(base, alternative))
