"""InstanceService."""

import asyncio
import dataclasses
from collections.abc import AsyncIterator, Iterable

from gridwright import problems
from gridwright.problems.loading import JsonText, load
from gridwright.runtime.api.guard import Context, receive
from gridwright.runtime.config import Limits
from gridwright.runtime.contract import chunks
from gridwright.runtime.state import State, paging
from gridwright.runtime.state.instances import ID_PATTERN
from gridwright.tables import Finding, InputError
from gridwright.v1 import instances_pb2 as messages
from gridwright.v1 import instances_pb2_grpc, schema_pb2
from gridwright.v1.storage_pb2 import InstanceRecord

_MAX_TEXT_LENGTH, _MAX_LABELS = 200, 20


class InstanceService(instances_pb2_grpc.InstanceServiceServicer):
    def __init__(self, state: State, limits: Limits) -> None:
        self._instances, self._blobs, self._limits = state.instances, state.blobs, limits

    async def AddInstance(
        self, request_iterator: AsyncIterator[messages.AddInstanceRequest], context: Context
    ) -> messages.AddInstanceResponse:
        request, data = await receive(request_iterator, "chunk", self._limits.max_upload_mb * 2**20)
        _check_annotations(request)
        problems.require(request.problem)
        source = JsonText(data or b"") if request.json else data or b""
        try:
            case = await asyncio.to_thread(lambda: load(problems.get(request.problem), source))
        except InputError as error:
            errors, warnings = _messages(error.findings), _messages(error.warnings)
            return messages.AddInstanceResponse(errors=errors, warnings=warnings)
        record = await self._instances.add(request.problem, case.data, request.name, request.labels)
        return messages.AddInstanceResponse(
            instance=await self._instances.describe(record),
            warnings=_messages(case.tables.findings.warnings),
        )

    async def GetInstance(
        self, request: messages.GetInstanceRequest, context: Context
    ) -> messages.GetInstanceResponse:
        record = await self._instances.get(request.instance)
        return messages.GetInstanceResponse(instance=await self._instances.describe(record))

    async def DownloadInstance(
        self, request: messages.DownloadInstanceRequest, context: Context
    ) -> AsyncIterator[messages.DownloadInstanceResponse]:
        record = await self._instances.get(request.instance)
        for chunk in chunks(await self._blobs.get(record.content)):
            yield messages.DownloadInstanceResponse(chunk=chunk)

    async def ListInstances(
        self, request: messages.ListInstancesRequest, context: Context
    ) -> messages.ListInstancesResponse:
        if request.problem:
            problems.require(request.problem)

        def matches(record: InstanceRecord) -> bool:
            has_labels = all(record.info.labels.get(k) == v for k, v in request.labels.items())
            return has_labels and request.problem in ("", record.info.problem)

        records, token = await paging.page(
            self._instances.records, matches, request.page_size, request.page_token, reverse=False
        )
        infos = await asyncio.gather(*map(self._instances.describe, records))
        return messages.ListInstancesResponse(instances=infos, next_page_token=token)

    async def DeleteInstance(
        self, request: messages.DeleteInstanceRequest, context: Context
    ) -> messages.DeleteInstanceResponse:
        info = await self._instances.describe(await self._instances.get(request.instance))
        await self._instances.forget(info)
        return messages.DeleteInstanceResponse(instance=info)


def _check_annotations(request: messages.AddInstanceRequest) -> None:
    texts = [request.name, *request.labels, *request.labels.values()]
    if max(map(len, texts)) > _MAX_TEXT_LENGTH or len(request.labels) > _MAX_LABELS:
        raise InputError(
            f"a name or label may have {_MAX_TEXT_LENGTH} characters, "
            f"and there may be {_MAX_LABELS} labels"
        )
    if ID_PATTERN.fullmatch(request.name):
        raise InputError("a name must not have the form of an id")


def _messages(findings: Iterable[Finding]) -> list[schema_pb2.Finding]:
    return [schema_pb2.Finding(**dataclasses.asdict(finding)) for finding in findings]
