"""One thing wrong with the input, and the error that refuses it."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """One thing wrong with the input. `row` is the line of the file, counting from 1."""

    message: str
    table: str = ""
    row: int | None = None
    column: str = ""
    minor: bool = False
    """For a warning: it cannot change the answer."""

    def __str__(self) -> str:
        row = f"row {self.row}" if self.row is not None else ""
        column = f"column {self.column}" if self.column else ""
        place = ", ".join(part for part in (self.table, row, column) if part)
        return f"{place}: {self.message}" if place else self.message


class InputError(ValueError):
    """The input is refused. `findings` holds every reason."""

    def __init__(self, findings: str | Iterable[Finding], warnings: Iterable[Finding] = ()) -> None:
        self.findings = [Finding(findings)] if isinstance(findings, str) else list(findings)
        self.warnings = list(warnings)
        super().__init__("\n".join(map(str, self.findings)))

    def __reduce__(self) -> tuple[type, tuple[list[Finding], list[Finding]]]:
        return InputError, (self.findings, self.warnings)
