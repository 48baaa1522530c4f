"""The objects in CGMES files, with their places in the text, so that the rest stays as it is."""

import re
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from urllib.parse import unquote_plus
from xml.parsers import expat

Member = tuple[str, ...]
"""A file's name in the zip and, if that is a zip too, its name in there."""

_ID = re.compile(r'((?::(?:ID|about|resource)=["\']|\.mRID>)(?:#|urn:uuid:)?_?)([^"\'<]+)')


def plain_id(written: str) -> str:
    """An id as pypowsybl gives it."""
    return unquote_plus(written.removeprefix("urn:uuid:").removeprefix("#").removeprefix("_"))


@dataclass
class Description:
    """What one file says of an object. Each profile has its own."""

    member: Member
    kind: str
    written_id: str
    """As a reference to it is written."""
    start: int
    end: int = 0
    text: str = ""
    references: dict[str, str] = field(default_factory=dict)
    """The other objects' ids as they are written, by property."""

    @property
    def id(self) -> str:
        return plain_id(self.written_id)

    def value(self, name: str) -> str:
        found = re.search(rf"\.{name}>([^<]*)<", self.text)
        return found[1].strip() if found else ""


class Objects:
    def __init__(self, files: Mapping[Member, bytes]) -> None:
        self.by_id: dict[str, list[Description]] = defaultdict(list)
        self._files = files
        self._referring: dict[tuple[str, str], list[Description]] = defaultdict(list)
        self._ends: dict[Member, int] = {}
        self._edits: dict[Member, list[tuple[int, int, bytes]]] = defaultdict(list)
        for member, data in files.items():
            self._read(member, data)

    def of_kind(self, kind: str) -> Iterator[Description]:
        return (d for found in self.by_id.values() for d in found if d.kind == kind)

    def referring(self, name: str, object_id: str) -> list[Description]:
        """Those whose property of this name points at an object."""
        return self._referring.get((name, object_id), [])

    def new_id(self, seed: str) -> str:
        """The same files and plan give the same ids."""
        while (chosen := str(uuid.uuid5(uuid.NAMESPACE_OID, seed))) in self.by_id:
            seed = chosen
        self.by_id[chosen] = []
        return chosen

    def is_version_3(self, member: Member) -> bool:
        return b"iec.ch/TC57/CIM100" in self._files[member]

    def add(self, member: Member, text: str) -> None:
        line_end = "\r\n" if b"\r\n" in self._files[member][:1000] else "\n"
        lines = f"  {text}\n".replace("\r\n", "\n").replace("\n", line_end)
        self._edits[member].append((self._ends[member], self._ends[member], _encoded(lines)))

    def replace(self, old: Description, text: str) -> None:
        self._edits[old.member].append((old.start, old.end, _encoded(text)))

    def changed_files(self) -> dict[Member, bytes]:
        changed = {}
        for member, edits in self._edits.items():
            data, parts, done = self._files[member], [], 0
            for start, end, new in sorted(edits, key=lambda edit: edit[0]):
                parts += [data[done:start], new]
                done = end
            changed[member] = b"".join([*parts, data[done:]])
        return changed

    def _read(self, member: Member, data: bytes) -> None:
        parser = expat.ParserCreate()
        open_objects: list[Description] = []
        depth = 0

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal depth
            depth += 1
            name = tag.rpartition(":")[2]
            values = {key.rpartition(":")[2]: value for key, value in attributes.items()}
            if depth == 2:
                object_id = f"#{values['ID']}" if "ID" in values else values.get("about", "")
                open_objects.append(Description(member, name, object_id, parser.CurrentByteIndex))
            elif depth == 3 and "resource" in values:
                open_objects[-1].references[name] = values["resource"]
                self._referring[name, plain_id(values["resource"])].append(open_objects[-1])

        def end(_: str) -> None:
            nonlocal depth
            depth -= 1
            at = parser.CurrentByteIndex
            if depth == 0:
                self._ends[member] = at
            elif depth == 1:
                found = open_objects.pop()
                is_empty = data[at - 2 : at] == b"/>" and data.count(b"<", found.start, at) == 1
                found.end = at if is_empty else data.index(b">", at) + 1
                found.text = data[found.start : found.end].decode("utf-8", "surrogateescape")
                self.by_id[found.id].append(found)

        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.Parse(data, True)


def with_ids(text: str, new_ids: Mapping[str, str]) -> str:
    """A description in which these objects have other ids, wherever it names them."""
    return _ID.sub(lambda found: found[1] + new_ids.get(unquote_plus(found[2]), found[2]), text)


def _encoded(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")
