"""Pages of records, each read in a bounded time however many there are."""

import contextlib
import re
from collections.abc import Callable, Iterable
from typing import TypeVar

from google.protobuf.message import Message

from gridwright.runtime.state.records import R, Records
from gridwright.tables import InputError
from gridwright.tables.findings import quote

M = TypeVar("M", bound=Message)

DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE = 100, 500
MAX_PAGE_BYTES = 2 * 2**20
"""Half of what a gRPC client accepts."""
_MAX_SCANNED = 2000


def page_size(asked: int) -> int:
    return min(asked if asked > 0 else DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE)


async def page(
    records: Records[R],
    keys: Iterable[str],
    select: Callable[[R], M | None],
    size: int,
    token: str,
    *,
    reverse: bool,
    key_form: re.Pattern[str],
) -> tuple[list[M], str]:
    """What `select` gives for the records after the key `token`, and the next page's token."""
    if token and not key_form.fullmatch(token):
        raise InputError(f"page_token: found {quote(token)}; must be a list's next_page_token")
    size = page_size(size)
    keys = sorted(keys, reverse=reverse)
    if token:
        keys = [key for key in keys if (key < token if reverse else key > token)]
    scanned, found, num_bytes = keys[:_MAX_SCANNED], [], 0
    last = scanned[-1] if scanned else ""
    async with contextlib.aclosing(records.scan(scanned)) as scan:
        async for key, record in scan:
            if (item := select(record)) is not None:
                found.append(item)
                num_bytes += item.ByteSize()
            if len(found) == size or num_bytes > MAX_PAGE_BYTES:
                last = key
                break
    return found, last if keys and last != keys[-1] else ""
