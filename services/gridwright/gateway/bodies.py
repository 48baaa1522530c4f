"""Request bodies, read within a limit. Large ones go to disk as they arrive."""

import contextlib
import re
import shutil
import tempfile
from collections.abc import AsyncIterator, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from python_multipart.exceptions import FormParserError
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.types import Message

from gridwright.gateway.errors import HttpError
from gridwright.tables import InputError
from gridwright.tables.findings import quote

MAX_SMALL_BYTES = 2**20
"""The limit of a body that holds no table."""
_MAX_FILES = 64
_MAX_STEM_LENGTH = 50


@dataclass(frozen=True)
class Upload:
    """Files in a private folder. `names` gives the sender's name for each saved one."""

    folder: Path
    names: dict[str, str]

    def content(self) -> bytes:
        """Of the only file."""
        (name,) = self.names
        return (self.folder / name).read_bytes()


def is_multipart(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/")


async def read_small(request: Request) -> bytes:
    with _readable():
        return await _limited(request, MAX_SMALL_BYTES).body()


async def read_form(request: Request, max_bytes: int = MAX_SMALL_BYTES) -> FormData:
    """A form, whose files are on disk until it is closed."""
    with _readable():
        return await _limited(request, max_bytes).form(max_files=_MAX_FILES)


def require_only_files(form: FormData) -> None:
    for name, part in form.multi_items():
        if name != "file" or not (isinstance(part, UploadFile) and part.filename):
            raise InputError(
                f"the part {quote(name)} cannot be used; each must be named file, and have a "
                "filename. Options go in the query string"
            )


@contextlib.asynccontextmanager
async def saved_body(request: Request, max_bytes: int) -> AsyncIterator[Upload]:
    """The whole body as one JSON file."""
    with tempfile.TemporaryDirectory(prefix="gridwright-upload-") as folder:
        with _readable(), Path(folder, "body.json").open("wb") as file:
            async for chunk in _limited(request, max_bytes).stream():
                await run_in_threadpool(file.write, chunk)
        yield Upload(Path(folder), {"body.json": "the body"})


@contextlib.asynccontextmanager
async def saved_files(form: FormData) -> AsyncIterator[Upload]:
    """The parts named `file`."""
    files = [p for p in form.getlist("file") if isinstance(p, UploadFile) and p.filename]
    if not files:
        raise InputError("no file was sent; send a workbook, or tables, as parts named file")
    with tempfile.TemporaryDirectory(prefix="gridwright-upload-") as folder:
        yield await run_in_threadpool(_save, files, Path(folder))


def _save(files: Sequence[UploadFile], folder: Path) -> Upload:
    names: dict[str, str] = {}
    for file in files:
        given = re.split(r"[/\\]", file.filename or "")[-1]
        name = _harmless(given)
        try:
            with (folder / name).open("xb") as target:
                shutil.copyfileobj(file.file, target)
        except FileExistsError:
            raise InputError(f"two files have the name {quote(given)}; send one") from None
        names[name] = given
    return Upload(folder, names)


def _harmless(name: str) -> str:
    """A plain name with no folder in it, from which the reader still knows the file's table."""
    stem, _, suffix = name.rpartition(".") if "." in name else (name, "", "")
    stem = re.sub(r"[^\w\u0300-\u036f ().-]+", "_", stem).strip(". ")[:_MAX_STEM_LENGTH]
    return f"{stem or '_'}.{re.sub(r'[^a-z0-9]', '', suffix.lower())[:10] or '_'}"


def _limited(request: Request, max_bytes: int) -> Request:
    too_large = HttpError(413, f"the body is larger than the limit of {max_bytes // 2**20} MB")
    if int(request.headers.get("content-length", 0)) > max_bytes:
        raise too_large
    size = 0

    async def receive() -> Message:
        nonlocal size
        message = await request.receive()
        size += len(message.get("body", b""))
        if size > max_bytes:
            raise too_large
        return message

    return Request(request.scope, receive)


@contextlib.contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except ClientDisconnect:
        raise InputError("the connection closed before the end of the body") from None
    except HTTPException as error:
        raise InputError(f"the form cannot be read: {error.detail}") from None
    except (FormParserError, UnicodeError) as error:
        raise InputError(f"the form cannot be read: {error}") from None
