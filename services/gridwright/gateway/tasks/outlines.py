"""What the console's forms show of an instance."""

from dataclasses import dataclass
from typing import Any

from gridwright.client import Client
from gridwright.problems.loading import Case
from gridwright.tables import Cell, Finding
from gridwright.tables.options import Mark
from gridwright.v1.instances_pb2 import InstanceInfo


@dataclass(frozen=True)
class Outline:
    problem: str
    name: str
    warnings: list[Finding]
    decimal: Mark | None
    """The decimal mark that was chosen for its files."""
    settings: dict[str, Cell]
    """Those that the instance gives itself."""
    sizes: dict[str, int]
    """The number of rows of each table that has any."""
    filled_columns: dict[str, list[str]]
    """The columns of those tables that are not blank throughout."""
    files: list[str]
    """The files that it has beside its tables, such as "roads"."""


def of_instance(client: Client, info: bytes) -> Outline:
    """`info` is a serialized `InstanceInfo`: unlike an id, it changes with names and warnings."""
    return _outline(client.instances.download(InstanceInfo.FromString(info)))


def of_job(client: Client, job_id: str) -> Outline:
    return _outline(client.jobs.result(job_id).case)


def _outline(case: Case[Any, Any]) -> Outline:
    message: Any = case.message
    tables = {field: rows for field, rows in message.ListFields() if field.is_repeated}
    return Outline(
        problem=case.problem.name,
        name=case.name or f"Instance {case.hash[:8]}",
        warnings=list(case.tables.findings.warnings),
        decimal=case.provenance.options.decimal,
        settings={field.name: value for field, value in message.settings.ListFields()},
        files=[name for name in case.tables.schema.files if getattr(message, name)],
        sizes={table.name: len(rows) for table, rows in tables.items()},
        filled_columns={
            table.name: [
                column.name
                for column in table.message_type.fields
                if not column.is_repeated and any(row.HasField(column.name) for row in rows)
            ]
            for table, rows in tables.items()
        },
    )
