"""up, serve, backup and restore."""

import asyncio
import contextlib
import importlib
from collections import Counter
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Argument, Option

from gridwright.cli.options import with_options
from gridwright.cli.output import say
from gridwright.cli.progress import stopping_on_signal
from gridwright.runtime.config import BusConfig, Config, Limits, Security

if TYPE_CHECKING:
    from gridwright.runtime.state import State


def _option(flag: str, help: str, **rules: Any) -> Any:
    """An option that a variable can give as well: --max-queue is GRIDWRIGHT_MAX_QUEUE."""
    variable = "GRIDWRIGHT_" + flag.removeprefix("--").replace("-", "_").upper()
    return Option(flag, envvar=variable, help=help, **rules)


def _file(flag: str, help: str) -> Any:
    return _option(flag, help, exists=True, dir_okay=False)


def _bus(
    nats: Annotated[
        str,
        _option("--nats", "URLs, separated by commas; with a password, safer as GRIDWRIGHT_NATS."),
    ] = "",
    nats_creds: Annotated[Path | None, _file("--nats-creds", "A NATS credentials file.")] = None,
    nats_ca: Annotated[Path | None, _file("--nats-ca", "Use TLS to NATS, trusting this.")] = None,
    nats_cert: Annotated[
        Path | None, _file("--nats-cert", "A client certificate for NATS.")
    ] = None,
    nats_key: Annotated[Path | None, _file("--nats-key", "That certificate's key.")] = None,
    nats_storage_mb: Annotated[
        int | None, _option("--nats-storage-mb", "Limit new streams to this in all.", min=16)
    ] = None,
) -> contextlib.nullcontext[BusConfig]:
    return contextlib.nullcontext(
        BusConfig(nats, nats_creds, nats_ca, nats_cert, nats_key, nats_storage_mb)
    )


def _security(
    tokens_file: Annotated[
        Path | None, _file("--tokens-file", "Lines of NAME ROLE TOKEN; every call then needs one.")
    ] = None,
    admin_token: Annotated[
        str, _option("--admin-token", "A token with the admin role; safer as its variable.")
    ] = "",
    tls_cert: Annotated[Path | None, _file("--tls-cert", "Serve over TLS with this.")] = None,
    tls_key: Annotated[Path | None, _file("--tls-key", "That certificate's key.")] = None,
    allow_insecure: Annotated[
        bool, _option("--allow-insecure", "Listen beyond loopback without tokens and TLS.")
    ] = False,
) -> contextlib.nullcontext[Security]:
    return contextlib.nullcontext(
        Security(tokens_file, admin_token, tls_cert, tls_key, allow_insecure)
    )


def _limits(
    max_queue: Annotated[
        int, _option("--max-queue", "Most unfinished jobs.", min=1)
    ] = Limits.max_queue,
    max_upload_mb: Annotated[
        int, _option("--max-upload-mb", "Largest instance or plan.", min=1, max=2000)
    ] = Limits.max_upload_mb,
    max_time_limit: Annotated[
        float, _option("--max-time-limit", "Longest time limit of a job, in seconds.", min=1)
    ] = Limits.max_time_limit,
    max_threads: Annotated[
        int, _option("--max-threads", "Most threads of a job.", min=1)
    ] = Limits.max_threads,
    max_attempts: Annotated[
        int, _option("--max-attempts", "A job fails once it has lost this many workers.", min=1)
    ] = Limits.max_attempts,
    memory_mb: Annotated[
        int, _option("--memory-mb", "Memory cap of each job.", min=64)
    ] = Limits.memory_mb,
    verify_seconds: Annotated[
        float, _option("--verify-seconds", "Longest evaluation of a plan.", min=1)
    ] = Limits.verify_seconds,
) -> contextlib.nullcontext[Limits]:
    return contextlib.nullcontext(
        Limits(
            max_queue,
            max_upload_mb,
            max_time_limit,
            max_threads,
            max_attempts,
            memory_mb,
            verify_seconds,
        )
    )


def _gateway(
    server: Annotated[
        str, _option("--server", "For the gateway: the address of a service, or several.")
    ] = "",
    tls_ca: Annotated[
        Path | None,
        _option("--tls-ca", "For the gateway: reach the services over TLS, trusting this."),
    ] = None,
    allowed_hosts: Annotated[
        str, _option("--allowed-hosts", "For the gateway: its names beside localhost, with commas.")
    ] = "",
    session_key: Annotated[
        str, _option("--session-key", "For the gateway: encrypts logins; safer as its variable.")
    ] = "",
    public_url: Annotated[
        str, _option("--public-url", "For the gateway: its address at a proxy, with any path.")
    ] = "",
    idle_seconds: Annotated[
        float,
        _option("--idle-seconds", "For the gateway: how long it keeps an idle connection.", min=1),
    ] = 620.0,
) -> contextlib.nullcontext[dict[str, Any]]:
    hosts = tuple(filter(None, map(str.strip, allowed_hosts.split(","))))
    return contextlib.nullcontext(
        {
            "server": server,
            "tls_ca": tls_ca,
            "allowed_hosts": hosts,
            "session_key": session_key,
            "public_url": public_url,
            "idle_seconds": idle_seconds,
        }
    )


def up(
    context: typer.Context,
    folder: Annotated[Path, Option("--dir", metavar="DIR", help="Holds all state and the logs.")],
    port: Annotated[
        int, Option(min=0, max=65_000, help="The first of 11 ports; 0 picks free ones.")
    ] = 7400,
    gateway: Annotated[
        bool, Option(envvar="GRIDWRIGHT_GATEWAY", help="Serve the HTTP API and the console.")
    ] = True,
    warm: Annotated[
        bool, Option(envvar="GRIDWRIGHT_WARM", help="Compile the kernels in the background.")
    ] = True,
) -> None:
    """Run an embedded NATS server, the four services and the gateway, until Ctrl-C.

    Further options, such as --slots or --tokens-file, go to every service: see `serve --help`.
    """
    from gridwright.stack import Stack

    with (
        stopping_on_signal() as stop,
        Stack(folder, port, context.args, gateway=gateway, warm=warm) as stack,
    ):
        say(f"Ready: --server {stack.server}")
        if stack.console:
            say(f"Console: {stack.console}")
        say(f"Addresses and the admin token are in {stack.endpoints_file}")
        while not stop.wait(0.1):
            for name in stack.tend():
                with contextlib.suppress(OSError):  # This may go to a file on a disk that is full.
                    say(f"Restarted {name}, which had died or could not write.", to_stderr=True)


@with_options(_gateway, "gateway")
@with_options(_limits, "limits")
@with_options(_security, "security")
@with_options(_bus, "bus")
def serve(
    bus: BusConfig,
    security: Security,
    limits: Limits,
    gateway: dict[str, Any],
    service: Annotated[
        Literal["instances", "simulation", "exact", "heuristic", "gateway"],
        Argument(help="Which service."),
    ],
    listen: Annotated[
        str, _option("--listen", "host:port for gRPC, or HTTP; port 0 picks a free one.")
    ] = Config.listen,
    advertise: Annotated[
        str | None, _option("--advertise", "host:port that clients reach it on, if another.")
    ] = None,
    metrics: Annotated[
        str, _option("--metrics", "host:port for /metrics, /healthz and /readyz.")
    ] = Config.metrics,
    slots: Annotated[
        int | None, _option("--slots", "Jobs at a time. [default: one a core]", min=1)
    ] = None,
    lease_seconds: Annotated[
        float, _option("--lease-seconds", "Until a silent worker's job goes to another.", min=1)
    ] = Config.lease_seconds,
    drain_seconds: Annotated[
        float, _option("--drain-seconds", "After SIGTERM, until jobs are given back.", min=0)
    ] = Config.drain_seconds,
    keep_jobs_days: Annotated[
        float, _option("--keep-jobs-days", "From a job's end until it expires.", min=0)
    ] = Config.keep_jobs_days,
) -> None:
    """Run one service, until SIGTERM.

    Every option has a variable too: --max-queue is GRIDWRIGHT_MAX_QUEUE.
    """
    if service == "gateway":
        from gridwright.gateway import GatewayConfig
        from gridwright.gateway import serve as run_gateway
        from gridwright.gateway.public_url import PublicUrl

        if not gateway["server"]:
            raise typer.BadParameter("is needed, or GRIDWRIGHT_SERVER", param_hint="--server")
        gateway["public_url"] = PublicUrl.parse(gateway["public_url"])
        shared: dict[str, Any] = {
            "listen": listen,
            "metrics": metrics,
            "drain_seconds": drain_seconds,
        }
        run_gateway(GatewayConfig(**gateway, **shared, limits=limits, security=security))
        return
    from gridwright.runtime.service import serve as run

    config = Config(
        service=service,
        bus=bus,
        listen=listen,
        advertise=advertise,
        metrics=metrics,
        slots=slots,
        lease_seconds=lease_seconds,
        drain_seconds=drain_seconds,
        keep_jobs_days=keep_jobs_days,
        limits=limits,
        security=security,
    )
    run(config, importlib.import_module(f"gridwright.{service}").equip)


@with_options(_bus, "bus")
def backup(
    bus: BusConfig, out: Annotated[Path, Option(metavar="FILE", help="The zip file to write.")]
) -> None:
    """Save all instances, jobs, results, plugins and events. The services may be running."""
    from gridwright.runtime.state.backup import back_up

    say(f"Wrote {out}: {_with_state(bus, lambda state: back_up(state, out))}")


@with_options(_bus, "bus")
def restore(
    bus: BusConfig,
    file: Annotated[Path, Argument(metavar="FILE", help="What `backup` wrote.")],
    merge: Annotated[
        bool, Option("--merge", help="Add what is missing to a server that has data.")
    ] = False,
) -> None:
    """Load a backup into an empty NATS server. Unfinished jobs go on."""
    from gridwright.runtime.state.backup import restore as load

    say(f"Restored {file}: {_with_state(bus, lambda state: load(state, file, merge=merge))}")


def _with_state(bus: BusConfig, action: Callable[["State"], Awaitable[Counter[str]]]) -> str:
    from gridwright.runtime.state import State

    async def run() -> Counter[str]:
        state = await State.open(bus)
        try:
            return await action(state)
        finally:
            await state.bus.close()

    counts = asyncio.run(run())
    return ", ".join(f"{name} {count:,}" for name, count in sorted(counts.items())) or "nothing"
