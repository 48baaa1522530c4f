"""PluginService: lists algorithms, and adds, activates and rolls back their versions."""

import asyncio
import shutil
from collections.abc import AsyncIterator

from gridwright import problems
from gridwright.problems.cache import cache_folder
from gridwright.runner import bundle, trial
from gridwright.runner.runner import Runner
from gridwright.runtime.api.guard import Context, current_caller, receive
from gridwright.runtime.solver.releases import Releases
from gridwright.runtime.state import State
from gridwright.v1 import plugins_pb2 as messages
from gridwright.v1 import plugins_pb2_grpc
from gridwright.v1.result_pb2 import AlgorithmInfo
from gridwright.v1.storage_pb2 import StoredVersion


class PluginService(plugins_pb2_grpc.PluginServiceServicer):
    def __init__(self, state: State, releases: Releases, runner: Runner) -> None:
        self._state, self._releases, self._runner = state, releases, runner
        self._checking = asyncio.Lock()

    async def ListAlgorithms(
        self, request: messages.ListAlgorithmsRequest, context: Context
    ) -> messages.ListAlgorithmsResponse:
        if request.problem:
            problems.require(request.problem)
        releases = await self._releases.all(request.problem)
        versions = [version for release in releases.values() for version in release.shares()]
        return messages.ListAlgorithmsResponse(versions=versions)

    async def AddPlugin(
        self, request_iterator: AsyncIterator[messages.AddPluginRequest], context: Context
    ) -> messages.AddPluginResponse:
        _, archive = await receive(request_iterator, "chunk", bundle.MAX_ARCHIVE_BYTES)
        async with self._checking:
            declared, new = await self._check(archive or b"")
        if new:
            blob = await self._state.blobs.put(archive or b"", inline=False)
            for info in new:
                stored = StoredVersion(algorithm=info, archive=blob)
                await self._releases.add(stored, current_caller.get().name)
        return messages.AddPluginResponse(algorithms=declared)

    async def Activate(
        self, request: messages.ActivateRequest, context: Context
    ) -> messages.ActivateResponse:
        share = request.share if request.HasField("share") else 100
        release = await self._releases.activate(
            request.problem, request.name, request.version, share, current_caller.get().name
        )
        return messages.ActivateResponse(versions=release.shares())

    async def Rollback(
        self, request: messages.RollbackRequest, context: Context
    ) -> messages.RollbackResponse:
        actor = current_caller.get().name
        release = await self._releases.rollback(request.problem, request.name, actor)
        return messages.RollbackResponse(versions=release.shares())

    async def _check(self, archive: bytes) -> tuple[list[AlgorithmInfo], list[AlgorithmInfo]]:
        """The plugin's algorithms, and those of them that are not stored yet."""
        root = cache_folder() / "plugins"
        was_there = (root / bundle.hash_of(archive)).exists()
        folder = await asyncio.to_thread(bundle.unpack, archive, root)
        try:
            declared = await asyncio.to_thread(bundle.declare, folder)
            new = [info for info in declared if await self._releases.is_new(info)]
            for info in new:
                await asyncio.to_thread(trial.try_out, self._runner, info, folder)
        except Exception:
            if not was_there:
                shutil.rmtree(folder, ignore_errors=True)
            raise
        return declared, new
