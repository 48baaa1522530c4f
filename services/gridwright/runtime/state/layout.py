"""The streams and buckets that hold all state, and their creation."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from nats.js import api
from nats.js import errors as js_errors

from gridwright.runtime.state.bus import Bus, is_outage, persist
from gridwright.tables import InputError

JOBS = "gridwright_jobs"
KEYS = "gridwright_keys"
INSTANCES = "gridwright_instances"
NAMES = "gridwright_names"
PLUGINS = "gridwright_plugins"
DURABLE_BUCKETS = (INSTANCES, NAMES, PLUGINS, KEYS, JOBS)
DIRECTORY = "gridwright_directory"
DIRECTORY_SECONDS = 10.0
CLOCK = f"KV_{DIRECTORY}"
"""The stream whose leader tells the time."""
OBJECTS = "gridwright_objects"
WORK = "GRIDWRIGHT_WORK"
EVENTS = "GRIDWRIGHT_EVENTS"
SHARES = {
    f"OBJ_{OBJECTS}": 0.5,
    f"KV_{JOBS}": 0.25,
    EVENTS: 0.15,
    f"KV_{KEYS}": 0.02,
    f"KV_{INSTANCES}": 0.02,
    f"KV_{NAMES}": 0.02,
    f"KV_{PLUGINS}": 0.02,
    WORK: 0.01,
    f"KV_{DIRECTORY}": 0.01,
}
"""Every stream, and its share of the storage where streams must have a size limit."""

_NO_PEERS = 10005
_NO_ROOM = (10002, 10047)
_ACCOUNT_SHARE = 0.9

_Maker = Callable[[int, int], Awaitable[object]]
"""Creates a stream, given its replicas and its size limit."""


async def create(bus: Bus, storage_mb: int | None = None) -> list[str]:
    """Create the streams that are missing and name them; change nothing that is there."""
    makers = _makers(bus)
    created = await asyncio.gather(
        *(
            persist(partial(_ensure, bus, name, make, storage_mb), 60.0)
            for name, make in makers.items()
        )
    )
    return [name for name, is_new in zip(makers, created, strict=True) if is_new]


def _makers(bus: Bus) -> dict[str, _Maker]:
    js = bus.jetstream
    # The server repeats each stored message, without its body, as a hint to whoever waits.
    changed = api.RePublish(f"$KV.{JOBS}.>", "gridwright.hints.job.>", headers_only=True)
    queued = api.RePublish("gridwright.work.>", "gridwright.hints.work.>", headers_only=True)
    buckets = [
        api.KeyValueConfig(name, republish=changed if name == JOBS else None)
        for name in DURABLE_BUCKETS
    ] + [api.KeyValueConfig(DIRECTORY, ttl=DIRECTORY_SECONDS)]
    streams = [
        api.StreamConfig(EVENTS, subjects=["gridwright.events.>"]),
        api.StreamConfig(
            WORK,
            subjects=["gridwright.work.>"],
            retention=api.RetentionPolicy.WORK_QUEUE,
            republish=queued,
        ),
    ]

    def bucket(config: api.KeyValueConfig, replicas: int, max_bytes: int) -> Awaitable[object]:
        return js.create_key_value(config, replicas=replicas, max_bytes=max_bytes)

    def stream(config: api.StreamConfig, replicas: int, max_bytes: int) -> Awaitable[object]:
        refuse = api.DiscardPolicy.NEW  # A full stream would else drop its oldest message.
        return js.add_stream(config, num_replicas=replicas, max_bytes=max_bytes, discard=refuse)

    def objects(replicas: int, max_bytes: int) -> Awaitable[object]:
        return js.create_object_store(OBJECTS, replicas=replicas, max_bytes=max_bytes)

    makers: dict[str, _Maker] = {f"KV_{c.bucket}": partial(bucket, c) for c in buckets}
    makers |= {str(config.name): partial(stream, config) for config in streams}
    return makers | {f"OBJ_{OBJECTS}": objects}


async def _ensure(bus: Bus, name: str, make: _Maker, storage_mb: int | None) -> bool:
    """Three replicas on a cluster, and one on a single server."""
    try:
        await bus.jetstream.stream_info(name)
    except js_errors.NotFoundError:
        replicas = 3 if bus.is_clustered else 1
        try:
            await make(replicas, await _max_bytes(bus, name, replicas, storage_mb))
        except js_errors.APIError as error:
            if error.err_code == _NO_PEERS:
                raise TimeoutError("the cluster needs three nodes up") from error
            if is_outage(error) and error.err_code not in _NO_ROOM:
                raise
            hint = "; --nats-storage-mb sets the streams' size" * (error.err_code in _NO_ROOM)
            raise InputError(f"NATS refuses to create {name}: {error.description}{hint}") from None
        return True
    return False


async def _max_bytes(bus: Bus, name: str, replicas: int, storage_mb: int | None) -> int:
    """A stream's share of what was given, or of an account that demands limits; -1 for no limit."""
    account = await bus.account_info()
    limits = account.get("tiers", {}).get(f"R{replicas}", account)["limits"]
    if storage_mb:
        total = storage_mb * 2**20
    elif not limits["max_bytes_required"]:
        return -1
    elif limits["max_storage"] > 0:
        total = _ACCOUNT_SHARE * limits["max_storage"] / replicas
    else:
        raise InputError(
            "this NATS account needs a size limit on every stream (max_bytes_required); "
            "give their sum as --nats-storage-mb"
        )
    size, largest = int(SHARES[name] * total), int(limits["storage_max_stream_bytes"])
    return min(size, largest) if largest > 0 else size
