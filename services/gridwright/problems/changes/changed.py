"""An instance's message under the settings, edits and pins that were given for one run."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from google.protobuf.message import Message

from gridwright.problems.changes.edits import parse_edit
from gridwright.problems.changes.pins import PINS, parse_pin, pin_text
from gridwright.problems.changes.typed import override_settings
from gridwright.tables import Finding, Findings
from gridwright.tables.findings import Origin, quote
from gridwright.tables.schema import schema_of


class Changed:
    """A changed copy of a message, and the changes as plain text. Faults go to `findings`."""

    def __init__(
        self,
        message: Message,
        settings: Mapping[str, Any],
        edits: Iterable[str],
        pins: Iterable[str],
        findings: Findings,
    ) -> None:
        self.message: Any = type(message)()
        self.message.CopyFrom(message)
        self.overrides = override_settings(self.message, settings, findings)
        self.edits: list[str] = []
        self.pins: list[str] = []
        self._schema, self._findings = schema_of(type(message)), findings
        self._edited_cells: dict[tuple[str, int | None, str], str] = {}
        for flag, texts, apply in (("--edit", edits, self._edit), ("--pin", pins, self._pin)):
            for text in texts:
                try:
                    apply(text)
                except ValueError as error:
                    findings.error(f"{flag} {quote(text)}: {error}")

    def locate(self, finding: Finding) -> Finding:
        """Name the edit or pin behind a finding, since the user's file does not show it."""
        if finding.row is not None and finding.row < 0:
            place = f"the pin {quote(self.pins[-finding.row - 1])}"
            return dataclasses.replace(finding, table=place, row=None)
        if edit := self._edited_cells.get((finding.table, finding.row, finding.column)):
            message = f"after --edit {quote(edit)}, {finding.message}"
            return dataclasses.replace(finding, message=message)
        return finding

    def _edit(self, text: str) -> None:
        edit, findings = parse_edit(text, self._schema), self._findings
        rows, blanks = edit.apply(self.message)
        table, column, plain = edit.table.name, edit.column.name, edit.text
        self.edits.append(plain)
        label = findings.origins[table].label if table in findings.origins else table
        self._edited_cells |= {(label, findings.line(table, row), column): plain for row in rows}
        if blanks:
            findings.warn(
                f"--edit {quote(plain)} leaves {blanks} of its {blanks + len(rows)} cells "
                "as they were, because they are blank"
            )

    def _pin(self, text: str) -> None:
        if PINS not in self._schema.tables:
            raise ValueError("this problem takes no pins")
        cells = parse_pin(text, self._schema.tables[PINS])
        if (plain := pin_text(cells)) in self.pins:
            return
        self.pins.append(plain)
        # Such a row stands in no file, so a negative line number marks it for `locate`.
        rows, findings = getattr(self.message, PINS), self._findings
        lines = [*(findings.line(PINS, row) for row in range(len(rows))), -len(self.pins)]
        origin = findings.origins.get(PINS, Origin(PINS, []))
        findings.origins[PINS] = dataclasses.replace(origin, lines=lines)
        rows.add(**cells)
