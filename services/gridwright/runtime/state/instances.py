"""Stored instances: immutable, addressed by their content, with names and labels."""

import asyncio
import copy
import hashlib
import re
from collections.abc import Iterable, Mapping

from gridwright.runner.readings import bounded_warnings, from_messages, stored_reading, to_messages
from gridwright.runner.receipts import features_of_instance
from gridwright.runtime.errors import Conflict, NotFound
from gridwright.runtime.state import layout
from gridwright.runtime.state.blobs import Blobs
from gridwright.runtime.state.bus import Bus
from gridwright.runtime.state.records import Records
from gridwright.tables.notes import is_note
from gridwright.v1.instances_pb2 import InstanceInfo, Reading
from gridwright.v1.jobs_pb2 import Job
from gridwright.v1.schema_pb2 import Finding
from gridwright.v1.storage_pb2 import Blob, InstanceRecord, NameRecord

ID_PATTERN = re.compile(r"[0-9a-f]{64}")
_MAX_REMEMBERED = 10_000


class Instances:
    def __init__(self, bus: Bus, blobs: Blobs) -> None:
        self.records = Records(bus, layout.INSTANCES, InstanceRecord)
        self.names = Records(bus, layout.NAMES, NameRecord)
        self._clock, self._blobs = bus.clock, blobs
        self._features: dict[str, list[str]] = {}

    async def add(
        self,
        problem: str,
        data: bytes,
        name: str,
        labels: Mapping[str, str],
        reading: Reading | None = None,
    ) -> InstanceRecord:
        instance_id = hashlib.sha256(data).hexdigest()
        record = await self.records.get(instance_id)
        if record is None:
            content = await self._blobs.put(data, inline=False)
            info = InstanceInfo(id=instance_id, problem=problem, size_bytes=len(data))
            self._clock.stamp(info.created_at)
            new = InstanceRecord(info=info, content=content)
            record = await self.records.create(instance_id, new)
            if record.content != content:
                await self._blobs.delete(content)
        if record.info.problem != problem:
            raise Conflict(f"the same bytes are stored as an instance of {record.info.problem}")

        def annotate(record: InstanceRecord) -> bool:
            before = record.SerializeToString(deterministic=True)
            record.info.labels.update(labels)
            if reading is not None:
                # The same name again is a corrected file; another may be another's file.
                earlier = [] if list(record.info.names) == [name] else record.info.warnings
                _set_reading(record.info, earlier, reading)
            if name and name not in record.info.names:
                record.info.names.append(name)
            return record.SerializeToString(deterministic=True) != before

        if name or labels or reading is not None:
            record = (await self.records.update(instance_id, annotate))[0] or record
        if name:
            named = NameRecord(instance_id=instance_id, reading=reading)
            await self.names.put(_key(name), named)
        return record

    async def get(self, reference: str) -> InstanceRecord:
        """The instance with this id or name. Only its content never changes."""
        if ID_PATTERN.fullmatch(reference):
            record = await self.records.get(reference)
        else:
            named = await self.names.get(_key(reference))
            record = named and await self.records.get(named.instance_id)
            if named and record and named.HasField("reading"):
                record = copy.deepcopy(record)
                _set_reading(record.info, record.info.warnings, named.reading)
        if record is None:
            raise NotFound(f"no stored instance has the id or name {reference[:200]!r}")
        return record

    async def reading(self, record: InstanceRecord, reference: str) -> Reading:
        return stored_reading(await self.describe(record.info), reference)

    async def features(self, job: Job, content: Blob) -> list[str]:
        """What a job's instance uses that the first release did not know."""
        if (features := self._features.get(job.instance_id)) is None:
            data = await self._blobs.get(content)
            features = await asyncio.to_thread(features_of_instance, job.problem, data)
            if len(self._features) >= _MAX_REMEMBERED:
                self._features.clear()
            self._features[job.instance_id] = features
        return features

    async def describe(self, stored: InstanceInfo) -> InstanceInfo:
        """Its description, without the names that have since gone to other instances."""
        info = InstanceInfo()
        info.CopyFrom(stored)
        del info.names[:]

        def is_its_own(named: NameRecord | None) -> bool:
            return named is not None and named.instance_id == info.id

        for name in stored.names:
            if is_its_own(await self.names.get(_key(name), is_its_own)):
                info.names.append(name)
        return info

    async def forget(self, info: InstanceInfo) -> None:
        """Remove the record and its names. The content stays until no job needs it."""
        for name in info.names:
            await self.names.delete_if(_key(name), lambda named: named.instance_id == info.id)
        await self.records.delete(info.id)


def _set_reading(info: InstanceInfo, earlier: Iterable[Finding], reading: Reading) -> None:
    """Earlier warnings stay, but a note that has gone from the tables was deleted on purpose."""
    kept = to_messages(warning for warning in from_messages(earlier) if not is_note(warning))
    merged = bounded_warnings([*reading.warnings, *kept])
    info.ClearField("warnings")
    info.warnings.extend(merged)
    info.details.CopyFrom(reading.details)


def _key(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()
