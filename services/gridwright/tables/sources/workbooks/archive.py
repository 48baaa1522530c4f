"""The zip archive that an xlsx, xlsb or ods workbook is."""

import io
import posixpath
import zipfile
from collections.abc import Callable, Mapping
from xml.parsers import expat

from gridwright.tables.sources.grid import MAX_UNPACKED_BYTES, Unreadable

Start = Callable[[str, dict[str, str]], None]


class Archive:
    def __init__(self, data: bytes) -> None:
        self.data, self._zip = data, zipfile.ZipFile(io.BytesIO(data))
        size = sum(member.file_size for member in self._zip.infolist())
        if size > MAX_UNPACKED_BYTES:
            limit = MAX_UNPACKED_BYTES // 2**20
            raise Unreadable(f"it unpacks to {size // 2**20:,} MB; the limit is {limit} MB")
        if self._zip.testzip():  # So no member is larger than it says.
            raise Unreadable("the workbook is damaged")
        if any("\\" in name for name in self.names):  # As some Windows programs write them.
            self.repack({})

    @property
    def names(self) -> list[str]:
        return self._zip.namelist()

    def read(self, member: str) -> bytes:
        return self._zip.read(member)

    def repack(self, changed: Mapping[str, bytes]) -> None:
        """Make `data` anew, with some members changed and forward slashes in all names."""
        with zipfile.ZipFile(file := io.BytesIO(), "w") as packed:
            for name in self.names:
                content = changed[name] if name in changed else self.read(name)
                packed.writestr(name.replace("\\", "/"), content)
        self.data = file.getvalue()
        self._zip = zipfile.ZipFile(io.BytesIO(self.data))

    def parse(self, member: str, start: Start) -> None:
        """Call `start` with the tag and attributes of each XML element."""

        def refuse_doctype(*_: object) -> None:
            raise Unreadable("the workbook declares XML entities, which no spreadsheet does")

        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse_doctype
        with self._zip.open(member) as file:
            parser.ParseFile(file)

    def elements(self, member: str) -> list[dict[str, str]]:
        """The attributes of each XML element."""
        found: list[dict[str, str]] = []
        self.parse(member, lambda _, attributes: found.append(attributes))
        return found

    def linked(self, workbook_member: str, link: str) -> str:
        """The member that a relationship of an Excel workbook points to."""
        links = self.elements(f"xl/_rels/{workbook_member}.rels")
        target = next(element["Target"] for element in links if element.get("Id") == link)
        return posixpath.normpath(posixpath.join("xl", target.replace("\\", "/"))).lstrip("/")
