"""Routes of jobs, their files and their events."""

import asyncio
import time
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import quote

from starlette.responses import Response

from gridwright import report
from gridwright.gateway import bodies
from gridwright.gateway.api.messages import parse_body, parse_labels, to_json
from gridwright.gateway.api.openapi import RESULT
from gridwright.gateway.api.operation import JSON, Api, Content, Operation
from gridwright.gateway.errors import Json
from gridwright.gateway.tasks import requests, results
from gridwright.gateway.visit import Visit
from gridwright.runtime.auth import Role
from gridwright.runtime.contract import ENDED
from gridwright.v1 import http_pb2 as http
from gridwright.v1.events_pb2 import StoredEvent
from gridwright.v1.jobs_pb2 import Job, ListJobsResponse

api = Api()

ACCEPTED: dict[int, tuple[str, Content]] = {202: ("The job, which Location names.", {JSON: Job})}
IDEMPOTENCY = {"Idempotency-Key": "The same key and request give the same job, not a second one."}
MEDIA_TYPES = {
    ".json": JSON,
    ".csv": "text/csv",
    ".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    ".html": "text/html",
    ".gpx": "application/gpx+xml",
    ".txt": "text/plain",
    ".zip": "application/zip",
}
_OTHER_TYPE = "application/octet-stream"
_EVENT_BATCH = "application/cloudevents-batch+json"
_MAX_PAUSE_SECONDS = 0.5


def idempotency_key(visit: Visit) -> str | None:
    return visit.request.headers.get("idempotency-key")


def accepted(job: Job) -> Response:
    return Json(to_json(job), 202, {"Location": f"/v1/jobs/{job.id}"})


def download(content: bytes, name: str) -> Response:
    """A file to save. Only a report is shown in the browser, under a policy of its own."""
    path = PurePosixPath(name)
    headers = {"Content-Disposition": f'attachment; filename="{quote(path.name)}"'}
    if name == "report.html":
        policy = f"{report.CONTENT_SECURITY_POLICY}; frame-ancestors 'self'"
        headers = {"Content-Security-Policy": policy}
    return Response(content, 200, headers, MEDIA_TYPES.get(path.suffix, _OTHER_TYPE))


@api.route(
    Operation(
        "POST",
        "/v1/jobs",
        Role.PLANNER,
        ACCEPTED,
        body={JSON: http.HttpJobRequest},
        headers=IDEMPOTENCY,
    )
)
async def submit_job(visit: Visit) -> Response:
    """Queue a solve of a stored instance.

    Once this has answered, the job will end exactly once, whatever becomes of the gateway.
    """
    body = await bodies.read_small(visit.request)
    fields, key = await visit.call(parse_body, body, http.HttpJobRequest), idempotency_key(visit)
    if any(map(fields.get, ("settings", "edits", "pins"))):  # The client loads the instance.
        return accepted(await visit.compute(requests.submit, fields, key))
    return accepted(await visit.call(requests.submit, visit.client, fields, key))


@api.route(
    Operation(
        "GET",
        "/v1/jobs",
        Role.READER,
        {200: ("A page, newest first.", {JSON: ListJobsResponse})},
        query=http.HttpJobsQuery,
    )
)
async def list_jobs(
    visit: Visit,
    problem: str = "",
    state: str = "",
    instance: str = "",
    label: Sequence[str] = (),
    page_size: int = 0,
    page_token: str = "",
) -> Response:
    """Jobs that match every filter."""
    filters: dict[str, Any] = {"instance": instance, "labels": parse_labels(label)}
    page = await visit.call(
        visit.client.jobs.page, problem, state, page_size, page_token, **filters
    )
    return Json(to_json(page))


@api.route(
    Operation(
        "POST",
        "/v1/jobs/{id}:cancel",
        Role.PLANNER,
        {200: ("The job just after the request.", {JSON: Job})},
    )
)
async def cancel_job(visit: Visit, id: str) -> Response:
    """Ask a job to stop. It keeps its best plan."""
    return Json(to_json(await visit.call(visit.client.jobs.cancel, id)))


@api.route(
    Operation(
        "GET",
        "/v1/jobs/{id}",
        Role.READER,
        {200: ("The job.", {JSON: Job})},
        query=http.HttpJobQuery,
    )
)
async def get_job(visit: Visit, id: str, wait: float = 0.0) -> Response:
    """A job as it stands, or once it has ended.

    A gateway that is stopping answers early, so check the job's state.
    """
    # Asking again and again, unlike a watch, takes no thread for each caller who waits.
    deadline, pause = time.monotonic() + wait, 0.02
    while (job := await visit.job(id)).state not in ENDED:
        remaining = deadline - time.monotonic()
        if remaining <= 0 or visit.gateway.is_draining or await visit.request.is_disconnected():
            break
        await asyncio.sleep(min(pause, remaining))
        pause = min(1.5 * pause, _MAX_PAUSE_SECONDS)
    return Json(to_json(job))


@api.route(
    Operation(
        "GET",
        "/v1/jobs/{id}/files/{name:path}",
        Role.READER,
        {
            200: (
                "The file.",
                {media: {} for media in (*MEDIA_TYPES.values(), _OTHER_TYPE)} | {JSON: RESULT},
            )
        },
    )
)
async def get_file(visit: Visit, id: str, name: str) -> Response:
    """A file of a job that has ended.

    The names are result.json, plan.csv, decisions.csv, result.xlsx, report.html, log.txt, those of
    the problem's own files, and all.zip. A job with no plan has no plan.csv or decisions.csv.
    """
    await visit.ended_job(id)
    if name == "log.txt":
        return download((await visit.call(visit.client.jobs.logs, id)).encode(), name)
    is_slow = name in ("report.html", "result.xlsx", results.ARCHIVE)
    return download(await visit.derive(results.file, id, name, is_slow=is_slow), name)


@api.route(
    Operation(
        "GET",
        "/v1/jobs/{id}/diff",
        Role.READER,
        {200: ("What differs.", {JSON: http.HttpDiff})},
        query=http.HttpDiffQuery,
    )
)
async def diff_jobs(visit: Visit, id: str, base: str) -> Response:
    """The inputs, figures and decisions in which a job differs from another."""
    for job_id in (id, base):
        await visit.ended_job(job_id)
    return Response(await visit.derive(results.difference, base, id), media_type=JSON)


@api.route(
    Operation(
        "GET",
        "/v1/events",
        Role.READER,
        {
            200: (
                "Oldest first; empty if there is no more yet.",
                {_EVENT_BATCH: [http.HttpCloudEvent]},
            )
        },
        query=http.HttpEventsQuery,
    )
)
async def list_events(
    visit: Visit, after: int = 0, page_size: int = 0, page_token: int = 0
) -> Response:
    """The events of jobs and algorithms, as a batch of CloudEvents."""
    events = await visit.call(visit.client.events, max(after, page_token), page_size)
    return Json([to_json(_cloud_event(event)) for event in events], media_type=_EVENT_BATCH)


def _cloud_event(stored: StoredEvent) -> http.HttpCloudEvent:
    event = stored.event
    is_job = event.HasField("job")
    return http.HttpCloudEvent(
        specversion="1.0",
        id=str(stored.sequence),
        source=f"/gridwright/{event.job.problem if is_job else event.plugin.problem}",
        type=f"gridwright.{'job' if is_job else 'plugin'}.{event.type}",
        subject=event.job.id if is_job else event.plugin.name,
        time=event.time,
        datacontenttype=JSON,
        data=event,
    )
