"""The settings, edits and pins of one run: as a door received them, and parsed."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from google.protobuf.message import Message

from gridwright.problems.changes.edits import Edit, parse_edit
from gridwright.problems.changes.pins import PINS, PinRow, parse_pin, pin_text
from gridwright.problems.changes.typed import EXACT, Notation, override_settings
from gridwright.tables import Cell, Finding, Findings, InputError, format_cell, parse_cell
from gridwright.tables.findings import quote
from gridwright.tables.options import Mark
from gridwright.tables.schema import Schema, schema_of

T = TypeVar("T")


@dataclass(frozen=True)
class Setting:
    """An override of one setting. A blank value restores the default."""

    name: str
    value: Cell
    doubts: tuple[Finding, ...] = field(default=(), compare=False)
    """Warnings about the text that was typed, such as "1.200"."""
    place: str = field(default="--set", compare=False)


@dataclass(frozen=True)
class Changes:
    """Settings, edits and pins as values, which no later reading can change."""

    settings: tuple[Setting, ...] = ()
    edits: tuple[Edit, ...] = ()
    pins: tuple[PinRow, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.settings or self.edits or self.pins)

    def __add__(self, later: "Changes") -> "Changes":
        """A later setting replaces an earlier one, edits follow each other, and all pins hold."""
        settings = {setting.name: setting for setting in (*self.settings, *later.settings)}
        pins = {pin.text: pin for pin in (*self.pins, *later.pins)}
        return Changes((*settings.values(),), (*self.edits, *later.edits), (*pins.values(),))

    @property
    def doubts(self) -> list[Finding]:
        """The warnings about what was typed."""
        return [doubt for setting in self.settings for doubt in setting.doubts]

    def with_doubts(self, warnings: Sequence[Finding]) -> "Changes":
        """These changes, in which each setting has those of the warnings that name it."""

        def doubted(setting: Setting) -> Setting:
            own = (w for w in warnings if w.message.startswith(f"setting {setting.name}: "))
            return dataclasses.replace(setting, doubts=(*dict.fromkeys((*setting.doubts, *own)),))

        return dataclasses.replace(self, settings=tuple(map(doubted, self.settings)))

    def texts(self) -> dict[str, Any]:
        """The fields `settings`, `edits` and `pins` of a request, a task or a file."""
        return {
            "settings": {setting.name: format_cell(setting.value) for setting in self.settings},
            "edits": [str(edit.text) for edit in self.edits],
            "pins": [str(pin.text) for pin in self.pins],
        }

    def parse(
        self, instance_message: type[Message], findings: Findings, files_mark: Mark | None = None
    ) -> "Changes":
        """These are parsed already, and so they stand wherever `TypedChanges` do."""
        return self


NO_CHANGES = Changes()


@dataclass(frozen=True)
class TypedChanges:
    """Changes as a user gave them. An item that has been parsed before is kept as it is."""

    settings: Mapping[str, Any] | None = None
    edits: Iterable[str | Edit] = ()
    pins: Iterable[str | Mapping[str, Cell] | PinRow] = ()
    forbidden: Iterable[str] = ()
    """The keys of decisions to rule out."""
    is_exact: bool = False
    """Whether the texts are those of `Changes.texts`, and so have decimal points."""

    def __bool__(self) -> bool:
        return bool(self.settings or self.edits or self.pins or self.forbidden)

    def parse(
        self, instance_message: type[Message], findings: Findings, files_mark: Mark | None = None
    ) -> Changes:
        """Read every item under the current read options. Faults go to `findings`."""
        schema = schema_of(instance_message)
        notation = EXACT if self.is_exact else Notation(files_mark=files_mark)

        def edit(item: Any, place: str) -> Edit:
            parsed = parse_edit(_text(item), schema, notation)
            return dataclasses.replace(parsed, place=place)

        def pin(item: Any, place: str) -> PinRow:
            return PinRow(_pin_cells(item, schema, notation), place)

        def ban(item: Any, place: str) -> PinRow:
            return pin(f"{_text(item)},max=0", place)

        settings = _settings(self.settings or {}, instance_message, findings, notation)
        edits = _each(self.edits, edit, "--edit", findings)
        pins = _each(self.pins, pin, "--pin", findings)
        bans = _each(self.forbidden, ban, "--forbid", findings)
        return settings + Changes(edits=edits, pins=pins + bans)


GivenChanges = Changes | TypedChanges


def parse_changes(
    given: GivenChanges, instance_message: type[Message], files_mark: Mark | None = None
) -> Changes:
    """Parse changes with no tables at hand; raises `InputError` with all that is wrong."""
    changes = given.parse(instance_message, findings := Findings(), files_mark)
    findings.raise_errors()
    return changes


def _settings(
    given: Mapping[str, Any],
    instance_message: type[Message],
    findings: Findings,
    notation: Notation,
) -> Changes:
    known = schema_of(instance_message).settings
    kept = [value for value in given.values() if isinstance(value, Setting)]
    typed = {key: value for key, value in given.items() if not isinstance(value, Setting)}
    earlier = set(findings.warnings)
    texts = override_settings(instance_message(), typed, findings, notation) if typed else {}
    parsed = [
        Setting(name, parse_cell(str(text), known[name].type) if text else None)
        for name, text in texts.items()
        if name in known
    ]
    doubts = [warning for warning in findings.warnings if warning not in earlier]
    return Changes((*kept, *parsed)).with_doubts(doubts)


def _each(
    items: Iterable[Any], parse: Callable[[Any, str], T], place: str, findings: Findings
) -> tuple[T, ...]:
    parsed: list[Any] = []
    for item in (items,) if isinstance(items, str) else items:
        try:
            parsed.append(item if isinstance(item, Edit | PinRow) else parse(item, place))
        except InputError:
            raise
        except ValueError as error:
            findings.error(f"{place} {quote(item)}: {error}")
    return tuple(parsed)


def _text(item: object) -> str:
    if not isinstance(item, str):
        raise InputError(f"an edit or a pin is text, as on the command line; found {item!r}")
    return item


def _pin_cells(item: object, schema: Schema, notation: Notation) -> dict[str, Cell]:
    if PINS not in schema.tables:
        raise ValueError("this problem takes no pins")
    table = schema.tables[PINS]
    if not isinstance(item, Mapping):
        return parse_pin(_text(item), table, notation)
    # In a row, only the cells that are text were typed.
    typed = {
        name: notation.value(cell, table.columns[name])
        for name, cell in item.items()
        if isinstance(cell, str) and name in table.columns
    }
    return parse_pin(pin_text({**item, **typed}), table)
