"""A run's changes in its form, with the decimal mark that was chosen for the files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gridwright.gateway.console.site import Form
from gridwright.gateway.tasks.outlines import Outline
from gridwright.problems.changes.edits import Edit
from gridwright.problems.changes.parsed import Setting, TypedChanges
from gridwright.problems.changes.pins import PinRow
from gridwright.problems.changes.typed import with_mark
from gridwright.tables.options import Mark


@dataclass(frozen=True)
class Shown:
    """The texts of the form's fields."""

    settings: Mapping[str, str]
    edits: Sequence[str]
    pins: Sequence[str]


def shown_changes(changes: TypedChanges, outline: Outline) -> Shown:
    mark = outline.decimal
    settings = {**outline.settings, **(changes.settings or {})}
    return Shown(
        {name: _text(value, mark) for name, value in settings.items()},
        [_text(edit, mark) for edit in changes.edits],
        [_text(pin, mark) for pin in changes.pins],
    )


def typed_changes(form: Form, before: TypedChanges, outline: Outline) -> TypedChanges:
    """What was left as it stood keeps its value, so that "1.125" is not read a second time."""
    mark, earlier = outline.decimal, before.settings or {}

    def kept(text: str, items: Iterable[Any]) -> Any:
        return next((item for item in items if _text(item, mark) == text), text)

    settings = {
        name: kept(text, [earlier[name]] if name in earlier else [])
        for name, text in form.prefixed("setting.").items()
        if text != _text(outline.settings.get(name), mark)
    }
    return TypedChanges(
        settings,
        [kept(line, before.edits) for line in _lines(form, "edits")],
        [kept(line, before.pins) for line in _lines(form, "pins")],
    )


def _text(item: Any, mark: Mark | None) -> str:
    if isinstance(item, Edit | PinRow):
        return item.as_typed(mark)
    return with_mark(item.value if isinstance(item, Setting) else item, mark)


def _lines(form: Form, name: str) -> list[str]:
    return [line.strip() for line in form.text(name).split("\n") if line.strip()]
