"""Pages of records, each read in a bounded time however many there are."""

import contextlib
from collections.abc import Callable

from gridwright.runtime.state.records import R, Records

DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE = 100, 500
_MAX_SCANNED = 2000


async def page(
    records: Records[R], matches: Callable[[R], bool], size: int, token: str, *, reverse: bool
) -> tuple[list[R], str]:
    """The matching records after the key `token`, and the next page's token."""
    size = min(size if size > 0 else DEFAULT_PAGE_SIZE, MAX_PAGE_SIZE)
    keys = sorted(await records.keys(), reverse=reverse)
    if token:
        keys = [key for key in keys if (key < token if reverse else key > token)]
    scanned, found = keys[:_MAX_SCANNED], []
    last = scanned[-1] if scanned else ""
    async with contextlib.aclosing(records.scan(scanned)) as scan:
        async for key, record in scan:
            if matches(record):
                found.append(record)
            if len(found) == size:
                last = key
                break
    return found, last if keys and last != keys[-1] else ""
