"""validate, generate and import."""

from pathlib import Path
from typing import Annotated, Any

from google.protobuf.message import Message
from typer import Argument

from gridwright import problems, tables
from gridwright.cli import options
from gridwright.cli.options import pairs, reads_files
from gridwright.cli.output import say, warn
from gridwright.problems.loading import EXAMPLE_PREFIX, load
from gridwright.problems.parameters import construct
from gridwright.tables import Findings

_WORKBOOKS = (".xlsx", ".ods")


@reads_files
def validate(
    problem: options.Problem, instance: options.LocalInstance, settings: options.Settings = None
) -> None:
    """Check an instance, and list all that is wrong with it."""
    case = load(problems.get(problem), instance, pairs(settings, "--set"))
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
    source: Annotated[
        str,
        Argument(
            metavar="SOURCE", help="Another tool's file, example:NAME, a folder or a workbook."
        ),
    ],
    out: options.TablesOut,
    parameters: options.Parameters = None,
) -> None:
    """Write another tool's file, or an example, as tables to edit."""
    chosen, path, findings = problems.get(problem), Path(source), Findings()
    values: Any = construct(chosen.import_parameters, pairs(parameters, "--param"))
    if source.startswith(EXAMPLE_PREFIX) or not path.is_file() or path.suffix in _WORKBOOKS:
        case = load(chosen, source)
    else:
        message = chosen.import_file(path, values, findings)
        findings.raise_errors()
        case = load(chosen, message)
    warn(*findings.warnings, *case.warnings)
    write_tables(case.message, out)


def write_tables(message: Message, out: Path) -> None:
    tables.write(message, out)
    say(f"Wrote {out}: {_sizes(message)}")


def _sizes(message: Message) -> str:
    counts = [(field.name, len(rows)) for field, rows in message.ListFields() if field.is_repeated]
    return ", ".join(f"{name} {count:,}" for name, count in counts)
