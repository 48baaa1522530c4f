"""Writes files so that nothing of the user's is lost.

Each folder that is written to keeps a hidden record of the files that we wrote, with their hashes.
Only a file that still has its recorded hash is replaced or removed; any other is renamed first.
"""

import hashlib
import itertools
import json
import logging
import os
import re
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path

from gridwright.tables.errors import Finding, InputError

RECORD = ".gridwright-written.json"
LOGGER = logging.getLogger(__name__)
"""Warns of each file that was moved to a backup name."""
_BACKUP = re.compile(r"\.backup-\d+(\.|$)")


def save_bytes(
    files: Mapping[str, bytes],
    folder: Path,
    *,
    inputs: Iterable[Path] = (),
    stale: Iterable[str] = (),
) -> list[Path]:
    """Write files by relative path, and return their paths.

    Nothing is written if that would change one of `inputs`. `stale` are globs for what an earlier
    run may have left, which must not pass for this run's.
    """
    inputs, record = list(inputs), read_record(folder)
    changed = {name: data for name, data in files.items() if not _holds(folder / name, data)}
    refuse_inputs([folder / name for name in changed], inputs)
    for path in sorted({path for pattern in stale for path in folder.glob(pattern)}):
        name = path.relative_to(folder).as_posix()
        if name not in files and not is_backup(path) and not _is_among(path, inputs):
            _back_up_if_foreign(path, record.pop(name, ""))
            path.unlink(missing_ok=True)
    try:
        for name, data in changed.items():
            _back_up_if_foreign(folder / name, record.get(name, ""))
            _replace(folder / name, data)
            record[name] = _hash(data)
    finally:
        if changed and folder.is_dir():
            _replace(folder / RECORD, json.dumps(record, indent=1).encode())
    return [folder / name for name in files]


def refuse_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise `InputError` if any output is one of the inputs, under whatever name."""
    inputs = list(inputs)
    reason = "this file is an input of the run, and the output would replace it; give another --out"
    if clashes := [Finding(reason, str(path)) for path in outputs if _is_among(path, inputs)]:
        raise InputError(clashes)


def read_record(folder: Path) -> dict[str, str]:
    """The hash of each file that we wrote in a folder. A damaged record counts as empty."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def is_ours(path: Path, data: bytes) -> bool:
    """Whether `data`, the content of this file, is as we wrote it."""
    recorded = read_record(path.parent).get(path.name)
    return recorded is not None and recorded == _hash(data)


def is_backup(path: Path) -> bool:
    return bool(_BACKUP.search(path.name))


def _back_up_if_foreign(path: Path, recorded: str) -> None:
    if not path.is_file():
        return
    with path.open("rb") as file:
        if hashlib.file_digest(file, "sha256").hexdigest() == recorded:
            return
    names = (path.with_name(f"{path.stem}.backup-{n}{path.suffix}") for n in itertools.count(1))
    backup = path.rename(next(name for name in names if not os.path.lexists(name)))
    cause = "was edited after it was written" if recorded else "is not known as our own output"
    LOGGER.warning("%s %s, so it is kept as %s", path, cause, backup.name)


def _replace(path: Path, data: bytes) -> None:
    """A reader sees the old file or the new one, never a part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is no regular file, so it cannot be replaced")
    temporary = path.with_name(f".gridwright-{secrets.token_hex(6)}")
    try:
        temporary.write_bytes(data)
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(data) and path.read_bytes() == data


def _is_among(path: Path, others: list[Path]) -> bool:
    return path.is_file() and any(other.exists() and path.samefile(other) for other in others)


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
