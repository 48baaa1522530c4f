"""The comments of the proto files, which describe each message, column and setting."""

import json
from functools import cache
from importlib import resources
from pathlib import PurePosixPath
from typing import Any


def comment(descriptor: Any) -> str:
    """The comment above a message or a field, given its descriptor; empty if it has none."""
    name = descriptor.full_name.removeprefix(f"{descriptor.file.package}.")
    return _comments(PurePosixPath(descriptor.file.name).stem).get(name, "")


@cache
def _comments(stem: str) -> dict[str, str]:
    file = resources.files("gridwright.v1") / f"{stem}_pb2.json"
    comments: dict[str, str] = json.loads(file.read_text(encoding="utf-8"))
    return comments
