"""An instance's message under the changes of one run."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from google.protobuf.message import Message

from gridwright.problems.changes.edits import Edit
from gridwright.problems.changes.parsed import Changes, Setting, TypedChanges
from gridwright.problems.changes.pins import PINS, PinRow
from gridwright.problems.changes.typed import Plain
from gridwright.tables import Finding, Findings, format_cell
from gridwright.tables.findings import SETTINGS, quote


class ChangedMessage:
    """A changed copy of a message. Faults and doubts go to `findings`."""

    def __init__(self, message: Message, changes: Changes, findings: Findings) -> None:
        self.message: Any = type(message)()
        self.message.CopyFrom(message)
        self.overrides = {s.name: Plain(format_cell(s.value)) for s in changes.settings}
        self.edits = [edit.text for edit in changes.edits]
        self.pins = [pin.text for pin in changes.pins]
        self.edited_rows: list[tuple[Edit, list[int]]] = []
        self._findings = findings
        self._edited_cells: dict[tuple[str, int | None, str], str] = {}
        findings.adopt(changes.doubts)
        for setting in changes.settings:
            self._set(setting)
        for edit in changes.edits:
            try:
                self._edit(edit)
            except ValueError as error:
                findings.error(f"{edit.place} {quote(str(edit.text))}: {error}")
        for pin in changes.pins:
            self._pin(pin)

    def locate(self, finding: Finding) -> Finding:
        """Name the edit behind a finding, since the user's file does not show it."""
        if edit := self._edited_cells.get((finding.table, finding.row, finding.column)):
            message = f"after --edit {quote(edit)}, {finding.message}"
            return dataclasses.replace(finding, message=message)
        return finding

    def _set(self, setting: Setting) -> None:
        self._findings.setting_origins[setting.name] = (setting.place, None)
        settings = getattr(self.message, SETTINGS)
        if setting.value is not None:
            setattr(settings, setting.name, setting.value)
        elif settings.HasField(setting.name):
            settings.ClearField(setting.name)

    def _edit(self, edit: Edit) -> None:
        findings, table = self._findings, edit.table.name
        rows, blanks = edit.apply(self.message)
        self.edited_rows.append((edit, rows))
        label = findings.origins[table].label if table in findings.origins else table
        cells = ((label, findings.line(table, row), edit.column.name) for row in rows)
        self._edited_cells |= dict.fromkeys(cells, edit.text)
        if blanks:
            findings.warn(
                f"--edit {quote(edit.text)} leaves {blanks} of its {blanks + len(rows)} cells "
                "as they were, because they are blank"
            )

    def _pin(self, pin: PinRow) -> None:
        rows = getattr(self.message, PINS)
        self._findings.added_rows[PINS, len(rows)] = f"the pin {quote(pin.text)}"
        rows.add(**pin.cells)


class Changed(ChangedMessage):
    """`ChangedMessage` from texts, as release 0.1.0 offered it."""

    def __init__(
        self,
        message: Message,
        settings: Mapping[str, Any],
        edits: Iterable[str],
        pins: Iterable[str],
        findings: Findings,
    ) -> None:
        changes = TypedChanges(settings, edits, pins).parse(type(message), findings)
        super().__init__(message, changes, findings)
