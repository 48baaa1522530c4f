"""Stored instances."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gridwright import problems
from gridwright.client.connection import Connection, RefusedInput
from gridwright.local import InstanceSource, Values, load_case
from gridwright.problems.loading import EXAMPLE_PREFIX, Case, load
from gridwright.problems.result import optional
from gridwright.runtime.contract import chunks
from gridwright.tables import Finding, InputError
from gridwright.v1 import instances_pb2 as messages
from gridwright.v1.instances_pb2 import InstanceInfo
from gridwright.v1.instances_pb2_grpc import InstanceServiceStub as Stub

_SERVICE = ("instances",)


class Instances:
    """`Client.instances`. A reference is an instance's id or one of its names."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def add(
        self,
        problem: str,
        instance: InstanceSource,
        *,
        name: str = "",
        labels: Mapping[str, str] | None = None,
        settings: Values = None,
    ) -> InstanceInfo:
        """Check and store an instance. Any `settings` become part of what is stored."""
        case = load_case(problem, instance, settings)
        head = messages.AddInstanceRequest(problem=problem, name=name, labels=labels)
        return self._upload(head, case.overridden_data)

    def get(self, reference: str) -> InstanceInfo:
        request = messages.GetInstanceRequest(instance=reference)
        return self._connection.call(
            lambda channel, options: Stub(channel).GetInstance(request, **options), _SERVICE
        ).instance

    def download(self, reference: str, settings: Values = None) -> Case[Any, Any]:
        info = self.get(reference)
        request = messages.DownloadInstanceRequest(instance=info.id)
        data = self._connection.call(
            lambda channel, options: b"".join(
                part.chunk for part in Stub(channel).DownloadInstance(request, **options)
            ),
            _SERVICE,
        )
        return load(problems.get(info.problem), data, settings)

    def list(
        self, problem: str = "", labels: Mapping[str, str] | None = None
    ) -> Iterator[InstanceInfo]:
        request = messages.ListInstancesRequest(problem=problem, labels=labels)
        while True:
            page = self._connection.call(
                lambda channel, options: Stub(channel).ListInstances(request, **options), _SERVICE
            )
            yield from page.instances
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token

    def delete(self, reference: str) -> InstanceInfo:
        request = messages.DeleteInstanceRequest(instance=reference)
        return self._connection.call(
            lambda channel, options: Stub(channel).DeleteInstance(request, **options), _SERVICE
        ).instance

    def open(self, problem: str, instance: InstanceSource, settings: Values) -> Case[Any, Any]:
        """The case of a local instance, or of a stored one."""
        if stored := self.stored(problem, instance):
            return self.download(stored.id, settings)
        return load_case(problem, instance, settings)

    def stored(self, problem: str, instance: InstanceSource) -> InstanceInfo | None:
        """The stored instance that a text means if it is neither a path nor an example."""
        problems.require(problem)
        if (
            not isinstance(instance, str)
            or instance.startswith(EXAMPLE_PREFIX)
            or _exists(instance)
        ):
            return None
        try:
            info = self.get(instance)
        except RefusedInput:
            raise InputError(f"{instance}: no such file, folder or stored instance") from None
        if info.problem != problem:
            raise InputError(f"{instance} is an instance of {info.problem}, not of {problem}")
        return info

    def ensure(self, case: Case[Any, Any]) -> str:
        """Store a case's tables unless they are there, and return their id."""
        head = messages.AddInstanceRequest(problem=case.problem.name)
        try:
            return self.get(case.hash).id
        except RefusedInput:
            pass
        try:
            return self._upload(head, case.data).id
        except InputError:
            if not case.overrides:
                raise
        # The tables are valid only with the settings that were given beside them.
        return self._upload(head, case.overridden_data).id

    def _upload(self, head: messages.AddInstanceRequest, data: bytes) -> InstanceInfo:
        requests = [head, *(messages.AddInstanceRequest(chunk=chunk) for chunk in chunks(data))]
        response = self._connection.call(
            lambda channel, options: Stub(channel).AddInstance(iter(requests), **options), _SERVICE
        )
        if response.errors:
            raise InputError(
                Finding(error.message, error.table, optional(error, "row"), error.column)
                for error in response.errors
            )
        return response.instance


def _exists(path: str) -> bool:
    try:
        return Path(path).exists()
    except OSError:  # A name may be too long for a path.
        return False
