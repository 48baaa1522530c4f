"""What follows from jobs that have ended: their files, and how two of them differ."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

from gridwright import whatif
from gridwright.client import Client
from gridwright.gateway.errors import HttpError
from gridwright.tables.findings import quote

ARCHIVE = "all.zip"


def file(client: Client, job_id: str, name: str) -> bytes:
    solution = client.jobs.result(job_id)
    if name == ARCHIVE:
        with tempfile.TemporaryDirectory(prefix="gridwright-result-") as scratch:
            solution.write(folder := Path(scratch, "result"))
            return Path(shutil.make_archive(str(folder), "zip", folder)).read_bytes()
    if name not in (names := solution.file_names()):
        raise HttpError(404, f"this job has no file {quote(name)}; it has {', '.join(names[:10])}")
    return solution.file(name)


def difference(client: Client, base_id: str, new_id: str) -> dict[str, Any]:
    return whatif.diff(client.jobs.result(base_id), client.jobs.result(new_id)).to_json()
