"""What every call passes through: its token is checked, its errors mapped, and it is counted."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import grpc
from google.protobuf.message import Message

from gridwright.runtime import metrics
from gridwright.runtime.auth import ANONYMOUS, Caller, Role, Tokens
from gridwright.runtime.contract import CALL_PATIENCE_SECONDS, READINESS_METHOD
from gridwright.runtime.errors import Refusal
from gridwright.runtime.state.bus import patience
from gridwright.tables import InputError

log = logging.getLogger(__name__)
M = TypeVar("M", bound=Message)
Context = grpc.aio.ServicerContext[Any, Any]

current_caller: ContextVar[Caller] = ContextVar("current_caller", default=ANONYMOUS)

# A method that is not listed needs the admin role, so a new one is never open by oversight.
_ROLES = {
    "Check": Role.READER,
    "Watch": Role.READER,
    "ServerReflectionInfo": Role.READER,
    "ListServices": Role.READER,
    "ListQueues": Role.READER,
    "GetCaller": Role.READER,
    "ListEvents": Role.READER,
    "GetInstance": Role.READER,
    "DownloadInstance": Role.READER,
    "ListInstances": Role.READER,
    "GetJob": Role.READER,
    "ListJobs": Role.READER,
    "WatchJob": Role.READER,
    "GetJobResult": Role.READER,
    "GetJobLog": Role.READER,
    "ListAlgorithms": Role.READER,
    "AddInstance": Role.PLANNER,
    "DeleteInstance": Role.PLANNER,
    "Submit": Role.PLANNER,
    "CancelJob": Role.PLANNER,
    "Evaluate": Role.PLANNER,
    "Simulate": Role.PLANNER,
    "Study": Role.PLANNER,
}
# gRPC replaces the code of a status whose text is long, and escapes triple a text's bytes.
_MAX_ERROR_BYTES = 2400


class _Aborted(Exception):
    def __init__(self, code: grpc.StatusCode, text: str) -> None:
        encoded = text.encode(errors="replace")
        more = " [cut short]" if len(encoded) > _MAX_ERROR_BYTES else ""
        self.code, self.text = code, encoded[:_MAX_ERROR_BYTES].decode(errors="ignore") + more


class Guard(grpc.aio.ServerInterceptor):
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        self.outage_seconds: Callable[[], float] = float
        """How long NATS has been away already, which a call need not wait again."""

    async def intercept_service(
        self, continuation: Callable[[Any], Awaitable[Any]], handler_call_details: Any
    ) -> Any:
        handler = await continuation(handler_call_details)
        if handler is None or handler_call_details.method == READINESS_METHOD:
            return handler
        arity = "_".join(
            "stream" if streams else "unary"
            for streams in (handler.request_streaming, handler.response_streaming)
        )
        behaviour = getattr(handler, arity)

        async def answer_once(request: Any, context: Context) -> Any:
            try:
                with self._call(handler_call_details):
                    return await behaviour(request, context)
            except _Aborted as aborted:
                await context.abort(aborted.code, aborted.text)

        async def answer_stream(request: Any, context: Context) -> AsyncIterator[Any]:
            try:
                with self._call(handler_call_details):
                    responses = behaviour(request, context)
                    if isinstance(responses, Awaitable):  # It writes to the context itself.
                        await responses
                        return
                    async with contextlib.aclosing(responses):
                        async for response in responses:
                            yield response
            except _Aborted as aborted:
                await context.abort(aborted.code, aborted.text)

        return getattr(grpc, f"{arity}_rpc_method_handler")(
            answer_stream if handler.response_streaming else answer_once,
            handler.request_deserializer,
            handler.response_serializer,
        )

    @contextlib.contextmanager
    def _call(self, details: Any) -> Iterator[None]:
        method, code = details.method, grpc.StatusCode.OK
        try:
            authorization = dict(details.invocation_metadata or ()).get("authorization", "")
            needed = _ROLES.get(method.rpartition("/")[2], Role.ADMIN)
            current_caller.set(self._tokens.admit(authorization, needed))
            with patience(CALL_PATIENCE_SECONDS - self.outage_seconds()):
                yield
        except (asyncio.CancelledError, GeneratorExit):
            code = grpc.StatusCode.CANCELLED
            raise
        except grpc.aio.AbortError:
            code = grpc.StatusCode.ABORTED
            raise
        except (InputError, Refusal) as error:
            code = error.code if isinstance(error, Refusal) else grpc.StatusCode.INVALID_ARGUMENT
            raise _Aborted(code, str(error)) from None
        except Exception as error:
            code = grpc.StatusCode.INTERNAL
            log.exception("%s failed", method)
            raise _Aborted(code, f"{type(error).__name__}; the service's log says more") from None
        finally:
            metrics.GRPC_REQUESTS.labels(method, code.name).inc()


async def receive(requests: AsyncIterator[M], field: str, max_bytes: int) -> tuple[M, bytes | None]:
    """A stream's first message, and its chunks joined: None if no message sets that field."""
    first, parts, size = None, [], 0
    async for request in requests:
        first = first or request
        if any(descriptor.name == field for descriptor, _ in request.ListFields()):
            parts.append(getattr(request, field))
            size += len(parts[-1])
        if size > max_bytes:
            raise InputError(f"the upload is larger than the limit of {max_bytes // 2**20} MB")
    if first is None:
        raise InputError("the request's stream is empty")
    return first, b"".join(parts) if parts else None
