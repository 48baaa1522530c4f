"""Finds jobs by state, problem, instance, label or change, without reading their records."""

import asyncio
import functools
from collections.abc import Hashable

from gridwright.runtime.state.bus import PROBE, Bus
from gridwright.runtime.state.records import Records
from gridwright.runtime.state.sharing import SharedReads
from gridwright.v1.jobs_pb2 import ListJobsRequest
from gridwright.v1.storage_pb2 import JobRecord

Terms = frozenset[Hashable]
_READERS = 32


class JobIndex:
    """The terms of every job, in this process's memory.

    A bucket is a stream, so each look-up first reads only what was written since the last one.
    """

    def __init__(self, bus: Bus, records: Records[JobRecord]) -> None:
        self._bus, self._records = bus, records
        self._terms: dict[str, Terms] = {}
        self._created, self._sequence = "", 0
        self._updates = SharedReads(lambda _: self._read_changes())

    async def find(self, *alternatives: Terms) -> list[str]:
        """The ids, in no order, of the jobs that have all terms of one of these sets."""
        await self.update()
        return self.known(*alternatives)

    def known(self, *alternatives: Terms) -> list[str]:
        """As `find`, as of the last update."""
        return [
            job_id
            for wanted in alternatives
            for job_id, terms in self._terms.items()
            if wanted <= terms
        ]

    async def update(self) -> None:
        """Take in every write before this call. A caller who gives up does not stop the reading."""
        await self._updates.read()

    async def _read_changes(self) -> None:
        reached = await self._records.mark()
        info = await self._bus.stream_info(self._records.stream)
        first, last = info["state"]["first_seq"], max(info["state"]["last_seq"], reached)
        if info["created"] != self._created or last < self._sequence:  # The store was lost.
            self._terms, self._created, self._sequence = {}, info["created"], 0
        start = max(self._sequence, first - 1)
        step = max(-(-(last - start) // _READERS), 100)
        latest: dict[str, tuple[int, Terms]] = {}

        async def read(after: int) -> None:
            # A record that changes meanwhile moves beyond `last`, so the final part has no end.
            end = after + step if after + step < last else None
            messages = self._bus.messages(self._records.stream, after, end, reached=reached)
            async for message in messages:
                job_id = str(message.subject).removeprefix(self._records.prefix)
                if (sequence := message.seq or 0) > latest.get(job_id, (0,))[0]:
                    latest[job_id] = sequence, terms_of(JobRecord.FromString(message.data or b""))

        if parts := range(start, last, step):
            await asyncio.gather(*map(read, parts[:-1]))
            await read(parts[-1])
        self._terms |= {job_id: terms for job_id, (_, terms) in latest.items()}
        self._sequence = max([last, *(sequence for sequence, _ in latest.values())])
        self._terms.pop(PROBE, None)
        if self._sequence == last and len(self._terms) > info["state"]["messages"] - bool(reached):
            kept = set(await self._records.keys())  # A deleted record leaves no message behind.
            self._terms = {key: terms for key, terms in self._terms.items() if key in kept}


def terms_of(record: JobRecord) -> Terms:
    job, task = record.job, record.task
    described = ListJobsRequest(
        problem=job.problem,
        state=job.state,
        instance=job.instance_id,
        labels=job.labels,
        settings=task.settings,
        edits=task.edits,
        pins=task.pins,
    )
    return _shared(terms_wanted(described) | {("instance", job.instance_name)})


def terms_wanted(request: ListJobsRequest) -> Terms:
    fields = {"problem": request.problem, "state": request.state, "instance": request.instance}
    return frozenset(
        [
            *((name, value) for name, value in fields.items() if value),
            *(("label", *pair) for pair in request.labels.items()),
            *(("setting", name, _value(text)) for name, text in request.settings.items()),
            *(("edit", "".join(text.split())) for text in request.edits),
            *(("pin", _pin(text)) for text in request.pins),
        ]
    )


def in_state(state: str) -> Terms:
    return terms_wanted(ListJobsRequest(state=state))


def _pin(text: str) -> frozenset[tuple[str, str]]:
    """A pin however it is written: its parts in any order, and min=1 if it has no limit."""
    pairs = (part.partition("=") for part in text.split(","))
    parts = {name.strip(): _value(value.strip()) for name, _, value in pairs}
    return frozenset((parts if {"min", "max"} & set(parts) else parts | {"min": "1.0"}).items())


def _value(text: str) -> str:
    """A setting however it is written: 5 is 5.0, and TRUE is true."""
    try:
        return repr(float(text))
    except ValueError:
        return text.casefold()


@functools.lru_cache(maxsize=1024)
def _shared(terms: Terms) -> Terms:
    """One copy for the many jobs that are alike."""
    return terms
