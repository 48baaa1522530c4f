"""All state as one zip file, and back.

The file holds `manifest.json`, `events/<number>/<subject>`, `records/<bucket>/<key>` and
`objects/<name>`. The work queue is not in it: it follows from the records.
"""

import json
import os
import tempfile
import zipfile
from collections import Counter
from collections.abc import AsyncIterator
from functools import partial
from pathlib import Path
from typing import Any

from gridwright.runtime.contract import ENDED, QUEUED, RUNNING
from gridwright.runtime.errors import NotFound
from gridwright.runtime.state import State, layout
from gridwright.runtime.state.bus import persist
from gridwright.runtime.state.expiry import objects_of
from gridwright.runtime.state.records import FORMAT_VERSION, Records, never
from gridwright.tables import InputError
from gridwright.v1.storage_pb2 import JobRecord

_MANIFEST = "manifest.json"


async def back_up(state: State, path: Path) -> Counter[str]:
    """Write the file, readable by its owner only, and count what is in it.

    The services may be running. Events are read before records, so none is ahead of its job, and
    each record is read together with its objects.
    """
    counts: Counter[str] = Counter()
    descriptor, scratch = tempfile.mkstemp(dir=path.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr(_MANIFEST, json.dumps({"format_version": FORMAT_VERSION}))
                async for name, data in _entries(state):
                    archive.writestr(name, data)
                    counts[_kind(name)] += 1
            file.flush()
            os.fsync(descriptor)
        Path(scratch).replace(path)
    finally:
        Path(scratch).unlink(missing_ok=True)
    return counts


async def restore(state: State, path: Path, *, merge: bool = False) -> Counter[str]:
    """Load a backup. Unfinished jobs go on from their best saved plan; nothing is overwritten."""
    stores = _stores(state)
    with _open(path) as archive:
        if not merge and any([await store.keys() for store in stores.values()]):
            raise InputError(
                "this NATS server already holds Gridwright's data; restore into an empty one, "
                "or pass --merge to add only what it lacks"
            )
        names = archive.namelist()
        objects = {name.removeprefix("objects/") for name in names if name.startswith("objects/")}
        for name in objects - set(await state.blobs.names()):
            await state.blobs.write(name, archive.read(f"objects/{name}"))
        await _forget_stray_events(state, archive)
        await _restore_events(state, archive)
        for name in names:
            if name.startswith("records/"):
                _, bucket, key = name.split("/")
                record = stores[bucket].parse(archive.read(name))
                if isinstance(record, JobRecord) and record.job.state not in ENDED:
                    _requeue(record, objects)
                await stores[bucket].create(key, record)
    return Counter(_kind(name) for name in names if name != _MANIFEST)


def _requeue(record: JobRecord, objects: set[str]) -> None:
    # A backup of an earlier release may lack the plan that a running job had saved.
    is_lost = bool(record.outcome.object) and record.outcome.object not in objects
    if is_lost:
        record.ClearField("outcome")
    if is_lost or record.job.state == RUNNING:
        record.job.state, record.owner = QUEUED, ""


async def _forget_stray_events(state: State, archive: zipfile.ZipFile) -> None:
    """A service that outlived the loss of the store may have announced a job that is not there.

    Each subject takes one event only, so such a one would stand in the way of the true one.
    """
    present, names = set(await state.jobs.records.keys()), set(archive.namelist())
    for subject in await state.bus.subjects(layout.EVENTS, "gridwright.events.>"):
        job_id = subject.split(".")[-2]
        entry = f"records/{layout.JOBS}/{job_id}"
        if job_id not in present and entry in names and not _has_ended(archive.read(entry)):
            await state.bus.purge(layout.EVENTS, subject)


async def _restore_events(state: State, archive: zipfile.ZipFile) -> None:
    present = set(await state.bus.subjects(layout.EVENTS, "gridwright.events.>"))
    names = set(archive.namelist())
    for name in sorted(name for name in names if name.startswith("events/")):
        subject = name.split("/")[2]
        job_id, event_type = subject.split(".")[-2:]
        # A verifier would meet this event before the job's record is there. The relay will
        # publish it anew once it is.
        entry = f"records/{layout.JOBS}/{job_id}"
        if event_type == "solved" and entry in names and not _has_ended(archive.read(entry)):
            continue
        if subject not in present:
            headers = {"Nats-Msg-Id": name}
            data = archive.read(name)
            await persist(partial(state.bus.jetstream.publish, subject, data, headers=headers))


def _has_ended(record: bytes) -> bool:
    return JobRecord.FromString(record).job.state in ENDED


async def _entries(state: State) -> AsyncIterator[tuple[str, bytes]]:
    last = (await state.bus.stream_info(layout.EVENTS))["state"]["last_seq"]
    async for message in state.bus.messages(layout.EVENTS, 0, last):
        yield f"events/{message.seq:020d}/{message.subject}", message.data or b""
    written: set[str] = set()
    for bucket, store in _stores(state).items():
        async for key, scanned in store.scan(trust=never):
            record, objects = await _with_objects(state, store, key, scanned, written)
            if record is not None:
                yield f"records/{bucket}/{key}", record.SerializeToString(deterministic=True)
                for name, data in objects.items():
                    written.add(name)
                    yield f"objects/{name}", data


async def _with_objects(
    state: State, store: Records[Any], key: str, record: Any, written: set[str]
) -> tuple[Any, dict[str, bytes]]:
    """A record and its objects. A running job replaces its saved plan, and is then read again."""
    objects: dict[str, bytes] = {}
    gone: set[str] = set()
    while record is not None and (wanted := objects_of(record) - written - set(objects) - gone):
        # The saved plan is the one that does not last, so it comes first.
        saved = record.outcome.object if isinstance(record, JobRecord) else ""
        name = saved if saved in wanted else wanted.pop()
        try:
            objects[name] = await state.blobs.read(name)
        except NotFound:
            gone.add(name)
            record = await store.get(key)
    needed = set() if record is None else objects_of(record)
    return record, {name: data for name, data in objects.items() if name in needed}


def _stores(state: State) -> dict[str, Records[Any]]:
    return {
        layout.JOBS: state.jobs.records,
        layout.KEYS: state.jobs.keys,
        layout.INSTANCES: state.instances.records,
        layout.NAMES: state.instances.names,
        layout.PLUGINS: state.plugins,
    }


def _open(path: Path) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(path)
        version = json.loads(archive.read(_MANIFEST))["format_version"]
        damaged = archive.testzip()
    except Exception as error:
        raise InputError(f"{path} is not a readable Gridwright backup: {error}") from None
    if damaged:
        raise InputError(f"{path} is damaged at {damaged}")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}; upgrade Gridwright to restore it")
    return archive


def _kind(name: str) -> str:
    parts = name.split("/")
    return parts[1].removeprefix("gridwright_") if parts[0] == "records" else parts[0]
