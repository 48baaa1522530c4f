"""Other tools' files as an instance's tables, with all that was assumed or dropped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from google.protobuf.message import Message

from gridwright.problems.base import Problem
from gridwright.problems.exchange.files import confined_to, is_allowed
from gridwright.problems.loading import EXAMPLE_PREFIX, Case, foreign_format, load
from gridwright.problems.parameters import construct
from gridwright.tables import Finding, Findings, InputError
from gridwright.tables.notes import is_note
from gridwright.tables.sources.locate import holds_tables


@dataclass(frozen=True)
class Imported:
    message: Message
    notes: Sequence[Finding]
    """What the tables no longer show: all that reading the sources assumed or dropped."""
    warnings: Sequence[Finding]
    """The notes, and what the checks say of the tables."""
    inputs: set[Path]


def import_sources(
    problem: Problem[Any, Any],
    sources: Sequence[str],
    parameters: Mapping[str, str],
    *,
    within: Path | None = None,
) -> Imported:
    """Read files, or instances in any form. Several are merged, if the problem can do that.

    For an upload, `within` is the folder in which every file that a source names must lie.
    """
    values: Any = construct(problem.import_parameters, parameters)
    notes, checked = Findings(), Findings()
    parts: dict[str, Message] = {}
    for source in sources:
        name = Path(source.removeprefix(EXAMPLE_PREFIX)).resolve().stem
        if name in parts:
            raise InputError(f"two sources are named {name!r}; rename one")
        with confined_to(within):
            case = _read(problem, source, values)
        parts[name] = case.message
        prefix = f"{source}: " if len(sources) > 1 else ""
        notes.inputs |= case.inputs
        notes.adopt(_from_source(prefix, warning) for warning in case.provenance.warnings)
        checked.adopt(_from_source(prefix, warning) for warning in case.tables.findings.warnings)
    if len(parts) > 1:
        merged = problem.merge(parts, notes)
        notes.raise_errors()
        case = load(problem, merged)
    checked.adopt(notes.warnings)
    return Imported(case.message, notes.warnings, checked.warnings, notes.inputs)


def _read(problem: Problem[Any, Any], source: str, parameters: Any) -> Case[Any, Any]:
    path = Path(source)
    is_example = source.startswith(EXAMPLE_PREFIX)
    if not is_example and not is_allowed(path):
        raise InputError(f"{path.name}: it lies outside the upload")
    if is_example or not _is_foreign(problem, path):
        return load(problem, source)
    findings = Findings(inputs={p.resolve() for p in (path.iterdir() if path.is_dir() else [path])})
    message = problem.import_file(path, parameters, findings)
    findings.raise_errors()
    return load(problem, message, findings=findings)


def _is_foreign(problem: Problem[Any, Any], path: Path) -> bool:
    """A file of no known format is too, so that its refusal lists the formats."""
    if foreign_format(problem, path):
        return True
    return path.is_file() and not holds_tables(path, problem.instance_message)


def _from_source(prefix: str, warning: Finding) -> Finding:
    text = warning.message if is_note(warning) else str(warning)
    return Finding(f"{prefix}{text}", minor=warning.minor)
