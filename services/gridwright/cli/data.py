"""validate, generate and import."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from google.protobuf.message import Message
from typer import Argument

from gridwright import problems, tables
from gridwright.cli import options
from gridwright.cli.options import pairs, reads_files
from gridwright.cli.output import say, warn
from gridwright.problems.base import Problem
from gridwright.problems.loading import EXAMPLE_PREFIX, Case, load
from gridwright.problems.parameters import construct
from gridwright.tables import Finding, Findings, InputError
from gridwright.tables.sources.locate import holds_tables


@reads_files
@options.takes_changes
def validate(
    problem: options.Problem, instance: options.LocalInstance, changes: options.Changes
) -> None:
    """Check an instance, and list all that is wrong with it."""
    case = load(problems.get(problem), instance, **changes)
    warn(*case.warnings)
    say(f"{instance} is valid: {_sizes(case.message)}")


def generate(
    problem: options.Problem,
    out: options.TablesOut,
    parameters: options.Parameters = None,
    seed: options.Seed = 0,
) -> None:
    """Write a synthetic instance. The same seed gives the same tables."""
    chosen = problems.get(problem)
    values: Any = construct(chosen.generator_parameters, pairs(parameters, "--param"))
    write_tables(chosen.generate(values, seed), out)


@reads_files
def import_(
    problem: options.Problem,
    sources: Annotated[
        list[str],
        Argument(
            metavar="SOURCE...",
            help="Another tool's file, or an instance in any form. Some problems merge several.",
        ),
    ],
    out: options.TablesOut,
    parameters: options.Parameters = None,
) -> None:
    """Write another tool's file, or an example, as tables to edit."""
    chosen, findings = problems.get(problem), Findings()
    values: Any = construct(chosen.import_parameters, pairs(parameters, "--param"))
    parts: dict[str, Message] = {}
    for source in sources:
        name = Path(source.removeprefix(EXAMPLE_PREFIX)).resolve().stem
        if name in parts:
            raise InputError(f"two sources are named {name!r}; rename one")
        case = _import(chosen, source, values)
        parts[name] = case.message
        findings.inputs |= case.inputs
        prefix = f"{source}: " if len(sources) > 1 else ""
        found = case.tables.findings.warnings
        findings.adopt(Finding(f"{prefix}{warning}", minor=warning.minor) for warning in found)
    if len(parts) > 1:
        merged = chosen.merge(parts, findings)
        findings.raise_errors()
        case = load(chosen, merged)
    warn(*findings.warnings)
    write_tables(case.message, out, findings.inputs)


def write_tables(message: Message, out: Path, inputs: Iterable[Path] = ()) -> None:
    tables.write(message, out, inputs=inputs)
    say(f"Wrote {out}: {_sizes(message)}")


def _import(problem: Problem[Any, Any], source: str, parameters: Any) -> Case[Any, Any]:
    path = Path(source)
    is_file = not source.startswith(EXAMPLE_PREFIX) and path.is_file()
    if not is_file or (
        holds_tables(path, problem.instance_message) and not problem.is_foreign(path)
    ):
        return load(problem, source)
    findings = Findings(inputs={path.resolve()})
    message = problem.import_file(path, parameters, findings)
    findings.raise_errors()
    return load(problem, message, findings=findings)


def _sizes(message: Message) -> str:
    counts = [(field.name, len(rows)) for field, rows in message.ListFields() if field.is_repeated]
    return ", ".join(f"{name} {count:,}" for name, count in counts)
