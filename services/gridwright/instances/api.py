"""InstanceService."""

import asyncio
from collections.abc import AsyncIterator

from gridwright import problems
from gridwright.problems.loading import JsonText, load
from gridwright.runner.readings import bounded, provenance_of, reading_of, to_messages
from gridwright.runtime.api.annotations import check_annotations
from gridwright.runtime.api.guard import Context, receive
from gridwright.runtime.config import Limits
from gridwright.runtime.contract import chunks
from gridwright.runtime.state import State, paging
from gridwright.runtime.state.instances import ID_PATTERN
from gridwright.tables import InputError
from gridwright.v1 import instances_pb2 as messages
from gridwright.v1 import instances_pb2_grpc
from gridwright.v1.storage_pb2 import InstanceRecord


class InstanceService(instances_pb2_grpc.InstanceServiceServicer):
    def __init__(self, state: State, limits: Limits) -> None:
        self._instances, self._blobs, self._limits = state.instances, state.blobs, limits

    async def AddInstance(
        self, request_iterator: AsyncIterator[messages.AddInstanceRequest], context: Context
    ) -> messages.AddInstanceResponse:
        request, data = await receive(request_iterator, "chunk", self._limits.max_upload_mb * 2**20)
        check_annotations(request.labels, request.name)
        if ID_PATTERN.fullmatch(request.name):
            raise InputError("a name must not have the form of an id")
        problems.require(request.problem)
        source = JsonText(data or b"") if request.json else data or b""
        findings = provenance_of(bounded(request.reading)).findings()
        findings.is_stored = False
        try:
            case = await asyncio.to_thread(
                lambda: load(problems.get(request.problem), source, findings=findings)
            )
        except InputError as error:
            errors, warnings = to_messages(error.findings), to_messages(error.warnings)
            return messages.AddInstanceResponse(errors=errors, warnings=warnings)
        was_read = request.json or request.HasField("reading")
        reading = reading_of(case.provenance) if was_read else None
        record = await self._instances.add(
            request.problem, case.data, request.name, request.labels, reading
        )
        return messages.AddInstanceResponse(
            instance=await self._instances.describe(record.info),
            warnings=to_messages(case.tables.findings.warnings),
        )

    async def GetInstance(
        self, request: messages.GetInstanceRequest, context: Context
    ) -> messages.GetInstanceResponse:
        record = await self._instances.get(request.instance)
        return messages.GetInstanceResponse(instance=await self._instances.describe(record.info))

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

        def select(record: InstanceRecord) -> messages.InstanceInfo | None:
            info = record.info
            has_labels = all(info.labels.get(k) == v for k, v in request.labels.items())
            return info if has_labels and request.problem in ("", info.problem) else None

        records = self._instances.records
        found, token = await paging.page(
            records,
            await records.keys(),
            select,
            request.page_size,
            request.page_token,
            reverse=False,
            key_form=ID_PATTERN,
        )
        infos = await asyncio.gather(*map(self._instances.describe, found))
        return messages.ListInstancesResponse(instances=infos, next_page_token=token)

    async def DeleteInstance(
        self, request: messages.DeleteInstanceRequest, context: Context
    ) -> messages.DeleteInstanceResponse:
        info = await self._instances.describe((await self._instances.get(request.instance)).info)
        await self._instances.forget(info)
        return messages.DeleteInstanceResponse(instance=info)
