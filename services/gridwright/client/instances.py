"""Stored instances."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from gridwright import problems
from gridwright.client.connection import Connection, RefusedInput
from gridwright.engine.base import open_case
from gridwright.engine.requests import InstanceSource, Values
from gridwright.problems.changes.parsed import GivenChanges, TypedChanges
from gridwright.problems.loading import EXAMPLE_PREFIX, Case, for_new_run, load_changed
from gridwright.problems.result import Result
from gridwright.runner.readings import (
    from_messages,
    provenance_of,
    reading_of,
    stored_reading,
    task_fields,
)
from gridwright.runtime.contract import chunks
from gridwright.tables import InputError
from gridwright.v1 import instances_pb2 as messages
from gridwright.v1.instances_pb2 import InstanceInfo
from gridwright.v1.instances_pb2_grpc import InstanceServiceStub as Stub

Instance: TypeAlias = InstanceSource | InstanceInfo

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
        edits: Sequence[str] = (),
        pins: Sequence[str] = (),
    ) -> InstanceInfo:
        """Check and store an instance, with its warnings. Any changes become part of it."""
        case = open_case(problem, instance, TypedChanges(settings, edits, pins))
        return self._upload(case, name, labels, with_changes=True)

    def get(self, reference: str) -> InstanceInfo:
        request = messages.GetInstanceRequest(instance=reference)
        return self._connection.call(
            lambda channel, options: Stub(channel).GetInstance(request, **options), _SERVICE
        ).instance

    def download(
        self,
        reference: str | InstanceInfo,
        settings: Values = None,
        *,
        edits: Sequence[str] = (),
        pins: Sequence[str] = (),
    ) -> Case[Any, Any]:
        info = reference if isinstance(reference, InstanceInfo) else self.get(reference)
        return self._download(info, reference, TypedChanges(settings, edits, pins))

    def page(
        self,
        problem: str = "",
        labels: Mapping[str, str] | None = None,
        size: int = 100,
        token: str = "",
    ) -> messages.ListInstancesResponse:
        request = messages.ListInstancesRequest(
            problem=problem, labels=labels, page_size=size, page_token=token
        )
        return self._connection.call(
            lambda channel, options: Stub(channel).ListInstances(request, **options), _SERVICE
        )

    def list(
        self, problem: str = "", labels: Mapping[str, str] | None = None
    ) -> Iterator[InstanceInfo]:
        token = ""
        while True:
            page = self.page(problem, labels, token=token)
            yield from page.instances
            if not (token := page.next_page_token):
                return

    def delete(self, reference: str) -> InstanceInfo:
        request = messages.DeleteInstanceRequest(instance=reference)
        return self._connection.call(
            lambda channel, options: Stub(channel).DeleteInstance(request, **options), _SERVICE
        ).instance

    def open(
        self,
        problem: str,
        instance: Instance,
        settings: Values = None,
        *,
        edits: Sequence[str] = (),
        pins: Sequence[str] = (),
    ) -> Case[Any, Any]:
        """The case of a local instance, or of a stored one."""
        return self.case(problem, instance, TypedChanges(settings, edits, pins))

    def case(self, problem: str, instance: Instance, changes: GivenChanges) -> Case[Any, Any]:
        """As `open`, for changes in one piece."""
        if stored := self.stored(problem, instance):
            return self._download(stored, instance, changes)
        return open_case(problem, instance, changes)

    def stored(self, problem: str, instance: Instance) -> InstanceInfo | None:
        """The stored instance that is meant, unless that is a path, an example or tables."""
        problems.require(problem)
        if isinstance(instance, InstanceInfo):
            info, instance = instance, instance.id
        elif (
            not isinstance(instance, str)
            or instance.startswith(EXAMPLE_PREFIX)
            or _exists(instance)
        ):
            return None
        else:
            try:
                info = self.get(instance)
            except RefusedInput:
                raise InputError(f"{instance}: no such file, folder or stored instance") from None
        if info.problem != problem:
            raise InputError(f"{instance} is an instance of {info.problem}, not of {problem}")
        return info

    def ensure(self, case: Case[Any, Any]) -> str:
        """Store a case's tables unless they are there, and return their id."""
        return self._store(case)[0]

    def refer_to(self, case: Case[Any, Any]) -> dict[str, Any]:
        """The fields by which a request names a case: its stored tables, and its changes."""
        (instance_id, has_changes), changes = self._store(case), case.changes
        if has_changes:  # An edit that is part of the tables must not be made again.
            changes = dataclasses.replace(changes, edits=(), pins=())
        return {"instance": instance_id, **task_fields(changes, case.provenance)}

    def _store(self, case: Case[Any, Any]) -> tuple[str, bool]:
        """The id of the case's tables, and whether its changes had to become part of them.

        The id alone does not tell: an earlier release may store new columns in another order.
        """
        try:
            return self.get(case.hash).id, False
        except RefusedInput:
            pass
        try:
            return self._upload(case).id, False
        except InputError:
            if not case.changes:
                raise
        # The tables are valid only with the changes that were given beside them.
        return self._upload(case, with_changes=True).id, True

    def _download(
        self, info: InstanceInfo, reference: object, changes: GivenChanges
    ) -> Case[Any, Any]:
        request = messages.DownloadInstanceRequest(instance=info.id)
        data = self._connection.call(
            lambda channel, options: b"".join(
                part.chunk for part in Stub(channel).DownloadInstance(request, **options)
            ),
            _SERVICE,
        )
        findings = provenance_of(stored_reading(info, reference)).findings()
        return for_new_run(load_changed(problems.get(info.problem), data, changes, findings))

    def _upload(
        self,
        case: Case[Any, Any],
        name: str = "",
        labels: Mapping[str, str] | None = None,
        *,
        with_changes: bool = False,
    ) -> InstanceInfo:
        data, provenance = case.data, case.provenance
        if with_changes:
            data = case.overridden_data
            provenance = dataclasses.replace(
                provenance,
                warnings=(*provenance.warnings, *case.changes.doubts),
                settings=case.tables.findings.setting_origins,
            )
        head = messages.AddInstanceRequest(
            problem=case.problem.name, name=name, labels=labels, reading=reading_of(provenance)
        )
        requests = [head, *(messages.AddInstanceRequest(chunk=chunk) for chunk in chunks(data))]
        response = self._connection.call(
            lambda channel, options: Stub(channel).AddInstance(iter(requests), **options), _SERVICE
        )
        if response.errors:
            raise InputError(from_messages(response.errors))
        return response.instance


def as_asked(result: Result, case: Case[Any, Any]) -> Result:
    """A result of the services, with the tables, changes and warnings of the caller's case.

    Tables that are valid only with their changes were stored, and so solved, with those made.
    """
    is_other = bool(case.changes) and result.instance_hash != case.hash
    if is_other and result.instance_hash == hashlib.sha256(case.overridden_data).hexdigest():
        edits, pins = list(case.edits), list(case.pins)
        result = dataclasses.replace(result, instance_hash=case.hash, edits=edits, pins=pins)
    return result.with_warnings(case.warnings)


def _exists(path: str) -> bool:
    try:
        return Path(path).exists()
    except OSError:  # A name may be too long for a path.
        return False
