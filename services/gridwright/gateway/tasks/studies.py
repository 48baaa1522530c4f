"""Starts the study of a run's plan."""

import hashlib
from collections.abc import Mapping

from gridwright.client import Client
from gridwright.engine import StudyRequest
from gridwright.gateway.tasks import drafts
from gridwright.v1.jobs_pb2 import Job

_MAX_NAME_LENGTH = 200


def study_run(
    client: Client, job_id: str, name: str, parameters: Mapping[str, str], once: str
) -> Job:
    """`once` is the same if a form is sent twice."""
    solution = client.engine.result(job_id)
    title = solution.case.problem.study_title
    given = {key: text for key, text in parameters.items() if text}
    key = hashlib.sha256(ascii([job_id, given, once]).encode()).hexdigest() if once else None
    labels = {drafts.NAME: f"{title} of {name}"[:_MAX_NAME_LENGTH], drafts.BASE: job_id}
    request = StudyRequest(solution.case, solution, parameters=given, labels=labels, key=key)
    return client.engine.submit_study(request)
