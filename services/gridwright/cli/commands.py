"""The table of commands, and how a failure of any of them is told."""

import os
import sys
from typing import Annotated

import typer

from gridwright import __version__
from gridwright.cli import (
    compare,
    data,
    demo,
    instances,
    jobs,
    plugins,
    score,
    services,
    solving,
    studying,
    warm,
    whatif,
)
from gridwright.cli.output import BAD_INPUT, FAILURE, say, warn
from gridwright.tables import InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"gridwright {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Tell an electric utility where its money and crews do the most good.

    Exit status: 0 for a feasible plan, 1 for none, 2 for bad input, 3 for any other failure.
    """


app.command()(demo.demo)
app.command()(solving.solve)
app.command()(solving.evaluate)
app.command()(solving.simulate)
app.command()(studying.study)
app.command()(whatif.diff)
app.command()(whatif.why)
app.command()(whatif.sweep)
app.command()(data.validate)
app.command()(data.generate)
app.command("import")(data.import_)
app.command()(data.export)
app.command()(score.score)
app.command()(plugins.algorithms)
app.command()(compare.compare)
app.command()(warm.warm)
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(
    services.up
)
app.command()(services.serve)
app.command()(services.backup)
app.command()(services.restore)
app.command()(solving.submit)
app.add_typer(jobs.app, name="jobs")
app.add_typer(instances.app, name="instances")
app.add_typer(plugins.app, name="plugins")


def run() -> None:
    """Run the command, and turn any failure into a message and an exit status."""
    try:
        app(prog_name="gridwright")
    except InputError as error:
        warn(*error.warnings)
        for finding in error.findings:
            say(f"error: {finding}", to_stderr=True)
        sys.exit(BAD_INPUT)
    except Exception as error:
        if os.environ.get("GRIDWRIGHT_DEBUG"):
            raise
        if isinstance(error, OSError) and error.filename:
            say(f"error: {error.filename}: {error.strerror}", to_stderr=True)
            sys.exit(BAD_INPUT)
        is_foreseen = isinstance(error, RuntimeError)
        text = error if is_foreseen else f"{error!r} (GRIDWRIGHT_DEBUG=1 shows where)"
        say(f"error: {text}", to_stderr=True)
        sys.exit(FAILURE)
