"""Arguments and options that several commands share, so that they read alike."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from gridwright import problems, tables
from gridwright.problems.changes.parsed import TypedChanges
from gridwright.problems.parameters import declare, with_points
from gridwright.tables import InputError

if TYPE_CHECKING:
    from gridwright.client import Client
    from gridwright.engine import Engine, SolveOptions

Command = Callable[..., None]
_SOURCES = "A folder of tables, a workbook, a JSON file or example:NAME"

Problem = Annotated[str, Argument(metavar="PROBLEM", help=f"One of {', '.join(problems.NAMES)}.")]
ProblemFilter = Annotated[str, Option("--problem", help="Only those of this problem.")]
Instance = Annotated[
    str, Argument(metavar="INSTANCE", help=f"{_SOURCES}; with --server, a stored id or name too.")
]
Instances = Annotated[
    list[str],
    Argument(metavar="INSTANCE...", help=f"{_SOURCES}; with --server, a stored id or name too."),
]
LocalInstance = Annotated[str, Argument(metavar="INSTANCE", help=f"{_SOURCES}.")]
Plan = Annotated[Path, Option("--plan", help="The plan's table.")]
Algorithm = Annotated[
    str | None, Option("--algorithm", metavar="NAME[@VERSION]", help="[default: auto]")
]
TimeLimit = Annotated[float, Option("--time-limit", metavar="SECONDS", help="For the search.")]
Threads = Annotated[
    int | None,
    Option("--threads", min=1, max=1024, help="[default: every core; 1 for a job]"),
]
Seed = Annotated[int, Option("--seed", min=0, max=2**32 - 1, help="Of the random numbers.")]
Parameters = Annotated[
    list[str] | None, Option("--param", metavar="KEY=VALUE", help="A parameter; may be repeated.")
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="SETTING=VALUE", help="Override a setting; may be repeated."),
]
Labels = Annotated[
    list[str] | None, Option("--label", metavar="KEY=VALUE", help="Of a job; may be repeated.")
]
Start = Annotated[
    str | None,
    Option("--start", metavar="PLAN", help="Start from a plan; with --server, or a job's id."),
]
Priority = Annotated[
    str, Option("--priority", help="Of a job: low, normal or high, or a number with that sign.")
]
Out = Annotated[
    Path | None,
    Option(
        "--out",
        metavar="DIR",
        help="Where to write; DIR/NAME.xlsx adds the plan as a workbook. "
        "[default: a folder under gridwright-out]",
    ),
]
TablesOut = Annotated[
    Path, Option("--out", metavar="DIR", help="A folder for CSV tables, or a .xlsx or .json file.")
]
Memory = Annotated[int, Option(min=64, help="Memory cap of a local run, in MB.")]
NoReport = Annotated[bool, Option("--no-report", help="Skip report.html.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


def pairs(items: list[str] | None, flag: str) -> dict[str, str]:
    """The KEY=VALUE items of a repeated option."""
    found = {}
    for item in items or ():
        key, equals, value = item.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{flag} takes KEY=VALUE; found {item!r}")
        found[key.strip()] = value
    return found


def typed_parameters(parameters: type, items: list[str] | None, flag: str) -> dict[str, str]:
    """As `pairs`, for the fields of a parameter class. Their numbers follow --decimal."""
    return with_points(declare(parameters), pairs(items, flag), tables.options.current().decimal)


def priority_level(text: str) -> str:
    """A number counts by its sign, as in queues that have numbered priorities."""
    with contextlib.suppress(ValueError):
        return "high" if int(text) > 0 else "low" if int(text) < 0 else "normal"
    return text.lower()


def with_options(
    group: Callable[..., contextlib.AbstractContextManager[Any]], into: str | None = None
) -> Callable[[Command], Command]:
    """Give a command the options of `group`, and run it within the context that they make.

    The context's value goes to the command's parameter `into`.
    """
    added = inspect.signature(group).parameters

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**values: Any) -> None:
            with group(**{name: values.pop(name) for name in added if name in values}) as value:
                command(**values, **({into: value} if into else {}))

        own = [p for p in inspect.signature(command).parameters.values() if p.name != into]
        merged = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *added.values())]
        run.__signature__ = inspect.Signature(merged)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in merged}
        return run

    return decorate


def _reading(
    encoding: Annotated[
        str | None,
        Option(envvar="GRIDWRIGHT_ENCODING", help="Of text files, where they do not show it."),
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None,
        Option(envvar="GRIDWRIGHT_DECIMAL", help="The decimal mark, where a file is ambiguous."),
    ] = None,
    dates: Annotated[
        Literal["day-first", "month-first"] | None,
        Option(envvar="GRIDWRIGHT_DATES", help="The order in dates, where a file is ambiguous."),
    ] = None,
    strict: Annotated[
        bool,
        Option("--strict", envvar="GRIDWRIGHT_STRICT", help="Refuse input that has any warning."),
    ] = False,
    roads: Annotated[
        Path | None,
        Option(metavar="FILE", help="A map of the roads, for a problem with the table roads."),
    ] = None,
    columns: Annotated[
        list[str] | None,
        Option(
            "--column",
            metavar="[TABLE.]COLUMN=HEADER",
            help="Read a column from another header, or from a sum a+b; may be repeated.",
        ),
    ] = None,
) -> contextlib.AbstractContextManager[Any]:
    files = {"roads": roads} if roads else {}
    headers = pairs(columns, "--column")
    return tables.reading(tables.ReadOptions(encoding, decimal, dates, strict, files, headers))


@contextlib.contextmanager
def _connecting(
    server: Annotated[
        str | None,
        Option(metavar="ADDR", envvar="GRIDWRIGHT_SERVER", help="host:port of any one service."),
    ] = None,
    token: Annotated[
        str | None,
        Option(envvar="GRIDWRIGHT_TOKEN", help="A bearer token; safer in GRIDWRIGHT_TOKEN."),
    ] = None,
    tls: Annotated[
        bool, Option("--tls", envvar="GRIDWRIGHT_TLS", help="Use TLS, trusting the usual roots.")
    ] = False,
    tls_ca: Annotated[
        Path | None,
        Option(envvar="GRIDWRIGHT_TLS_CA", help="Use TLS, trusting this PEM file."),
    ] = None,
) -> Iterator["Client | None"]:
    if not server:
        yield None
        return
    from gridwright.client import Client

    with Client(server, token=token, tls=tls, tls_ca=tls_ca) as client:
        yield client


def _changing(
    settings: Settings = None,
    edits: Annotated[
        list[str] | None,
        Option(
            "--edit",
            metavar="TABLE.COLUMN[KEY]=VALUE",
            help="Change cells for this run; *=, /=, += and -= calculate. May be repeated.",
        ),
    ] = None,
    pins: Annotated[
        list[str] | None,
        Option(
            "--pin",
            metavar="KEY[,min=N][,max=N]",
            help="Force a decision in, such as circuit=19-25, or limit it. May be repeated.",
        ),
    ] = None,
    forbidden: Annotated[
        list[str] | None,
        Option("--forbid", metavar="KEY", help="Rule a decision out; may be repeated."),
    ] = None,
) -> contextlib.AbstractContextManager[TypedChanges]:
    return contextlib.nullcontext(
        TypedChanges(pairs(settings, "--set"), edits or (), pins or (), forbidden or ())
    )


def _searching(
    algorithm: Algorithm = None,
    threads: Threads = None,
    parameters: Parameters = None,
    priority: Priority = "normal",
    labels: Labels = None,
) -> contextlib.AbstractContextManager["SolveOptions"]:
    from gridwright.engine import SolveOptions

    return contextlib.nullcontext(
        SolveOptions(
            algorithm=algorithm,
            threads=threads,
            parameters=pairs(parameters, "--param"),
            priority=priority_level(priority),
            labels=pairs(labels, "--label"),
        )
    )


takes_changes = with_options(_changing, "changes")
takes_search = with_options(_searching, "search")
reads_files = with_options(_reading)
may_connect = with_options(_connecting, "client")


def uses_engine(command: Command) -> Command:
    """Give a command the options of a server, and as `engine` that server's or this machine's."""

    @contextlib.contextmanager
    @functools.wraps(_connecting)
    def connected(**values: Any) -> Iterator["Engine"]:
        from gridwright.engine import engine_for

        with _connecting(**values) as client:
            yield engine_for(client)

    return with_options(connected, "engine")(command)


def connects(command: Command) -> Command:
    """As `may_connect`, for a command that cannot do without a server."""

    @functools.wraps(command)
    def run(**values: Any) -> None:
        if values["client"] is None:
            raise typer.BadParameter("is needed, or GRIDWRIGHT_SERVER", param_hint="--server")
        command(**values)

    return may_connect(run)
