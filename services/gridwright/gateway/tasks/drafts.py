"""Runs that the console starts: from its form, from a decision's buttons, and as a sweep."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, Self

from gridwright import problems, tables, whatif
from gridwright.client import Client
from gridwright.engine import SolveOptions, SolveRequest
from gridwright.gateway.tasks import views
from gridwright.problems.changes.parsed import Changes, Setting, TypedChanges, parse_changes
from gridwright.problems.changes.pins import PinRow
from gridwright.problems.loading import Case
from gridwright.problems.result import Result
from gridwright.report import Page
from gridwright.runner.limits import DEFAULT_TIME_LIMIT
from gridwright.runner.readings import exact_changes
from gridwright.tables import Cell, InputError, ReadOptions, format_cell
from gridwright.v1.jobs_pb2 import Job
from gridwright.whatif import starts
from gridwright.whatif.results import with_period
from gridwright.whatif.reversals import deciding_pin

# The labels in which the console keeps all that it knows of a run.
NAME, BASE, WHY = "name", "base", "why"
SWEEP, TARGET, POINT, VALUE = "sweep", "sweep_target", "sweep_point", "sweep_value"
_MAX_LABEL_LENGTH = 200


@dataclass(frozen=True)
class Draft:
    """A run as the form shows it: a `SolveRequest` whose case has not been loaded yet.

    Its tables are those of the job `base`, or else `instance`.
    """

    instance: str = ""
    base: str = ""
    name: str = ""
    changes: TypedChanges = field(default_factory=TypedChanges)
    """What the user left as it stood is parsed already; the rest is text, with the
    decimal mark that was chosen for the files."""
    search: SolveOptions = field(default_factory=lambda: SolveOptions(algorithm="auto", threads=1))

    @classmethod
    def copy_of(cls, job: Job) -> Self:
        if not job.algorithm:
            raise InputError("this is a simulation; only a solve can be run again with changes")
        changes = parse_changes(exact_changes(job), problems.get(job.problem).instance_message)
        search = SolveOptions(
            algorithm=job.algorithm,
            parameters=dict(job.parameters),
            time_limit=job.time_limit or DEFAULT_TIME_LIMIT,
            threads=job.threads or 1,
            seed=job.seed,
            priority=job.priority,
        )
        name = job.labels.get(NAME, "")
        return cls(base=job.id, name=name, changes=_as_given(changes), search=search)

    def searching(self, **options: Any) -> Self:
        """This draft with other options of its search."""
        return dataclasses.replace(self, search=dataclasses.replace(self.search, **options))


def copy(client: Client, job: Job) -> Draft:
    """As `Draft.copy_of`, with the settings that a result of an earlier release opens with."""
    draft = Draft.copy_of(job)
    return dataclasses.replace(draft, changes=_as_given(_source(client, draft).changes))


def start(client: Client, draft: Draft, once: str) -> str:
    """Queue a run, and return its id. `once` is the same if a form is sent twice."""
    source = _source(client, draft)
    # A setting that was in doubt, and is left as it stood, is in doubt still.
    earlier = {setting: setting for setting in source.changes.settings}
    settings = {
        name: earlier.get(given, given) if isinstance(given, Setting) else given
        for name, given in (draft.changes.settings or {}).items()
    }
    with _typing(source):
        case = source.with_only(dataclasses.replace(draft.changes, settings=settings))
    return client.engine.submit(_request(draft, case, once)).id


def decide(client: Client, job: Job, action: str, index: int, all_periods: bool) -> Draft:
    """The run that forces, forbids or questions one of a job's decisions."""
    solution = client.engine.result(job.id)
    case = solution.case
    decisions = case.problem.decisions(case.instance)
    if not 0 <= index < len(decisions):
        raise InputError(f"this run has no decision number {index}")
    key = decisions.key(index)
    if all_periods:
        key.pop(decisions.period, None)
    draft = Draft.copy_of(job).searching(start=job.id if solution.result.is_feasible else None)
    kept = case.changes
    if action == "why":
        question = whatif.reversal(solution, key)
        name, pin = f"Why {'' if question.chosen else 'not '}{question.name}?", question.pin
        parameters = draft.search.parameters if draft.search.algorithm == "auto" else None
        draft = draft.searching(algorithm="auto", parameters=parameters, labels={WHY: "true"})
    else:
        is_forced = action == "force"
        subject = with_period(decisions.names[index], key, decisions)
        name = f"{'With' if is_forced else 'Without'} {subject}"
        pin = deciding_pin(decisions, key, is_forced)
        pins = tuple(old for old in kept.pins if not _opposes(old, key, is_forced))
        kept = dataclasses.replace(kept, pins=pins)
    added = parse_changes(TypedChanges(pins=[pin], is_exact=True), type(case.message))
    return dataclasses.replace(draft, name=name, changes=_as_given(kept + added))


def _opposes(pin: PinRow, key: Mapping[str, str], is_forced: bool) -> bool:
    """Whether an earlier pin on this decision says the opposite, and so gives way."""
    cells = pin.cells
    is_same = all(format_cell(cells.get(column)) == text for column, text in key.items())
    return is_same and (cells.get("max") == 0 if is_forced else bool(cells.get("min")))


def start_sweep(client: Client, draft: Draft, target: str, values: Sequence[str], once: str) -> str:
    """Queue a run for each value, and return the sweep's id. If one is refused, none goes on.

    Each starts from the plan of the draft's base.
    """
    sweep = _digest(draft, target, values, once)[:16]
    base, label, requests = client.engine.result(draft.base), whatif.target_label(target), []
    with _typing(base.case):
        points = whatif.points(base.case, target, values)
    for index, (value, case) in enumerate(points):
        text = format_cell(value)
        labels = {SWEEP: sweep, TARGET: target, POINT: str(index), VALUE: text}
        point = dataclasses.replace(draft, name=f"{label} {text}")
        point = point.searching(start=starts.best_start(case, [base]), labels=labels)
        requests.append(_request(point, case, once))
    client.engine.submit_many(requests)
    return sweep


@dataclass(frozen=True)
class Curve:
    page: Page
    picture: views.Picture | None
    table: bytes
    better_starts: dict[int, int]
    """For each point that another point's plan would improve, the index of that other."""


def curve(client: Client, target: str, points: tuple[tuple[str, str], ...], size: int) -> Curve:
    """`points` holds the value and the job's id of each, and `size` how many there should be."""
    values = [_number_or_text(value) for value, _ in points]
    solutions = [client.engine.result(job_id) for _, job_id in points]
    # A run that was stopped before it had a plan says nothing of its value.
    stopped = [i for i, solution in enumerate(solutions) if _was_stopped_early(solution.result)]
    ran = [i for i in range(len(points)) if i not in stopped] or [stopped.pop(0)]
    missing = [*(values[i] for i in stopped), *[None] * (size - len(points))]
    sweep = whatif.Sweep(target, [values[i] for i in ran], [solutions[i] for i in ran], missing)
    better_starts = {ran[index]: ran[origin] for index, origin in sweep.better_starts().items()}
    page = views.drawn(sweep.page())
    parts: Sequence[Any] = page.sections[0].parts
    picture = next((part for part in parts if isinstance(part, views.Picture)), None)
    return Curve(page, picture, tables.encode("sweep.csv", sweep.rows()), better_starts)


def _was_stopped_early(result: Result) -> bool:
    return result.status == "no_solution" and result.stop_reason == "cancelled"


def _number_or_text(text: str) -> Cell:
    try:
        return tables.parse_cell(text, float)
    except ValueError:
        return text


def _source(client: Client, draft: Draft) -> Case[Any, Any]:
    """A job keeps its tables, with their provenance, even if the instance is deleted."""
    if draft.base:
        return client.engine.result(draft.base).case
    return client.instances.download(draft.instance)


def _typing(source: Case[Any, Any]) -> AbstractContextManager[None]:
    """The read options of what was typed in the form."""
    return tables.reading(ReadOptions(decimal=source.provenance.options.decimal))


def _as_given(changes: Changes) -> TypedChanges:
    return TypedChanges({s.name: s for s in changes.settings}, changes.edits, changes.pins)


def _request(draft: Draft, case: Case[Any, Any], once: str) -> SolveRequest:
    labels = {NAME: draft.name[:_MAX_LABEL_LENGTH], BASE: draft.base, **(draft.search.labels or {})}
    given = {key: text for key, text in labels.items() if text}
    return draft.search.on(case, labels=given, key=_digest(draft, once))


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()
