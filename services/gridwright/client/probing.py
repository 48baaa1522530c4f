"""Asks every known service at once whether it is ready."""

import queue
import time
from collections.abc import Callable, Mapping
from typing import Any

import grpc

from gridwright.runtime.contract import READINESS_METHOD

_PROMPT_SECONDS = 0.5
_ANSWER_SECONDS = 3.0
_NO_ANSWER = "no service answers"


def probe(
    channels: Mapping[str, grpc.Channel],
    demote: Callable[[str], None],
    restore: Callable[[str], None],
) -> str:
    """Why no service is ready; empty if one is.

    Those that lag behind a ready one are demoted, until they have said that they are ready too.
    """
    answers: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()

    def note(address: str, call: Any) -> None:
        answers.put((address, trouble := _trouble(call)))
        if not trouble:
            restore(address)

    def ask(address: str) -> Any:
        method: Any = channels[address].unary_unary(READINESS_METHOD)
        call = method.future(b"", _ANSWER_SECONDS)
        call.add_done_callback(lambda done: note(address, done))
        return call

    calls, prompt = list(map(ask, channels)), time.monotonic() + _PROMPT_SECONDS
    troubles: dict[str, str] = {}
    while len(troubles) < len(calls):
        seconds = max(prompt - time.monotonic(), 0) if "" in troubles.values() else None
        try:
            address, trouble = answers.get(timeout=seconds)
        except queue.Empty:
            break
        troubles[address] = trouble
    if "" not in troubles.values():
        return next((text for text in troubles.values() if text != _NO_ANSWER), _NO_ANSWER)
    for address in channels:
        if troubles.get(address, _NO_ANSWER):
            demote(address)
    return ""


def _trouble(call: Any) -> str:
    if call.code() == grpc.StatusCode.OK:
        return "no service is ready; their /readyz says why" if call.result() != b"ready" else ""
    # Of an earlier release, all that can be known is that it answers.
    return "" if call.code() == grpc.StatusCode.UNIMPLEMENTED else _NO_ANSWER
