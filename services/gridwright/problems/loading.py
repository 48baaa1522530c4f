"""From a user's tables to a checked, typed instance, and its plans."""

import contextlib
import copy
import hashlib
import os
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from google.protobuf.message import Message

from gridwright import tables
from gridwright.problems.base import InstanceT, PlanT, Problem
from gridwright.problems.changes.changed import ChangedMessage
from gridwright.problems.changes.earlier import earlier_defaults
from gridwright.problems.changes.effects import Effects
from gridwright.problems.changes.parsed import (
    NO_CHANGES,
    Changes,
    GivenChanges,
    TypedChanges,
    parse_changes,
)
from gridwright.problems.changes.pins import PINS, write_wildcards
from gridwright.problems.decisions import Decisions
from gridwright.problems.evaluation import Evaluation
from gridwright.problems.exchange.formats import Format, recognise
from gridwright.problems.provenance import Provenance
from gridwright.tables import Findings, InputError, Source, Tables
from gridwright.tables.sources.locate import holds_tables

EXAMPLE_PREFIX = "example:"
M = TypeVar("M", bound=Message)


class JsonText(bytes):
    """The content of a JSON file. Other bytes are read as a serialized message."""


@dataclass(frozen=True)
class Case(Generic[InstanceT, PlanT]):
    """A checked instance: the `message` as given, and the typed `instance` after the `changes`.

    `overrides`, `edits` and `pins` are those changes as text, which `changed` takes back.
    """

    problem: Problem[InstanceT, PlanT]
    message: Message
    overrides: Mapping[str, str]
    tables: Tables[Any]
    instance: InstanceT
    edits: tuple[str, ...] = ()
    pins: tuple[str, ...] = ()
    read_findings: Findings = field(default_factory=Findings, repr=False, compare=False)
    """What reading the files found, before any change or check."""
    changes: Changes = field(default=NO_CHANGES, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not self.changes and (self.overrides or self.edits or self.pins):
            given = TypedChanges(self.overrides, self.edits, self.pins, is_exact=True)
            object.__setattr__(self, "changes", parse_changes(given, type(self.message)))

    @property
    def provenance(self) -> Provenance:
        """Where the tables came from, and what reading them found."""
        return Provenance.of(self.read_findings)

    @cached_property
    def data(self) -> bytes:
        return self.message.SerializeToString(deterministic=True)

    @property
    def changed_message(self) -> Message:
        """The instance with the overrides, edits and pins written into its tables."""
        message: Message = ChangedMessage(self.message, self.changes, Findings()).message
        if self.changes.pins:
            added = getattr(message, PINS)[-len(self.changes.pins) :]
            write_wildcards(added, self.problem.decision_columns, self._decisions)
        return message

    def _decisions(self) -> Decisions:
        return self.problem.decisions(self.instance)

    @property
    def overridden_data(self) -> bytes:
        """`changed_message`, serialized."""
        return self.changed_message.SerializeToString(deterministic=True)

    @cached_property
    def hash(self) -> str:
        return hashlib.sha256(self.data).hexdigest()

    @property
    def name(self) -> str:
        """A file's, folder's or stored instance's name, or "example:NAME"; empty if it has none."""
        return self.tables.findings.name

    @property
    def inputs(self) -> set[Path]:
        """The files that the instance and its plans were read from."""
        return self.tables.findings.inputs

    @property
    def warnings(self) -> list[str]:
        """Those that may change the answer come first."""
        return [str(warning) for warning in self.tables.findings.warnings]

    @property
    def serious_warnings(self) -> list[str]:
        """The warnings that may change the answer."""
        return [str(warning) for warning in self.tables.findings.warnings if not warning.minor]

    def changed(
        self,
        settings: Mapping[str, Any] | None = None,
        *,
        edits: Iterable[str] = (),
        pins: Iterable[str] = (),
    ) -> "Case[InstanceT, PlanT]":
        """This case with further changes on top of its own."""
        return self.with_changes(TypedChanges(settings, edits, pins))

    def with_changes(self, further: GivenChanges) -> "Case[InstanceT, PlanT]":
        """As `changed`, for changes in one piece."""
        if not further:
            return self
        case = _checked(self.problem, self.message, self.read_findings, further, self.changes)
        return for_new_run(case, self)

    def with_only(self, changes: GivenChanges) -> "Case[InstanceT, PlanT]":
        """These tables with other changes in place of the case's own."""
        return for_new_run(_checked(self.problem, self.message, self.read_findings, changes), self)

    def read_plan(self, source: Source | bytes) -> PlanT:
        """Read and check a plan; raises `InputError` with all its errors."""
        findings = Findings()
        message = _read(source, self.problem.plan_message, findings)
        view = Tables(message, findings, parent=self.tables)
        tables.validate(view)
        findings.raise_errors()
        plan = self.problem.read_plan(self.instance, view)
        findings.raise_errors()
        self.tables.findings.adopt(findings.warnings)
        self.tables.findings.add_inputs(findings.inputs)
        return plan

    def plan_data(self, plan: PlanT) -> bytes:
        """A plan's serialized message."""
        return self.problem.write_plan(self.instance, plan).SerializeToString(deterministic=True)

    def evaluate(self, plan: PlanT) -> Evaluation:
        return self.problem.evaluate(self.instance, plan)


def load(
    problem: Problem[InstanceT, PlanT],
    source: Source | bytes,
    settings: Mapping[str, Any] | None = None,
    *,
    edits: Iterable[str] = (),
    pins: Iterable[str] = (),
    findings: Findings | None = None,
) -> Case[InstanceT, PlanT]:
    """Read and check an instance; raises `InputError` with all its errors.

    `settings`, `edits` and `pins` are as a user types them after --set, --edit and --pin.
    `findings` holds the name and the warnings of an instance that was read from files earlier.
    """
    return load_changed(problem, source, TypedChanges(settings, edits, pins), findings)


def load_changed(
    problem: Problem[InstanceT, PlanT],
    source: Source | bytes,
    changes: GivenChanges = NO_CHANGES,
    findings: Findings | None = None,
    *,
    is_earlier: bool = False,
) -> Case[InstanceT, PlanT]:
    """As `load`, for changes in one piece. `is_earlier` is for a result of release 0.1.0."""
    findings = _copy(findings or Findings())
    if isinstance(source, str) and source.startswith(EXAMPLE_PREFIX):
        findings.name = findings.name or source
        source = problem.example(source.removeprefix(EXAMPLE_PREFIX))
    try:
        message = _read(source, problem.instance_message, findings)
        earlier = earlier_defaults(message) if is_earlier else NO_CHANGES
        return _checked(problem, message, findings, changes, earlier)
    except InputError:
        if isinstance(source, str | os.PathLike):
            _refuse_foreign(problem, Path(source))
        raise


def restore(
    problem: Problem[InstanceT, PlanT],
    source: Source | bytes,
    settings: Mapping[str, str],
    edits: Iterable[str] = (),
    pins: Iterable[str] = (),
    *,
    findings: Findings | None = None,
) -> Case[InstanceT, PlanT]:
    """As `load`, for the texts of `Changes.texts` that come back from a file."""
    changes = TypedChanges(settings, edits, pins, is_exact=True)
    return load_changed(problem, source, changes, replace(findings or Findings(), is_stored=True))


def for_new_run(
    case: Case[InstanceT, PlanT], accepted: Case[InstanceT, PlanT] | None = None
) -> Case[InstanceT, PlanT]:
    """Refuse the faults that changes bring into stored tables, as they are refused in files.

    Those of the tables themselves, and of a case that was `accepted` before, stay warnings.
    """
    findings = case.tables.findings
    known = set(accepted.tables.findings.excused if accepted else ())
    if case.changes and not known.issuperset(findings.excused):
        with contextlib.suppress(InputError):
            stored = _checked(case.problem, case.message, case.read_findings, NO_CHANGES)
            known.update(stored.tables.findings.excused)
        if errors := [fault for fault in findings.excused if fault not in known]:
            raise InputError(errors, [w for w in findings.warnings if w not in errors])
    return case


def as_text(values: Mapping[str, Any] | None) -> dict[str, str]:
    """Settings or parameters as they would be typed."""
    return {key: tables.format_cell(value) for key, value in (values or {}).items()}


def foreign_format(problem: Problem[Any, Any], path: Path) -> Format | None:
    """The other tool's format that a file or folder has, if the problem imports that."""
    try:
        found = recognise(path, problem.formats())
    except InputError:
        return None
    if found and holds_tables(path, problem.instance_message) and not problem.is_foreign(path):
        return None
    return found


def _refuse_foreign(problem: Problem[Any, Any], path: Path) -> None:
    if found := foreign_format(problem, path):
        command = f"gridwright import {problem.name} {shlex.quote(str(path))} --out tables"
        raise InputError(
            f"{path}: this is {found.name}; make tables of it first: {command}"
        ) from None


def _checked(
    problem: Problem[InstanceT, PlanT],
    message: Message,
    read_findings: Findings,
    given: GivenChanges,
    earlier: Changes = NO_CHANGES,
) -> Case[InstanceT, PlanT]:
    findings = _copy(read_findings)
    changes = earlier + given.parse(type(message), findings, findings.options.decimal)
    changed = ChangedMessage(message, changes, findings)
    view = Tables(changed.message, findings)
    try:
        instance = _build(problem, view)
        if changes.settings or changes.edits:
            effects = Effects(message, changed, view, partial(_build, problem))
            findings.adopt(
                dict.fromkeys(effects.warnings(instance, [*problem.unused(view, instance)]))
            )
            findings.raise_errors()
    except InputError as error:
        errors, warnings = map(changed.locate, error.findings), map(changed.locate, error.warnings)
        raise InputError(errors, warnings) from None
    # What reading the files found is about the cells as they stand there, before any edit.
    read = set(read_findings.warnings)
    findings.warnings[:] = [w if w in read else changed.locate(w) for w in findings.warnings]
    findings.excused[:] = map(changed.locate, findings.excused)
    edits, pins = tuple(changed.edits), tuple(changed.pins)
    return Case(
        problem, message, changed.overrides, view, instance, edits, pins, read_findings, changes
    )


def _build(problem: Problem[InstanceT, PlanT], view: Tables[Any]) -> InstanceT:
    tables.validate(view)
    problem.check(view)
    view.findings.raise_errors()
    instance = problem.build(view)
    view.findings.raise_errors()
    return instance


def _copy(findings: Findings) -> Findings:
    """A copy that can be added to. It shares the line numbers, of which there may be millions."""
    duplicate = copy.copy(findings)
    vars(duplicate).update({name: copy.copy(value) for name, value in vars(findings).items()})
    return duplicate


def _read(source: Source | bytes, message_type: type[M], findings: Findings) -> M:
    if not isinstance(source, bytes):
        return tables.read(source, message_type, findings)
    if isinstance(source, JsonText):
        return tables.read_json(source, message_type, findings)
    return tables.read_serialized(source, message_type, findings)
