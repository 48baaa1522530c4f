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

from nats.js import errors as js_errors

from gridwright.runtime.contract import ENDED, QUEUED, RUNNING
from gridwright.runtime.errors import NotFound
from gridwright.runtime.state import State, layout
from gridwright.runtime.state.bus import persist
from gridwright.runtime.state.records import FORMAT_VERSION, Records
from gridwright.tables import InputError
from gridwright.v1.storage_pb2 import JobRecord

_MANIFEST = "manifest.json"


async def back_up(state: State, path: Path) -> Counter[str]:
    """Write the file, readable by its owner only, and count what is in it.

    The services may be running. Events are read before records, and objects after them, so no
    event is ahead of its job and no record lacks an object that it needs.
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
        for name in names:
            if name.startswith("objects/"):
                await state.blobs.write(name.removeprefix("objects/"), archive.read(name))
        await _restore_events(state, archive)
        for name in names:
            if name.startswith("records/"):
                _, bucket, key = name.split("/")
                record = stores[bucket].parse(archive.read(name))
                if isinstance(record, JobRecord) and record.job.state == RUNNING:
                    record.job.state, record.owner = QUEUED, ""
                await stores[bucket].create(key, record)
    return Counter(_kind(name) for name in names if name != _MANIFEST)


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
    js = state.bus.jetstream
    last = (await persist(lambda: js.stream_info(layout.EVENTS))).state.last_seq
    sequence = 1
    while sequence <= last:
        following = partial(js.get_msg, layout.EVENTS, sequence, "gridwright.events.>", next=True)
        try:
            message = await persist(following)
        except js_errors.NotFoundError:
            break
        yield f"events/{message.seq:020d}/{message.subject}", message.data or b""
        sequence = (message.seq or last) + 1
    for bucket, store in _stores(state).items():
        async for key, record in store.scan():
            yield f"records/{bucket}/{key}", record.SerializeToString(deterministic=True)
    for name in await state.blobs.names():
        try:
            yield f"objects/{name}", await state.blobs.read(name)
        except NotFound:
            continue  # A running job has replaced this saved plan; it can do without.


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
