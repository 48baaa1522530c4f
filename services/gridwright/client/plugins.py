"""Algorithms and their versions."""

import os
from collections.abc import Sequence
from pathlib import Path

from gridwright.client.connection import Connection
from gridwright.runner import bundle
from gridwright.runtime.contract import SOLVERS, chunks
from gridwright.v1 import plugins_pb2 as messages
from gridwright.v1.plugins_pb2 import AlgorithmVersion
from gridwright.v1.plugins_pb2_grpc import PluginServiceStub as Stub
from gridwright.v1.result_pb2 import AlgorithmInfo


class Plugins:
    """`Client.plugins`. All but `list` need the admin role."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def list(self, problem: str = "") -> Sequence[AlgorithmVersion]:
        """Every version of every algorithm, with its share of new jobs."""
        request = messages.ListAlgorithmsRequest(problem=problem)
        return self._connection.call(
            lambda channel, options: Stub(channel).ListAlgorithms(request, **options), SOLVERS
        ).versions

    def add(self, path: str | os.PathLike[str]) -> Sequence[AlgorithmInfo]:
        """Check and store a project folder, a pure-Python wheel or a .py file."""
        requests = [messages.AddPluginRequest(chunk=c) for c in chunks(bundle.pack(Path(path)))]
        return self._connection.call(
            lambda channel, options: Stub(channel).AddPlugin(iter(requests), **options), SOLVERS
        ).algorithms

    def activate(
        self, problem: str, name: str, version: str, share: int = 100
    ) -> Sequence[AlgorithmVersion]:
        """Send `share` percent of the new jobs for a name to this version."""
        request = messages.ActivateRequest(problem=problem, name=name, version=version, share=share)
        return self._connection.call(
            lambda channel, options: Stub(channel).Activate(request, **options), SOLVERS
        ).versions

    def rollback(self, problem: str, name: str) -> Sequence[AlgorithmVersion]:
        """End a name's canary, or else go back to the version that was active before."""
        request = messages.RollbackRequest(problem=problem, name=name)
        return self._connection.call(
            lambda channel, options: Stub(channel).Rollback(request, **options),
            SOLVERS,
            repeat=False,
        ).versions
