"""validate, generate, import and export."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from google.protobuf.message import Message
from typer import Argument, Option

from gridwright import problems, tables
from gridwright.cli import options
from gridwright.cli.options import pairs, reads_files, typed_parameters
from gridwright.cli.output import say, warn
from gridwright.problems.changes.parsed import TypedChanges
from gridwright.problems.importing import import_sources
from gridwright.problems.loading import load_changed
from gridwright.problems.parameters import construct
from gridwright.tables.findings import IMPORT_NOTES

if TYPE_CHECKING:
    from gridwright.engine import Engine


@reads_files
@options.takes_changes
def validate(
    problem: options.Problem, instance: options.LocalInstance, changes: TypedChanges
) -> None:
    """Check an instance, and list all that is wrong with it."""
    case = load_changed(problems.get(problem), instance, changes)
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
    message = chosen.generate(values, seed)
    tables.write(message, out)
    say(f"Wrote {out}: {_sizes(message)}")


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
    """Write another tool's file, or an example, as tables to edit.

    What was assumed or dropped goes to the table import_notes, and is a warning of every run.
    """
    chosen = problems.get(problem)
    values = typed_parameters(chosen.import_parameters, parameters, "--param")
    imported = import_sources(chosen, sources, values)
    warn(*imported.warnings)
    tables.write(imported.message, out, inputs=imported.inputs, notes=imported.notes)
    say(f"Wrote {out}: {_sizes(imported.message)}")
    if imported.notes:
        say(f"{IMPORT_NOTES} keeps what was assumed or dropped. Delete each row once dealt with.")


@options.uses_engine
def export(
    engine: "Engine",
    result: Annotated[
        str, Argument(metavar="RESULT", help="A result folder or, with --server, a job's id.")
    ],
    into: Annotated[
        Path, Option(metavar="FILE", help="The file that was imported. It is not changed.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The file to write.")],
    stage: Annotated[
        str | None, Option(metavar="S", help="Add what is built up to it. [default: the last]")
    ] = None,
    allow_differences: Annotated[
        bool,
        Option(
            "--allow-differences", help="Only warn if the file's network is not the instance's."
        ),
    ] = False,
    instance: Annotated[
        str | None,
        Option(
            "--instance", metavar="INSTANCE", help="For a result folder that lacks its instance."
        ),
    ] = None,
) -> None:
    """Add a plan to the network file that its instance was imported from."""
    from gridwright.solution import exporting
    from gridwright.whatif.results import open_result

    solution = open_result(result, engine, instance)
    done = exporting.export(solution, into, out, stage=stage, allow_differences=allow_differences)
    warn(*done.warnings)
    say(f"Wrote {out}: {done.summary}")


def _sizes(message: Message) -> str:
    counts = [(field.name, len(rows)) for field, rows in message.ListFields() if field.is_repeated]
    return ", ".join(f"{name} {count:,}" for name, count in counts)
