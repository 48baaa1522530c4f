"""Runs that the console starts: from its form, from a decision's buttons, and as a sweep."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from gridwright import tables, whatif
from gridwright.client import Client
from gridwright.gateway.tasks import views
from gridwright.problems.changes.pins import PINS, parse_pin
from gridwright.problems.changes.typed import Plain
from gridwright.problems.loading import Case, load
from gridwright.report import Page
from gridwright.runner.limits import DEFAULT_TIME_LIMIT
from gridwright.runner.readings import reading_of, with_reading
from gridwright.tables import Cell, InputError, format_cell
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
    """A run as the form shows it. Its tables are those of the job `base`, or else `instance`."""

    instance: str = ""
    base: str = ""
    name: str = ""
    settings: Mapping[str, str] = field(default_factory=dict)
    edits: Sequence[str] = ()
    pins: Sequence[str] = ()
    algorithm: str = "auto"
    parameters: Mapping[str, str] = field(default_factory=dict)
    time_limit: float = DEFAULT_TIME_LIMIT
    threads: int = 1
    seed: int = 0
    priority: str = "normal"
    start: str | bytes | None = None
    """The id of a job, or a serialized plan."""
    labels: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def copy_of(cls, job: Job) -> Self:
        if not job.algorithm:
            raise InputError("this is a simulation; only a solve can be run again with changes")
        return cls(
            base=job.id,
            name=job.labels.get(NAME, ""),
            settings={name: Plain(text) for name, text in job.settings.items()},
            edits=list(map(Plain, job.edits)),
            pins=list(map(Plain, job.pins)),
            algorithm=job.algorithm,
            parameters=dict(job.parameters),
            time_limit=job.time_limit or DEFAULT_TIME_LIMIT,
            threads=job.threads or 1,
            seed=job.seed,
            priority=job.priority,
        )


def start(client: Client, draft: Draft, once: str) -> str:
    """Queue a run, and return its id. `once` is the same if a form is sent twice."""
    return _submit(client, draft, _case(client, draft), once)


def decide(client: Client, job: Job, action: str, index: int, all_periods: bool) -> Draft:
    """The run that forces, forbids or questions one of a job's decisions."""
    solution = client.jobs.result(job.id)
    case = solution.case
    decisions = case.problem.decisions(case.instance)
    if not 0 <= index < len(decisions):
        raise InputError(f"this run has no decision number {index}")
    key = decisions.key(index)
    if all_periods:
        key.pop(decisions.period, None)
    name = with_period(decisions.names[index], key, decisions)
    draft = Draft.copy_of(job)
    draft = dataclasses.replace(draft, start=job.id if solution.result.is_feasible else None)
    if action == "why":
        question = whatif.reversal(solution, key)
        return dataclasses.replace(
            draft,
            name=f"Why {'' if question.chosen else 'not '}{question.name}?",
            pins=[*draft.pins, question.pin],
            algorithm="auto",
            parameters=draft.parameters if draft.algorithm == "auto" else {},
            labels={WHY: "true"},
        )
    is_forced = action == "force"
    kept = [pin for pin in draft.pins if not _opposes(case, pin, key, is_forced)]
    name = f"{'With' if is_forced else 'Without'} {name}"
    return dataclasses.replace(
        draft, name=name, pins=[*kept, deciding_pin(decisions, key, is_forced)]
    )


def _opposes(case: Case[Any, Any], pin: str, key: Mapping[str, str], is_forced: bool) -> bool:
    """Whether an earlier pin on this decision says the opposite, and so gives way."""
    cells = parse_pin(pin, case.tables.schema.tables[PINS])
    is_same = all(format_cell(cells.get(column)) == text for column, text in key.items())
    return is_same and (cells.get("max") == 0 if is_forced else bool(cells.get("min")))


def start_sweep(client: Client, draft: Draft, target: str, values: Sequence[str], once: str) -> str:
    """Queue a run for each value, and return the sweep's id. If one is refused, none goes on.

    Each starts from the plan of the draft's base.
    """
    sweep = _digest(draft, target, values, once)[:16]
    label, started = whatif.target_label(target), []
    base = client.jobs.result(draft.base)
    try:
        for index, (value, case) in enumerate(whatif.points(base.case, target, values)):
            text = format_cell(value)
            labels = {SWEEP: sweep, TARGET: target, POINT: str(index), VALUE: text}
            offer = starts.best_offer(case, starts.offers(case, [base]))
            plan = offer[1].plan if offer else None
            point = dataclasses.replace(draft, name=f"{label} {text}", start=plan, labels=labels)
            started.append(_submit(client, point, case, once))
    except Exception:
        for job_id in started:
            client.jobs.cancel(job_id)
        raise
    return sweep


@dataclass(frozen=True)
class Curve:
    page: Page
    picture: views.Picture | None
    table: bytes
    better_starts: dict[int, int]
    """For each point that another point's plan would improve, the index of that other."""


def curve(client: Client, target: str, points: tuple[tuple[str, str], ...]) -> Curve:
    """`points` holds the value and the job's id of each."""
    values = [_number_or_text(value) for value, _ in points]
    sweep = whatif.Sweep(target, values, [client.jobs.result(job_id) for _, job_id in points])
    page = views.drawn(sweep.page())
    parts: Sequence[Any] = page.sections[0].parts
    picture = next((part for part in parts if isinstance(part, views.Picture)), None)
    return Curve(page, picture, tables.encode("sweep.csv", sweep.rows()), sweep.better_starts())


def _number_or_text(text: str) -> Cell:
    try:
        return tables.parse_cell(text, float)
    except ValueError:
        return text


def _case(client: Client, draft: Draft) -> Case[Any, Any]:
    """A job keeps its tables, with their name and warnings, even if the instance is deleted."""
    base = draft.base
    source = client.jobs.result(base).case if base else client.instances.download(draft.instance)
    case = load(source.problem, source.message, draft.settings, edits=draft.edits, pins=draft.pins)
    return with_reading(case, reading_of(source.read_findings))


def _submit(client: Client, draft: Draft, case: Case[Any, Any], once: str) -> str:
    labels = {NAME: draft.name[:_MAX_LABEL_LENGTH], BASE: draft.base, **draft.labels}
    return client.submit(
        case.problem.name,
        case,
        algorithm=draft.algorithm,
        parameters=draft.parameters,
        time_limit=draft.time_limit,
        threads=draft.threads,
        seed=draft.seed,
        priority=draft.priority,
        start=draft.start,
        labels={key: text for key, text in labels.items() if text},
        key=_digest(draft, once),
    ).id


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()
