"""Reading and storing the tables that a caller sent, and templates for them."""

import dataclasses
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gridwright import problems, tables
from gridwright.client import Client
from gridwright.gateway.bodies import Upload
from gridwright.gateway.tasks.results import zipped
from gridwright.problems.loading import EXAMPLE_PREFIX, Case, load
from gridwright.tables import Finding, Findings, InputError, ReadOptions
from gridwright.tables.schema import Schema, schema_of
from gridwright.v1.instances_pb2 import InstanceInfo


@dataclasses.dataclass(frozen=True)
class Intake:
    """What to do with an upload, or with the example that stands in for one."""

    problem: str
    source: Upload | str
    options: ReadOptions = dataclasses.field(default_factory=ReadOptions)
    name: str = ""
    labels: Mapping[str, str] = dataclasses.field(default_factory=dict)
    validate_only: bool = False


def take_in(client: Client, intake: Intake) -> tuple[InstanceInfo | None, list[Finding]]:
    """The stored instance, and the warnings."""
    with tables.reading(intake.options):
        case = _read(intake.problem, intake.source)
    warnings = list(case.tables.findings.warnings)
    if intake.validate_only:
        return None, warnings
    info = client.instances.add(intake.problem, case, name=intake.name, labels=intake.labels)
    return info, warnings


def template(client: Client, problem: str, example: str) -> tuple[bytes, str]:
    """A workbook with every sheet and column, empty or filled with an example, and its name.

    An example that has a file beside its tables, such as a road map, comes as a zip archive.
    """
    chosen = problems.get(problem)
    message = _read(problem, example).message if example else chosen.instance_message()
    with tempfile.TemporaryDirectory(prefix="gridwright-template-") as folder:
        book = Path(folder, f"{problem}-{example or 'template'}.xlsx")
        tables.write(message, book)
        if len(files := list(Path(folder).glob(f"{book.stem}.*"))) == 1:
            return book.read_bytes(), book.name
        return zipped(files, Path(folder)), f"{book.stem}.zip"


def _read(problem: str, source: Upload | str) -> Case[Any, Any]:
    chosen = problems.get(problem)
    if isinstance(source, str):
        return load(chosen, EXAMPLE_PREFIX + source)
    try:
        path = _arranged(source, schema_of(chosen.instance_message))
        case = load(chosen, path, findings=Findings(name="the upload"))
    except InputError as error:
        raise InputError(
            _as_sent(error.findings, source), _as_sent(error.warnings, source)
        ) from None
    for findings in (case.read_findings, case.tables.findings):
        findings.warnings[:] = _as_sent(findings.warnings, source)
        for table, origin in findings.origins.items():
            findings.origins[table] = dataclasses.replace(origin, label=_sent(origin.label, source))
        for name, (label, line) in findings.setting_origins.items():
            findings.setting_origins[name] = (_sent(label, source), line)
    return case


def _arranged(upload: Upload, schema: Schema) -> Path:
    """The workbook or folder to read. Unlike in a user's folder, every file here was meant."""
    files = [upload.folder / name for name in upload.names]
    attached: dict[Path, str] = {}
    for field, rule in schema.files.items():
        endings = tuple(name[name.index(".") :] for name in rule.names)
        if len(found := [file for file in files if file.name.lower().endswith(endings)]) > 1:
            raise InputError(f"{found[1].name}: there is a file for {field} already; send one")
        attached |= dict.fromkeys(found, rule.names[0])
    files = [file for file in files if file not in attached]
    kinds = ", ".join(tables.TABLE_SUFFIXES)
    if unread := [file.name for file in files if file.suffix not in tables.TABLE_SUFFIXES]:
        raise InputError(Finding(f"its name must end in one of {kinds}", name) for name in unread)
    is_workbook = len(files) == 1 and files[0].suffix in tables.WORKBOOK_SUFFIXES
    for file, name in attached.items():
        file.replace(upload.folder / (f"{files[0].stem}.{name}" if is_workbook else name))
    is_json = len(upload.names) == len(files) == 1 and files[0].suffix == ".json"
    return files[0] if is_workbook or is_json else upload.folder


def _as_sent(findings: Iterable[Finding], upload: Upload) -> list[Finding]:
    return [
        dataclasses.replace(f, table=_sent(f.table, upload), message=_sent(f.message, upload))
        for f in findings
    ]


def _sent(text: str, upload: Upload) -> str:
    """A text that calls each file by its sender's name, and shows no path of this machine."""
    text = text.replace(str(upload.folder / "_")[:-1], "")
    text = text.replace(str(upload.folder), "the upload")
    saved = next((name for name in upload.names if text.startswith(name)), None)
    return upload.names[saved] + text.removeprefix(saved) if saved else text
