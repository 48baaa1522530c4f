"""What follows from jobs that have ended: their files, and how two of them differ."""

import io
import json
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path

from gridwright import whatif
from gridwright.client import Client
from gridwright.gateway.errors import HttpError
from gridwright.tables.findings import quote

ARCHIVE = "all.zip"


def file(client: Client, job_id: str, name: str) -> bytes:
    solution = client.jobs.result(job_id)
    if name == ARCHIVE:
        with tempfile.TemporaryDirectory(prefix="gridwright-result-") as folder:
            return zipped(solution.write(folder), Path(folder))
    try:
        return solution.file(name)
    except KeyError:
        names = ", ".join(known for known in solution.file_names() if "/" not in known)
        raise HttpError(404, f"this job has no file {quote(name)}; it has {names}") from None


def difference(client: Client, base_id: str, new_id: str) -> bytes:
    """As JSON text, since it may be too large to encode while other requests wait."""
    diff = whatif.diff(client.jobs.result(base_id), client.jobs.result(new_id))
    return json.dumps(diff.to_json()).encode() + b"\n"


def zipped(files: Iterable[Path], folder: Path) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for path in files:
            archive.write(path, path.relative_to(folder))
    return buffer.getvalue()
