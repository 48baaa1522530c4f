"""The streams and buckets that hold all state, and their creation."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from nats.js import api
from nats.js import errors as js_errors

from gridwright.runtime.state.bus import Bus, persist

JOBS = "gridwright_jobs"
KEYS = "gridwright_keys"
INSTANCES = "gridwright_instances"
NAMES = "gridwright_names"
PLUGINS = "gridwright_plugins"
DURABLE_BUCKETS = (INSTANCES, NAMES, PLUGINS, KEYS, JOBS)
DIRECTORY = "gridwright_directory"
DIRECTORY_SECONDS = 10.0
OBJECTS = "gridwright_objects"
WORK = "GRIDWRIGHT_WORK"
EVENTS = "GRIDWRIGHT_EVENTS"

_NOT_CLUSTERED, _NO_PEERS = 10074, 10005


async def create(bus: Bus) -> None:
    """Create what is missing, and change nothing that is there."""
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
            discard=api.DiscardPolicy.NEW,
            republish=queued,
        ),
    ]

    def bucket(config: api.KeyValueConfig, replicas: int) -> Awaitable[object]:
        return js.create_key_value(config, replicas=replicas)

    def stream(config: api.StreamConfig, replicas: int) -> Awaitable[object]:
        return js.add_stream(config, num_replicas=replicas)

    def objects(replicas: int) -> Awaitable[object]:
        return js.create_object_store(OBJECTS, replicas=replicas)

    makers = {f"KV_{config.bucket}": partial(bucket, config) for config in buckets}
    makers |= {str(config.name): partial(stream, config) for config in streams}
    makers[f"OBJ_{OBJECTS}"] = partial(objects)
    await asyncio.gather(
        *(persist(partial(_ensure, bus, name, make), 60.0) for name, make in makers.items())
    )


async def _ensure(bus: Bus, name: str, make: Callable[[int], Awaitable[object]]) -> None:
    """Three replicas on a cluster, and one on a single server."""
    try:
        await bus.jetstream.stream_info(name)
    except js_errors.NotFoundError:
        try:
            await make(3)
        except js_errors.APIError as error:
            if error.err_code == _NO_PEERS:
                raise TimeoutError("the cluster needs three nodes up") from error
            if error.err_code != _NOT_CLUSTERED:
                raise
            await make(1)
