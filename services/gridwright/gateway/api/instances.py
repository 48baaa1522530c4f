"""Routes of problems and instances."""

import contextlib
import dataclasses
from collections.abc import AsyncIterator, Sequence
from typing import Any

from starlette.responses import Response

from gridwright import problems
from gridwright.client.connection import RefusedInput
from gridwright.gateway import bodies
from gridwright.gateway.api.jobs import ACCEPTED, IDEMPOTENCY, accepted, idempotency_key
from gridwright.gateway.api.messages import parse_labels, to_json
from gridwright.gateway.api.openapi import RESULT, TABLES
from gridwright.gateway.api.operation import JSON, Api, Operation
from gridwright.gateway.errors import Json
from gridwright.gateway.tasks import requests, uploads
from gridwright.gateway.visit import Visit
from gridwright.runtime.auth import Role
from gridwright.tables import InputError, ReadOptions
from gridwright.v1 import http_pb2 as http
from gridwright.v1.instances_pb2 import InstanceInfo, ListInstancesResponse

api = Api()

_INSTANCE = "/v1/instances/{id:path}"
_FILES = {
    "type": "object",
    "properties": {
        "file": {
            "description": "One workbook, or one file for each table.",
            "type": "array",
            "items": {"type": "string", "contentMediaType": "application/octet-stream"},
        }
    },
    "required": ["file"],
}


@api.route(
    Operation("GET", "/v1/problems", Role.READER, {200: ("All.", {JSON: http.HttpProblems})})
)
async def list_problems(visit: Visit) -> Response:
    """The planning problems, with their examples and algorithms."""
    listed = http.HttpProblems()
    for problem in await visit.call(lambda: list(map(problems.get, problems.NAMES))):
        algorithms = await visit.algorithms(problem.name)
        listed.problems.add(
            name=problem.name,
            title=problem.title,
            sense=problem.sense,
            examples=problem.examples(),
            algorithms=[info.name for info in algorithms],
            algorithm_details=algorithms,
        )
    return Json(to_json(listed))


@api.route(
    Operation(
        "POST",
        "/v1/instances",
        Role.PLANNER,
        {
            200: ("The tables are valid, and were not stored.", {JSON: http.HttpAddedInstance}),
            201: ("The tables are stored.", {JSON: http.HttpAddedInstance}),
        },
        query=http.HttpAddInstanceQuery,
        body={JSON: TABLES, "multipart/form-data": _FILES},
    )
)
async def add_instance(
    visit: Visit,
    problem: str,
    name: str = "",
    validate_only: bool = False,
    example: str = "",
    label: Sequence[str] = (),
    **reading: Any,
) -> Response:
    """Check an instance's tables, and store them.

    The same tables always get the same id. A refusal lists every error with its place.
    """
    problems.require(problem)
    if example and not await bodies.is_empty(visit.request):
        raise InputError("send tables or name an example, not both")
    options, labels = ReadOptions(**reading), parse_labels(label)
    async with contextlib.nullcontext(example) if example else _upload(visit) as source:
        intake = uploads.Intake(problem, source, options, name, labels, validate_only)
        info, warnings = await visit.compute(uploads.take_in, intake)
    content = {
        "instance": info and to_json(info),
        "warnings": [dataclasses.asdict(warning) for warning in warnings],
    }
    return Json(content, 201, {"Location": f"/v1/instances/{info.id}"}) if info else Json(content)


@contextlib.asynccontextmanager
async def _upload(visit: Visit) -> AsyncIterator[bodies.Upload]:
    request, limit = visit.request, visit.gateway.config.max_upload_bytes
    async with contextlib.AsyncExitStack() as stack:
        if bodies.is_multipart(request):
            form = await bodies.read_form(request, limit)
            stack.push_async_callback(form.close)
            bodies.require_only_files(form)
            yield await stack.enter_async_context(bodies.saved_files(form))
        else:
            yield await stack.enter_async_context(bodies.saved_body(request, limit))


@api.route(
    Operation(
        "GET",
        "/v1/instances",
        Role.READER,
        {200: ("A page, in the order of the ids.", {JSON: ListInstancesResponse})},
        query=http.HttpInstancesQuery,
    )
)
async def list_instances(
    visit: Visit,
    problem: str = "",
    name: str = "",
    label: Sequence[str] = (),
    page_size: int = 0,
    page_token: str = "",
) -> Response:
    """Stored instances."""
    instances, labels = visit.client.instances, parse_labels(label)
    if not name:
        return Json(
            to_json(await visit.call(instances.page, problem, labels, page_size, page_token))
        )
    if problem:
        problems.require(problem)
    page = ListInstancesResponse()
    with contextlib.suppress(RefusedInput):
        info = await visit.call(instances.get, name)
        if problem in ("", info.problem) and labels.items() <= dict(info.labels).items():
            page.instances.append(info)
    return Json(to_json(page))


@api.route(
    Operation(
        "POST",
        f"{_INSTANCE}:evaluate",
        Role.PLANNER,
        {200: ("As in result.json.", {JSON: RESULT})},
        body={JSON: http.HttpEvaluateRequest},
    )
)
async def evaluate_plan(visit: Visit, id: str) -> Response:
    """A plan's objective, metrics and violations.

    A plan that breaks a rule is no error: its status is "infeasible".
    """
    info = await visit.call(requests.stored, visit.client, id)
    async with bodies.saved_body(visit.request, visit.gateway.config.max_upload_bytes) as body:
        return Json(await visit.compute(requests.evaluate, info, body))


@api.route(
    Operation(
        "POST",
        f"{_INSTANCE}:simulate",
        Role.PLANNER,
        ACCEPTED,
        body={JSON: http.HttpSimulateRequest},
        headers=IDEMPOTENCY,
    )
)
async def simulate_plan(visit: Visit, id: str) -> Response:
    """Queue a Monte Carlo simulation of a plan."""
    info, key = await visit.call(requests.stored, visit.client, id), idempotency_key(visit)
    async with bodies.saved_body(visit.request, visit.gateway.config.max_upload_bytes) as body:
        return accepted(await visit.compute(requests.simulate, info, body, key))


@api.route(
    Operation(
        "POST",
        f"{_INSTANCE}:study",
        Role.PLANNER,
        ACCEPTED,
        body={JSON: http.HttpStudyRequest},
        headers=IDEMPOTENCY,
    )
)
async def study_plan(visit: Visit, id: str) -> Response:
    """Queue a study of a plan, such as expansion's AC study.

    A study that finds violations succeeds too: its status is "infeasible".
    """
    info, key = await visit.call(requests.stored, visit.client, id), idempotency_key(visit)
    async with bodies.saved_body(visit.request, visit.gateway.config.max_upload_bytes) as body:
        return accepted(await visit.compute(requests.study, info, body, key))


@api.route(Operation("GET", _INSTANCE, Role.READER, {200: ("Its record.", {JSON: InstanceInfo})}))
async def get_instance(visit: Visit, id: str) -> Response:
    """What is known of an instance."""
    return Json(to_json(await visit.call(visit.client.instances.get, id)))


@api.route(
    Operation("DELETE", _INSTANCE, Role.PLANNER, {200: ("What was deleted.", {JSON: InstanceInfo})})
)
async def delete_instance(visit: Visit, id: str) -> Response:
    """Forget an instance and its names.

    Jobs that used it keep it until they expire.
    """
    return Json(to_json(await visit.call(visit.client.instances.delete, id)))
