"""Requests of the API that must load an instance. An instance is a stored one, never a path."""

from typing import Any

from gridwright import problems
from gridwright.client import Client
from gridwright.engine import SimulationRequest, SolveOptions, StudyRequest
from gridwright.gateway.api.messages import parse_body
from gridwright.gateway.bodies import Upload
from gridwright.problems.changes.parsed import NO_CHANGES, Changes, TypedChanges, parse_changes
from gridwright.runner.readings import provenance_of, stored_reading
from gridwright.runtime.contract import JOB_ID
from gridwright.tables import InputError, ReadOptions, reading
from gridwright.tables.findings import quote
from gridwright.v1.http_pb2 import HttpEvaluateRequest, HttpSimulateRequest, HttpStudyRequest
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
    # An engine reads any other text as the path of a plan.
    if (start := options.pop("start_job", "")) and not JOB_ID.fullmatch(start):
        raise InputError(f"field start_job: found {quote(start)}; must be the id of a job")
    changes = _take_changes(info, options)
    search = SolveOptions(start=start or None, key=key, **options)
    return client.engine.submit_instance(info.problem, info, changes, search)


def evaluate(client: Client, info: InstanceInfo, body: Upload) -> dict[str, Any]:
    fields = parse_body(body.content(), HttpEvaluateRequest)
    case = client.engine.open(info.problem, info, _take_changes(info, fields))
    return client.engine.evaluate(case, {"plan": fields["plan"]}).result.to_json()


def simulate(client: Client, info: InstanceInfo, body: Upload, key: str | None) -> Job:
    fields = parse_body(body.content(), HttpSimulateRequest)
    case = client.engine.open(info.problem, info, _take_changes(info, fields))
    plan = {"plan": fields.pop("plan")}
    return client.engine.submit_simulation(SimulationRequest(case, plan, key=key, **fields))


def study(client: Client, info: InstanceInfo, body: Upload, key: str | None) -> Job:
    fields = parse_body(body.content(), HttpStudyRequest)
    case = client.engine.open(info.problem, info, _take_changes(info, fields))
    plan = {"plan": fields.pop("plan")}
    return client.engine.submit_study(StudyRequest(case, plan, key=key, **fields))


def _take_changes(info: InstanceInfo, fields: dict[str, Any]) -> Changes:
    """Remove the changes from a request's fields, and parse them with its decimal mark."""
    typed = TypedChanges(*(fields.pop(name, ()) for name in ("settings", "edits", "pins")))
    decimal = fields.pop("decimal", None)
    if not typed:
        return NO_CHANGES
    files_mark = provenance_of(stored_reading(info, None)).options.decimal
    with reading(ReadOptions(decimal=decimal)):
        return parse_changes(typed, problems.get(info.problem).instance_message, files_mark)
