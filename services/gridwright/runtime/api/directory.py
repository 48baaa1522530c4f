"""DirectoryService and EventService, which every service answers."""

import asyncio
import contextlib

from gridwright.runtime.api.guard import Context, current_caller
from gridwright.runtime.health import Health
from gridwright.runtime.state import State, backlog, layout, paging, queues
from gridwright.v1 import directory_pb2 as messages
from gridwright.v1 import directory_pb2_grpc, events_pb2, events_pb2_grpc

_MAX_SEQUENCE = 2**63


class DirectoryService(directory_pb2_grpc.DirectoryServiceServicer):
    def __init__(self, state: State, health: Health) -> None:
        self._state, self._health = state, health

    async def ListServices(
        self, request: messages.ListServicesRequest, context: Context
    ) -> messages.ListServicesResponse:
        return messages.ListServicesResponse(
            endpoints=[
                messages.Endpoint(
                    service=record.service,
                    address=record.address,
                    slots=record.slots,
                    busy_slots=record.busy_slots,
                    version=record.version,
                )
                for record in await self._health.endpoints()
            ]
        )

    async def ListQueues(
        self, request: messages.ListQueuesRequest, context: Context
    ) -> messages.ListQueuesResponse:
        measured = await asyncio.gather(*(backlog.measure(self._state, k) for k in queues.ALL))
        return messages.ListQueuesResponse(queues=measured)

    async def GetCaller(
        self, request: messages.GetCallerRequest, context: Context
    ) -> messages.GetCallerResponse:
        caller = current_caller.get()
        return messages.GetCallerResponse(name=caller.name, role=caller.role.name.lower())


class EventService(events_pb2_grpc.EventServiceServicer):
    def __init__(self, state: State) -> None:
        self._state = state

    async def ListEvents(
        self, request: events_pb2.ListEventsRequest, context: Context
    ) -> events_pb2.ListEventsResponse:
        page, size, num_bytes = events_pb2.ListEventsResponse(), request.page_size, 0
        stored = self._state.bus.messages(layout.EVENTS, min(request.after, _MAX_SEQUENCE))
        async with contextlib.aclosing(stored):
            async for message in stored:
                data = message.data or b""
                page.events.add(sequence=message.seq, event=events_pb2.Event.FromString(data))
                num_bytes += len(data)
                if len(page.events) == paging.page_size(size) or num_bytes > paging.MAX_PAGE_BYTES:
                    break
        return page
