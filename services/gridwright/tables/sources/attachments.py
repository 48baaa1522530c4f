"""Files that are part of an instance, such as a road map. Their content is kept as it is."""

import base64
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from gridwright.tables import options
from gridwright.tables.findings import Findings
from gridwright.tables.schema import Schema
from gridwright.tables.sources.grid import Unreadable, read_bytes
from gridwright.v1.schema_pb2 import FileRule


def in_folder(folder: Path, schema: Schema, prefix: str = "") -> dict[str, list[Path]]:
    """The files for each field. Beside a workbook, their names begin with the workbook's."""
    files = sorted(folder.iterdir()) if schema.files else []
    return {
        field: [f for f in files if f.name.lower() in {(prefix + n).lower() for n in rule.names}]
        for field, rule in schema.files.items()
    }


def endings(rule: FileRule) -> tuple[str, ...]:
    """How such a file's name ends, whatever it is called. `.gz` alone would say too little."""
    whole = [name[name.index(".") :] for name in rule.names]
    return (*whole, Path(rule.names[0]).suffix)


def warn_of_others(
    instance: Path, schema: Schema, found: Collection[str], findings: Findings
) -> None:
    """Name the files beside a workbook or JSON file that would fill a field which is not `found`.

    A download has a name of its own, and a workbook that is saved anew leaves its files behind.
    """
    for field, rule in schema.files.items():
        if field in found or field in options.current().files:
            continue
        for file in sorted(instance.parent.iterdir()):
            name = file.name.lower()
            if name.endswith(endings(rule)) and not name.startswith("."):
                advice = f"give --{field}"
                if instance.suffix.lower() != ".json":
                    own = next(n for n in rule.names if n.endswith(Path(name).suffix))
                    advice = f"for this workbook, name it {instance.stem}.{own} or {advice}"
                findings.warn(f"is not used; {advice}", file.name)


def attach(
    message: Any, schema: Schema, found: Mapping[str, list[Any]], findings: Findings
) -> None:
    """Fill the message's files from paths, bytes or base64 text. The read options come first."""
    named = options.current().files if schema.settings else {}
    for field in named.keys() - schema.files.keys():
        findings.error(f"--{field} does not apply: this input takes no such file")
    for field, rule in schema.files.items():
        sources = [Path(named[field])] if field in named else found.get(field, [])
        if field in named and found.get(field):
            findings.warn(f"the instance's own file is not used, since --{field} is given", field)
        if len(sources) > 1:
            both = " and ".join(path.name for path in sources)
            findings.error(f"this file is given twice, as {both}; keep one", field)
        elif sources:
            try:
                setattr(message, field, _content(sources[0], rule, findings))
            except Unreadable as error:
                findings.error(str(error), getattr(sources[0], "name", field))


def file_name(rule: FileRule, content: bytes) -> str:
    """The name under which this content is written."""
    for magic, ending in ((b"\x1f\x8b", ".gz"), (b"BZh", ".bz2")):
        if content.startswith(magic):
            return next((name for name in rule.names if name.endswith(ending)), rule.names[0])
    is_xml = content[:100].lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")
    return rule.xml_name if is_xml and rule.xml_name else rule.names[0]


def _content(source: Any, rule: FileRule, findings: Findings) -> bytes:
    """Text is never taken for a path, since JSON may come from another machine."""
    if isinstance(source, os.PathLike):
        findings.inputs.add(path := Path(source).resolve())
        try:
            content = read_bytes(path, rule.max_mb * 2**20)
        except OSError as error:
            raise Unreadable(f"it cannot be read: {error.strerror}") from None
    elif isinstance(source, bytes):
        content = source
    else:
        try:
            content = base64.b64decode("".join(source.split()), altchars=b"-_", validate=True)
        except (ValueError, AttributeError):
            raise Unreadable("it must be the file's content in base64, or a Path") from None
    if not content:
        raise Unreadable("the file is empty")
    if len(content) > rule.max_mb * 2**20:
        raise Unreadable(f"the file is larger than the limit of {rule.max_mb} MB")
    return content
