"""Reading and storing the tables that a caller sent, and templates for them."""

import dataclasses
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gridwright import problems, tables
from gridwright.client import Client
from gridwright.gateway.bodies import Upload
from gridwright.problems.loading import EXAMPLE_PREFIX, Case, load
from gridwright.tables import Finding, InputError, ReadOptions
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


def template(client: Client, problem: str, example: str) -> bytes:
    """A workbook with every sheet and column, empty or filled with an example."""
    chosen = problems.get(problem)
    message = _read(problem, example).message if example else chosen.instance_message()
    with tempfile.TemporaryDirectory(prefix="gridwright-template-") as folder:
        tables.write(message, path := Path(folder, "template.xlsx"))
        return path.read_bytes()


def _read(problem: str, source: Upload | str) -> Case[Any, Any]:
    if isinstance(source, str):
        return load(problems.get(problem), EXAMPLE_PREFIX + source)
    files = [source.folder / name for name in source.names]
    is_whole = len(files) == 1 and files[0].suffix in (".json", *tables.WORKBOOK_SUFFIXES)
    try:
        case = load(problems.get(problem), files[0] if is_whole else source.folder)
    except InputError as error:
        raise InputError(
            _as_sent(error.findings, source), _as_sent(error.warnings, source)
        ) from None
    for findings in (case.read_findings, case.tables.findings):
        findings.warnings[:] = _as_sent(findings.warnings, source)
    return case


def _as_sent(findings: Iterable[Finding], upload: Upload) -> list[Finding]:
    """Findings that call each file by its sender's name, and show no path of this machine."""

    def restored(text: str) -> str:
        text = text.replace(str(upload.folder / "_")[:-1], "")
        text = text.replace(str(upload.folder), "the upload")
        saved = next((name for name in upload.names if text.startswith(name)), None)
        return upload.names[saved] + text.removeprefix(saved) if saved else text

    return [
        dataclasses.replace(
            finding, table=restored(finding.table), message=restored(finding.message)
        )
        for finding in findings
    ]
