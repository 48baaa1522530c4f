"""The Prometheus metrics, and the HTTP endpoint that serves them and the probes."""

import socket
import socketserver
import threading
from collections.abc import Callable, Iterable
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from prometheus_client import (
    REGISTRY,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    disable_created_metrics,
    make_wsgi_app,
)

from gridwright import __version__
from gridwright.runtime.contract import ENDED
from gridwright.v1.jobs_pb2 import Job

disable_created_metrics()  # type: ignore[no-untyped-call]

_ALGORITHM = ("problem", "algorithm", "version")
_SECONDS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 900, 3600, 14400)
_GAPS = (1e-6, 1e-4, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1)

JOBS = Counter(
    "gridwright_jobs",
    "Jobs ended, counted by the service that ended them.",
    (*_ALGORITHM, "outcome"),
)
SOLVE_SECONDS = Histogram(
    "gridwright_solve_seconds", "An algorithm's wall time.", _ALGORITHM, buckets=_SECONDS
)
QUEUE_WAIT_SECONDS = Histogram(
    "gridwright_queue_wait_seconds",
    "From submission to the first attempt.",
    ("kind", "priority"),
    buckets=_SECONDS,
)
GAP = Histogram(
    "gridwright_optimality_gap", "Relative gap of verified results.", _ALGORITHM, buckets=_GAPS
)
EVALUATIONS = Counter("gridwright_evaluations", "Plans, moves or samples evaluated.", _ALGORITHM)
QUEUE_DEPTH = Gauge(
    "gridwright_queue_depth",
    "Jobs waiting, in the whole system: take the max, not the sum.",
    ["kind"],
)
SLOTS = Gauge("gridwright_slots", "This worker's slots, busy or free.", ["kind", "state"])
RETRIES = Counter("gridwright_job_retries", "Jobs taken up again after their worker vanished.")
RESCUES = Counter("gridwright_job_rescues", "Unfinished jobs that had lost their message.")
OLDEST_JOB_SECONDS = Gauge(
    "gridwright_oldest_unfinished_job_seconds",
    "Since the submission of the oldest job in this state, in the whole system; 0 with none.",
    ["state"],
)
PLUGINS = Gauge(
    "gridwright_plugin_info",
    "1 for each version of an algorithm; role is active, canary or inactive.",
    (*_ALGORITHM, "kind", "role"),
)
GRPC_REQUESTS = Counter("gridwright_grpc_requests", "gRPC calls answered.", ["method", "code"])
BUS_CONNECTED = Gauge("gridwright_nats_connected", "1 while connected to NATS.")
WRITABLE = Gauge("gridwright_nats_writable", "1 while writes to NATS succeed.")
WRITE_FAILURES = Counter(
    "gridwright_nats_write_failures",
    "Writes that NATS refused for lack of room, or left unanswered.",
    ["cause"],
)
STORE_LOSSES = Counter("gridwright_store_losses", "Times that lost streams were created anew.")
STORAGE = Gauge(
    "gridwright_storage_bytes", "Stored in a stream, or in the whole NATS account.", ["store"]
)
STORAGE_LIMIT = Gauge(
    "gridwright_storage_limit_bytes", "The limit of a stream or account that has one.", ["store"]
)
for _cause in ("refused", "unanswered"):
    WRITE_FAILURES.labels(_cause)


def export_version(registry: CollectorRegistry) -> None:
    about = "1, with the version of Gridwright that this process runs."
    Gauge("gridwright_build_info", about, ["version"], registry=registry).labels(__version__).set(1)


export_version(REGISTRY)


def labels_of(job: Job) -> tuple[str, str, str]:
    return (
        job.problem,
        job.algorithm or ("study" if job.is_study else "simulate"),
        job.algorithm_version,
    )


def count_ended(job: Job) -> None:
    # A series that starts at 1 hides its first rise from rate(), so all outcomes start together.
    for outcome in ENDED:
        JOBS.labels(*labels_of(job), outcome).inc(outcome == job.state)


class _Server(socketserver.ThreadingMixIn, WSGIServer):
    daemon_threads = True

    def __init__(self, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _QuietHandler)


class _QuietHandler(WSGIRequestHandler):
    timeout = 10

    def log_message(self, format: str, *args: Any) -> None:
        pass


def serve(
    address: str,
    is_ready: Callable[[], bool],
    refresh: Callable[[], None],
    registry: CollectorRegistry = REGISTRY,
    cause: Callable[[], str] = str,
) -> str:
    """Serve /metrics, /healthz and /readyz from a thread; return the address that was bound.

    `cause` says why the process is not ready.
    """
    exposition = make_wsgi_app(registry)

    def application(environ: dict[str, Any], respond: Any) -> Iterable[bytes]:
        path = environ["PATH_INFO"]
        if path == "/metrics":
            refresh()
            body: Iterable[bytes] = exposition(environ, respond)
            return body
        status = {
            "/healthz": "200 OK",
            "/readyz": "200 OK" if is_ready() else "503 Service Unavailable",
        }.get(path, "404 Not Found")
        respond(status, [("Content-Type", "text/plain")])
        lines = [status, cause()] if status.startswith("503") else [status]
        return ["".join(f"{line}\n" for line in lines if line).encode()]

    host, _, port = address.rpartition(":")
    server = _Server(host.strip("[]"), int(port))
    server.set_app(application)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"{host}:{server.server_port}"
