"""The gauges that describe the whole system, which every service brings up to date."""

import asyncio

from gridwright.runtime import metrics
from gridwright.runtime.state import State, backlog, layout, queues


async def measure_queues(state: State) -> None:
    for queue in await asyncio.gather(*(backlog.measure(state, kind) for kind in queues.ALL)):
        metrics.QUEUE_DEPTH.labels(queue.kind).set(queue.waiting)


async def measure_storage(state: State) -> None:
    """NATS tells its clients the limits of their account and streams, but not max_file_store."""
    account = await state.bus.account_info()
    stores = {"account": (account["storage"], account["limits"]["max_storage"])}
    for info in await asyncio.gather(*map(state.bus.stream_info, layout.SHARES)):
        stores[info["config"]["name"]] = info["state"]["bytes"], info["config"]["max_bytes"]
    metrics.STORAGE_LIMIT.clear()
    for store, (used, limit) in stores.items():
        metrics.STORAGE.labels(store).set(used)
        if limit > 0:
            metrics.STORAGE_LIMIT.labels(store).set(limit)
