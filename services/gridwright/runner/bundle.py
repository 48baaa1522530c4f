"""A plugin as one archive, named by its hash: made from a folder, a wheel or a Python file."""

import hashlib
import io
import keyword
import re
import shutil
import stat
import tempfile
import tomllib
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path, PurePosixPath

from packaging.requirements import InvalidRequirement, Requirement

from gridwright.runner import catalog
from gridwright.tables import Finding, InputError
from gridwright.v1.result_pb2 import AlgorithmInfo

MAX_ARCHIVE_BYTES = 20 * 2**20
MAX_UNPACKED_BYTES = 100 * 2**20
MAX_FILES = 5000
_COMPILED = (".so", ".pyd", ".dll", ".dylib")
_NOT_PACKED = re.compile(r"\..*|__pycache__|tests?|build|dist|out|gridwright-out|venv|.*\.egg-info")


def pack(path: Path) -> bytes:
    """The archive of a plugin. The same sources give the same bytes; no build tool is run."""
    if path.is_dir():
        return _pack_project(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file or folder")
    _require_at_most(path.stat().st_size, MAX_ARCHIVE_BYTES, f"{path} has")
    if path.suffix == ".whl":
        return path.read_bytes()
    if path.suffix != ".py":
        raise InputError(f"{path}: a plugin is a project folder, a .whl file or a .py file")
    # The prefix keeps a file called random.py or queue.py from hiding the real module.
    module = "plugin_" + re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    return _archive({f"{module}.py": path.read_bytes()}, {module: module}, [])


def hash_of(archive: bytes) -> str:
    return hashlib.sha256(archive).hexdigest()


def unpack(archive: bytes, root: Path) -> Path:
    """The folder under `root` that holds this archive's files, written if it is not there yet."""
    folder = root / hash_of(archive)
    if folder.is_dir():
        return folder
    _require_at_most(len(archive), MAX_ARCHIVE_BYTES, "the plugin's archive has")
    root.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(dir=root))
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as files:
            _check_members(files.infolist())
            files.extractall(scratch)
        scratch.rename(folder)
    except (zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError, OSError) as error:
        if not folder.is_dir():  # Else another process unpacked it first.
            raise InputError(f"the plugin's archive cannot be unpacked: {error}") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return folder


def declare(folder: Path) -> list[AlgorithmInfo]:
    """The algorithms of an unpacked plugin; raises `InputError` if any of it cannot be loaded."""
    distributions = list(metadata.distributions(path=[str(folder)]))
    unmet = [
        Finding(reason)
        for distribution in distributions
        for requirement in distribution.requires or []
        if (reason := _unmet(requirement))
    ]
    if unmet:
        raise InputError(unmet)
    entry_points = [
        entry.value
        for distribution in distributions
        for entry in distribution.entry_points.select(group=catalog.ENTRY_POINT_GROUP)
    ]
    if not entry_points:
        raise InputError(f"the plugin has no entry point in the group {catalog.ENTRY_POINT_GROUP}")
    for entry_point in entry_points:
        if not all(map(_is_name, re.split("[.:]", entry_point))):
            raise InputError(f"the entry point {entry_point!r} must be module:attribute")
    found = catalog.declare(entry_points, folder)
    if found.failures:
        raise InputError(map(Finding, found.failures))
    for info in found.algorithms:
        info.plugin_hash = folder.name
    return found.algorithms


def _is_name(text: str) -> bool:
    return text.isidentifier() and not keyword.iskeyword(text)


def _pack_project(path: Path) -> bytes:
    file = path / "pyproject.toml"
    try:
        project = tomllib.loads(file.read_text(encoding="utf-8-sig")).get("project", {})
    except (OSError, ValueError) as error:
        raise InputError(f"{file} cannot be read: {error}") from None
    root = path / "src" if (path / "src").is_dir() else path
    sources = [
        source
        for top in sorted(root.iterdir())
        if not _NOT_PACKED.fullmatch(top.name) and (top.is_dir() or top.suffix == ".py")
        for source in ([top] if top.is_file() else sorted(top.rglob("*")))
        if source.is_file()
        and not any(re.fullmatch(r"\..*|__pycache__", p) for p in source.relative_to(root).parts)
    ]
    _require_at_most(sum(s.stat().st_size for s in sources), MAX_UNPACKED_BYTES, f"{path} holds")
    return _archive(
        {source.relative_to(root).as_posix(): source.read_bytes() for source in sources},
        project.get("entry-points", {}).get(catalog.ENTRY_POINT_GROUP, {}),
        project.get("dependencies", []),
    )


def _archive(
    files: Mapping[str, bytes], entry_points: Mapping[str, str], requirements: Iterable[str]
) -> bytes:
    """Lay files out as a wheel does, so that all three kinds of plugin are read alike."""
    texts = {
        "METADATA": ["Metadata-Version: 2.1", "Name: plugin", "Version: 0"]
        + [f"Requires-Dist: {requirement}" for requirement in requirements],
        "entry_points.txt": [f"[{catalog.ENTRY_POINT_GROUP}]"]
        + [f"{name} = {value}" for name, value in entry_points.items()],
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
        for name, lines in texts.items():
            archive.writestr(zipfile.ZipInfo(f"plugin-0.dist-info/{name}"), "\n".join(lines) + "\n")
    return buffer.getvalue()


def _check_members(members: list[zipfile.ZipInfo]) -> None:
    """zipfile never unpacks more of a member than its stated size, so the sizes can be trusted."""
    if len(members) > MAX_FILES:
        raise InputError(f"the plugin holds {len(members)} files; the limit is {MAX_FILES}")
    _require_at_most(sum(m.file_size for m in members), MAX_UNPACKED_BYTES, "the plugin unpacks to")
    for member in members:
        name = PurePosixPath(member.filename.replace("\\", "/"))
        if name.is_absolute() or ".." in name.parts or ":" in member.filename:
            raise InputError(f"the plugin's file {member.filename!r} lies outside its folder")
        if stat.S_ISLNK(member.external_attr >> 16):
            raise InputError(f"the plugin's file {member.filename!r} is a link")
        if name.suffix in _COMPILED:
            raise InputError(f"{member.filename!r} is compiled; a plugin must be pure Python")


def _require_at_most(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(f"{what} {size / 2**20:.0f} MB; the limit is {limit // 2**20} MB")


def _unmet(text: str) -> str:
    """Why a requirement is not met here, if it is not. Nothing is ever installed for a plugin."""
    try:
        requirement = Requirement(text)
        if requirement.marker and not requirement.marker.evaluate({"extra": ""}):
            return ""
        version = metadata.version(requirement.name)
    except InvalidRequirement:
        return f"the plugin's dependency {text!r} cannot be read"
    except metadata.PackageNotFoundError:
        return f"the plugin needs {text}, which is not installed"
    if requirement.specifier.contains(version, prereleases=True):
        return ""
    return f"the plugin needs {text}, but version {version} is installed"
