"""Request bodies, read within a limit. Large ones go to disk as they arrive."""

import contextlib
import email.errors
import email.header
import email.message
import email.utils
import re
import shutil
import tempfile
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from python_multipart.exceptions import FormParserError
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.types import Message

from gridwright.gateway import arrival, scratch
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


async def is_empty(request: Request) -> bool:
    """Whether there is no body, however it is framed. This takes the start of it."""
    if request.headers.get("content-length", "0") != "0":
        return False
    return await anext(arrival.pieces(request, MAX_SMALL_BYTES), None) is None


async def read_small(request: Request) -> bytes:
    return b"".join([piece async for piece in arrival.pieces(request, MAX_SMALL_BYTES)])


async def read_form(request: Request, max_bytes: int = MAX_SMALL_BYTES) -> FormData:
    """A form, whose files are on disk until it is closed."""
    body = arrival.pieces(request, max_bytes)

    async def receive() -> Message:
        piece = await anext(body, b"")
        return {"type": "http.request", "body": piece, "more_body": bool(piece)}

    try:
        return await Request(request.scope, receive).form(max_files=_MAX_FILES)
    except HTTPException as error:
        raise InputError(f"the form cannot be read: {error.detail}") from None
    except (FormParserError, UnicodeError) as error:
        raise InputError(f"the form cannot be read: {error}") from None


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
    size = arrival.JsonSize()

    def keep(piece: bytes) -> None:
        size.add(piece)
        file.write(piece)

    # Until it is whole it has no name, as a form's files have none, so no crash can leave it.
    with tempfile.TemporaryFile() as file:
        async for piece in arrival.pieces(request, max_bytes):
            await run_in_threadpool(keep, piece)
        with scratch.folder() as folder:
            await run_in_threadpool(_copy, file, folder / "body.json")
            file.close()
            yield Upload(folder, {"body.json": "the body"})


@contextlib.asynccontextmanager
async def saved_files(form: FormData) -> AsyncIterator[Upload]:
    """The parts named `file`."""
    files = [p for p in form.getlist("file") if isinstance(p, UploadFile) and p.filename]
    if not files:
        raise InputError("no file was sent; send a workbook, or tables, as parts named file")
    with scratch.folder() as folder:
        yield await run_in_threadpool(_save, files, folder)


def _save(files: Sequence[UploadFile], folder: Path) -> Upload:
    names: dict[str, str] = {}
    for file in files:
        given = re.split(r"[/\\]", _sent_name(file))[-1]
        name = _harmless(given)
        try:
            _copy(file.file, folder / name)
        except FileExistsError:
            raise InputError(f"two files have the name {quote(given)}; send one") from None
        names[name] = given
    return Upload(folder, names)


def _copy(source: IO[bytes], path: Path) -> None:
    source.seek(0)
    with path.open("xb") as target:
        shutil.copyfileobj(source, target)


def _sent_name(file: UploadFile) -> str:
    """.NET sends a name that is not ASCII as `filename*`, and as an encoded word in `filename`."""
    header, name = email.message.Message(), file.filename or ""
    header["Content-Disposition"] = file.headers.get("content-disposition", "")
    with contextlib.suppress(ValueError, LookupError, email.errors.HeaderParseError):
        for key, value in header.get_params([], "Content-Disposition"):
            if key == "filename" and isinstance(value, tuple):
                name = email.utils.collapse_rfc2231_value(value)
                break
        else:
            if name.startswith("=?"):
                name = str(email.header.make_header(email.header.decode_header(name)))
    return name.encode(errors="replace").decode()


def _harmless(name: str) -> str:
    """A plain name with no folder in it, from which the reader still knows the file's table."""
    stem, _, suffix = name.rpartition(".") if "." in name else (name, "", "")
    stem = re.sub(r"[^\w\u0300-\u036f ().-]+", "_", stem).strip(". ")[:_MAX_STEM_LENGTH]
    return f"{stem or '_'}.{re.sub(r'[^a-z0-9]', '', suffix.lower())[:10] or '_'}"
