"""Requests of the API that must load an instance. An instance is a stored one, never a path."""

from typing import Any

from gridwright.client import Client
from gridwright.gateway.api.messages import parse_body
from gridwright.gateway.bodies import Upload
from gridwright.problems.changes.pins import pin_text
from gridwright.runtime.contract import JOB_ID
from gridwright.tables import InputError
from gridwright.tables.findings import quote
from gridwright.v1.http_pb2 import HttpEvaluateRequest, HttpSimulateRequest
from gridwright.v1.instances_pb2 import InstanceInfo
from gridwright.v1.jobs_pb2 import Job


def stored(client: Client, reference: str) -> InstanceInfo:
    """The stored instance of an id or name. Asked for by a name, it has that name alone."""
    info = client.instances.get(reference)
    if reference in info.names:
        info.names[:] = [reference]
    return info


def submit(client: Client, fields: dict[str, Any], key: str | None) -> Job:
    """`fields` are those of an `HttpJobRequest`."""
    options = dict(fields)
    info = stored(client, options.pop("instance"))
    # `Client.submit` reads any other text as the path of a plan.
    if (start := options.pop("start_job", "")) and not JOB_ID.fullmatch(start):
        raise InputError(f"field start_job: found {quote(start)}; must be the id of a job")
    pins = [pin_text(row) for row in options.pop("pins", [])]
    return client.submit(info.problem, info, start=start or None, pins=pins, key=key, **options)


def evaluate(client: Client, info: InstanceInfo, body: Upload) -> dict[str, Any]:
    fields = parse_body(body.content(), HttpEvaluateRequest)
    plan = {"plan": fields.pop("plan")}
    return client.evaluate(info.problem, info, plan, **fields).result.to_json()


def simulate(client: Client, info: InstanceInfo, body: Upload, key: str | None) -> Job:
    fields = parse_body(body.content(), HttpSimulateRequest)
    plan = {"plan": fields.pop("plan")}
    return client.submit_simulation(info.problem, info, plan, key=key, **fields)
