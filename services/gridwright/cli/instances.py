"""instances add, list, get and delete."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from gridwright import tables
from gridwright.cli import options
from gridwright.cli.options import connects, pairs, reads_files
from gridwright.cli.output import as_dict, say, say_json, say_table, warn
from gridwright.problems.changes.parsed import TypedChanges
from gridwright.v1.instances_pb2 import InstanceInfo

if TYPE_CHECKING:
    from gridwright.client import Client

app = typer.Typer(help="Keep instances on the server, by name.", no_args_is_help=True)
Reference = Annotated[str, Argument(metavar="ID|NAME", help="A stored instance.")]
Labels = Annotated[
    list[str] | None, Option("--label", metavar="KEY=VALUE", help="A label; may be repeated.")
]


@app.command()
@reads_files
@options.takes_changes
@connects
def add(
    client: "Client",
    changes: TypedChanges,
    problem: options.Problem,
    instance: options.LocalInstance,
    name: Annotated[str, Option(help="It moves here from any instance that has it.")] = "",
    labels: Labels = None,
    as_json: options.Json = False,
) -> None:
    """Check and store an instance, and print its id."""
    from gridwright.engine.base import open_case

    case = open_case(problem, instance, changes)
    warn(*case.warnings)
    info = client.instances.add(problem, case, name=name, labels=pairs(labels, "--label"))
    if as_json:
        say_json(_as_json(info))
    else:
        say(info.id)


@app.command("list")
@connects
def list_(
    client: "Client",
    problem: options.ProblemFilter = "",
    labels: Labels = None,
    as_json: options.Json = False,
) -> None:
    """List stored instances."""
    infos = list(client.instances.list(problem, pairs(labels, "--label")))
    if as_json:
        say_json([_as_json(info) for info in infos])
    else:
        _show(infos)


@app.command()
@connects
def get(
    client: "Client",
    reference: Reference,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write its tables: a folder, .xlsx or .json.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show a stored instance, and fetch its tables."""
    from gridwright.runner.readings import from_messages

    info = client.instances.get(reference)
    if out:
        case = client.instances.download(info)
        tables.write(case.message, out, notes=case.provenance.warnings)
    if as_json:
        say_json(_as_json(info))
    else:
        _show([info])
        warn(*from_messages(info.warnings))


@app.command()
@connects
def delete(client: "Client", reference: Reference) -> None:
    """Forget a stored instance. Jobs that used it keep it until they expire."""
    say(f"Deleted {client.instances.delete(reference).id}")


def _as_json(info: InstanceInfo) -> dict[str, Any]:
    return {name: value for name, value in as_dict(info).items() if name != "details"}


def _show(infos: list[InstanceInfo]) -> None:
    say_table(
        ["id", "problem", "bytes", "names", "labels"],
        (
            (
                info.id,
                info.problem,
                info.size_bytes,
                ", ".join(info.names),
                ", ".join(f"{key}={value}" for key, value in sorted(info.labels.items())),
            )
            for info in infos
        ),
    )
