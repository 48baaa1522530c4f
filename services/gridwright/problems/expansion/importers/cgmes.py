"""A CGMES model: a zip of XML files, which may each be zipped again."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from xml.parsers import expat

from gridwright.problems.exchange.files import check_size, read_bytes, refusal
from gridwright.problems.expansion.importers import powsybl
from gridwright.problems.expansion.importers.cim_objects import Member, Objects, plain_id
from gridwright.problems.expansion.importers.network import Network
from gridwright.problems.wording import listing
from gridwright.tables import InputError
from gridwright.tables.sources.grid import MAX_UNPACKED_BYTES

_MAX_DEPTH = 2
_MAX_MEMBERS = 10_000
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def read(path: Path) -> Network:
    files = xml_files(path)
    _check_complete(path, list(files.values()))
    flat = io.BytesIO()
    with zipfile.ZipFile(flat, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        # pypowsybl looks in no folder, and tells some profiles by their files' names.
        for number, (member, data) in enumerate(files.items()):
            archive.writestr(f"{number}_{PurePosixPath(member[-1]).stem}.xml", data)
    grid = powsybl.load(path, flat.getvalue(), ".zip")
    return powsybl.Conversion(grid, path.name, positions=_positions(files)).network


def _check_complete(path: Path, files: Sequence[bytes]) -> None:
    """pypowsybl takes a load that has no SSH for 0, and may skip a line whose node is missing."""

    def count(profile: bytes) -> int:
        return sum(bool(re.search(rb"Model.profile>[^<]*(?:%b)" % profile, data)) for data in files)

    def ids(pattern: bytes) -> set[str]:
        found = (each for data in files for each in re.findall(pattern + rb"[\"']([^\"']*)", data))
        return {plain_id(each.decode(errors="replace")) for each in found}

    models = count(b"EquipmentCore|CoreEquipment")
    if not models:
        raise refusal(path, "it has no EQ profile, which holds the equipment; add that to the zip")
    if count(b"SteadyState") < models:
        raise refusal(
            path, "a model has no SSH profile, which holds its loads; add that to the zip"
        )
    nodes = ids(rb"Terminal.ConnectivityNode\s+\w+:resource=")
    if not nodes and count(b"Topology(?!Boundary)") < models:
        raise refusal(path, "a model has no TP profile, which joins its parts; add that to the zip")
    needed = nodes or ids(rb"Terminal.TopologicalNode\s+\w+:resource=")
    needed |= ids(rb"VoltageLevel.BaseVoltage\s+\w+:resource=")
    if missing := needed - ids(rb":(?:ConnectivityNode|TopologicalNode|BaseVoltage)\s+\w+:\w+="):
        raise refusal(
            path,
            "it has no boundary set that defines the nodes or base voltages "
            f"{listing(sorted(missing), 2)}; add that set's files (EQ_BD and TP_BD) to the zip",
        )


def _positions(files: Mapping[Member, bytes]) -> dict[str, tuple[float, float]]:
    """Of the substations. With pypowsybl's own reader of these, all loads of CGMES 3 become 0."""
    objects = Objects({member: data for member, data in files.items() if b"PositionPoint" in data})
    positions = {}
    for location in objects.of_kind("Location"):
        owner = plain_id(location.references.get("Location.PowerSystemResources", ""))
        for point in objects.referring("PositionPoint.Location", location.id)[:1]:
            with suppress(ValueError):
                positions[owner] = float(point.value("xPosition")), float(point.value("yPosition"))
    return positions


def xml_files(path: Path) -> dict[Member, bytes]:
    """The XML files of a zip, within the limits of size."""
    unpacked = 0

    def unpack(data: bytes, outer: Member) -> Iterator[tuple[Member, bytes]]:
        nonlocal unpacked
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if len(archive.infolist()) > _MAX_MEMBERS:
                raise refusal(path, f"it holds more than {_MAX_MEMBERS:,} files")
            entries = archive.infolist()
            unpacked += sum(entry.file_size for entry in entries)
            check_size(path, unpacked, MAX_UNPACKED_BYTES, "its unpacked content")
            for entry in filter(_is_wanted, entries):
                member = (*outer, entry.filename)
                with archive.open(entry) as file:
                    content = file.read(entry.file_size + 1)
                if entry.filename.lower().endswith(".xml"):
                    yield member, content
                elif len(member) < _MAX_DEPTH:
                    yield from unpack(content, member)

    try:
        files = dict(unpack(read_bytes(path), ()))
    except InputError:
        raise
    except _DAMAGE as error:
        raise refusal(path, f"this zip is damaged ({error})") from None
    for member, data in files.items():
        _check_xml(path, member[-1], data)
    if not any(b"iec.ch/TC57" in data for data in files.values()):
        raise refusal(path, "this zip holds no CGMES files")
    return files


def _check_xml(path: Path, name: str, data: bytes) -> None:
    def refuse_doctype(*_: object) -> None:
        raise refusal(path, f"{name} has a DOCTYPE, which can name other files; CGMES has none")

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(data, True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise refusal(path, f"{name} is damaged ({error})") from None


def with_files(data: bytes, changed: Mapping[Member, bytes]) -> bytes:
    """A zip in which these files have new content."""
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(out, "w") as target:
        for entry in source.infolist():
            within = {key[1:]: new for key, new in changed.items() if key[0] == entry.filename}
            content = within[()] if () in within else source.read(entry)
            if within and () not in within:
                content = with_files(content, within)
            target.writestr(entry, content)
    return out.getvalue()


def _is_wanted(entry: zipfile.ZipInfo) -> bool:
    name = PurePosixPath(entry.filename).name.lower()
    return name.endswith((".xml", ".zip")) and not name.startswith("._")
