"""algorithms, and plugins add, activate, rollback and list."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from gridwright.cli import options
from gridwright.cli.options import connects
from gridwright.cli.output import as_dict, say, say_json, say_table, warn
from gridwright.tables import InputError
from gridwright.v1.plugins_pb2 import AlgorithmVersion

if TYPE_CHECKING:
    from gridwright.client import Client
    from gridwright.engine import Engine

app = typer.Typer(help="Write algorithms, and swap them in a running system.", no_args_is_help=True)
AnyProblem = Annotated[str, Argument(metavar="[PROBLEM]", help="Only this problem's.")]


@options.uses_engine
def algorithms(engine: "Engine", problem: AnyProblem = "", as_json: options.Json = False) -> None:
    """List the algorithms. For one problem, their parameters too."""
    versions = engine.algorithms(problem, warn)
    if as_json:
        _show(versions, as_json)
        return
    infos = [version.algorithm for version in versions]
    say_table(
        ["problem", "name", "version", "kind", "summary"],
        ((info.problem, info.name, info.version, info.kind, info.summary) for info in infos),
    )
    for info in infos if problem else ():
        if info.parameters:
            say(f"\n{info.name}@{info.version}")
            rows = [
                (p.name, p.default, " ".join([p.help, "|".join(p.choices)]))
                for p in info.parameters
            ]
            say_table(["--param", "default", "meaning"], rows, "  ")


@app.command()
def new(
    name: Annotated[str, Argument(metavar="NAME", help="In lower case, such as my-search.")],
    problem: Annotated[str, Option(help="The problem that it solves.")],
    out: Annotated[Path, Option(metavar="DIR", help="A new or empty folder.")],
    version: Annotated[str, Option(help="Its first version.")] = "1.0.0",
) -> None:
    """Write a small, working plugin project to start from."""
    from gridwright.sdk.scaffold import write_project

    say(f"Wrote {', '.join(map(str, write_project(name, problem, version, out)))}")


@app.command()
@connects
def add(
    client: "Client",
    path: Annotated[
        Path, Argument(metavar="PATH", help="A project folder, a pure-Python wheel or a .py file.")
    ],
) -> None:
    """Check a plugin and store it. It is code that will run on the workers, with no sandbox."""
    for info in client.plugins.add(path):
        say(f"Added {info.problem} {info.name}@{info.version} ({info.plugin_hash})")


@app.command()
@connects
def activate(
    client: "Client",
    problem: options.Problem,
    reference: Annotated[str, Argument(metavar="NAME@VERSION")],
    share: Annotated[
        int, Option(min=1, max=100, help="Percent of new jobs; below 100 it is a canary.")
    ] = 100,
    as_json: options.Json = False,
) -> None:
    """Send the new jobs for a name to one version."""
    name, _, version = reference.partition("@")
    if not version:
        raise InputError(f"{reference!r} names no version; write NAME@VERSION")
    _show(client.plugins.activate(problem, name, version, share), as_json)


@app.command()
@connects
def rollback(
    client: "Client",
    problem: options.Problem,
    name: Annotated[str, Argument(metavar="NAME")],
    as_json: options.Json = False,
) -> None:
    """End a name's canary, or else go back to the version that was active before."""
    _show(client.plugins.rollback(problem, name), as_json)


@app.command("list")
@connects
def list_(client: "Client", problem: AnyProblem = "", as_json: options.Json = False) -> None:
    """List every version, with its share of new jobs."""
    _show(client.plugins.list(problem), as_json)


def _show(versions: Sequence[AlgorithmVersion], as_json: bool) -> None:
    if as_json:
        say_json(
            [as_dict(v.algorithm) | {"share": v.share, "active": v.share > 0} for v in versions]
        )
        return
    say_table(
        ["problem", "name", "version", "new jobs", "source"],
        (
            (
                info.problem,
                info.name,
                info.version,
                f"{share}%",
                info.plugin_hash[:12] or "installed",
            )
            for info, share in ((version.algorithm, version.share) for version in versions)
        ),
    )
