"""Warns of settings and edits that do not do what was asked.

A problem's rules name what overrules a change, at almost no cost. Where no rule applies, the
instance is also built without the change, and the two typed instances are compared.
"""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from google.protobuf.message import Message

from gridwright.problems.changes.changed import ChangedMessage
from gridwright.problems.changes.earlier import earlier_defaults
from gridwright.problems.changes.edits import Edit
from gridwright.problems.changes.unused import Unused
from gridwright.tables import Finding, Findings, InputError, Tables
from gridwright.tables.findings import SETTINGS

_NOTABLE_SHARE = 0.5
"""A change that is overruled in a smaller share of its places still does most of what was asked."""


@dataclasses.dataclass(frozen=True)
class _Change:
    """A setting, or one edit. Its `label` has no value, so that a sweep warns once."""

    label: str
    table: str
    column: str
    rows: Sequence[int] = ()
    is_assignment: bool = True

    @property
    def name(self) -> str:
        return self.column if self.table == SETTINGS else f"{self.table}.{self.column}"


class Effects:
    """`build` makes the typed instance of other tables, or raises `InputError`."""

    def __init__(
        self,
        original: Message,
        changed: ChangedMessage,
        tables: Tables[Any],
        build: Callable[[Tables[Any]], object],
    ) -> None:
        self._original: Any = original
        self._changed = changed
        self._tables = tables
        self._build = build

    def warnings(self, instance: object, rules: Sequence[Unused]) -> Iterator[Finding]:
        yield from self._overwritten()
        unexplained: dict[str, _Change] = {}
        for change in self._changes():
            names = {change.name, f"{change.table}.*"}
            own = [rule for rule in rules if not names.isdisjoint(rule.names)]
            own = [rule for rule in own if rule.share.any()]
            if own and (warning := self._by_rules(change, own)):
                yield warning
            else:
                unexplained.setdefault(change.name, change)
        for change in filter(self._differing, unexplained.values()):
            if not self._is_warned_of(change) and is_same(instance, self._without(change)):
                yield Finding(
                    f"the change of {change.name} has no effect: with the other cells as they "
                    "are, the instance is the same without it"
                )

    def _overwritten(self) -> Iterator[Finding]:
        """Edits whose cells a later edit sets. To give the same cells a new value is no slip."""
        by_column = defaultdict(list)
        for edit, rows in self._changed.edited_rows:
            by_column[edit.table.name, edit.column.name].append((edit, rows))
        for edits in by_column.values():
            setter: dict[int, Edit] = {}
            for edit, rows in reversed(edits):
                later = [setter[row] for row in rows if row in setter]
                if len(later) == len(rows) and (edit.operator != "=" or later[0].rows != edit.rows):
                    yield Finding(
                        f"the change of {edit.target} is overruled: a later edit of "
                        f"{later[0].target} sets the same cells"
                    )
                if edit.operator == "=":
                    setter |= dict.fromkeys(rows, edit)

    def _changes(self) -> Iterator[_Change]:
        # Gridwright itself sets these, to open a result of an earlier release.
        earlier = earlier_defaults(self._original).texts()["settings"]
        for name, text in self._changed.overrides.items():
            if text != earlier.get(name):
                yield _Change(name, SETTINGS, name)
        for edit, rows in self._changed.edited_rows:
            yield _Change(
                edit.target, edit.table.name, edit.column.name, rows, edit.operator == "="
            )

    def _by_rules(self, change: _Change, rules: Sequence[Unused]) -> Finding | None:
        """To leave a value as it was, or set it to 0, asks nothing of what is idle anyway."""
        rows = self._differing(change)
        if not rows or self._tables.setting_values().get(change.name) == 0:
            rows = change.rows
            rules = [rule for rule in rules if rule.is_overruled and change.is_assignment]
        shares = [(rule, _shares(rule, change, rows)) for rule in rules]
        shares = [(rule, share) for rule, share in shares if share.any()]
        overruling = [(rule, share) for rule, share in shares if rule.is_overruled]
        if not shares:
            return None
        lost = functools.reduce(np.maximum, (share for _, share in shares))
        if lost.min() == 1:
            effect = "is overruled" if overruling else "has no effect on the plan"
            named = overruling or shares
        elif overruling:
            part = sum(float(share.mean()) for _, share in overruling)
            if part < _NOTABLE_SHARE:
                return None
            effect = f"is overruled in {min(part, 0.99):.0%} of the places where it applies"
            named = overruling
        else:
            return None
        reasons = "; ".join(dict.fromkeys(rule.reason for rule, _ in named))
        minor = all(rule.minor for rule, _ in named)
        return Finding(f"the change of {change.label} {effect}: {reasons}", minor=minor)

    def _differing(self, change: _Change) -> Sequence[int]:
        """The rows whose value in force is another than before. A setting is row 0."""
        schema, name = self._tables.schema, change.column
        columns = (
            schema.settings if change.table == SETTINGS else schema.tables[change.table].columns
        )
        default = columns[name].default
        before, after = (_rows(m, change.table) for m in (self._original, self._changed.message))

        def in_force(row: Any) -> object:
            return getattr(row, name) if row.HasField(name) else default

        return [row for row in change.rows or [0] if in_force(before[row]) != in_force(after[row])]

    def _is_warned_of(self, change: _Change) -> bool:
        serious = (w for w in self._tables.findings.warnings if not w.minor)
        return any(change.column in (w.column, w.message.partition(" ")[0]) for w in serious)

    def _without(self, change: _Change) -> object:
        """The typed instance with this setting or column as it was; None if that is refused."""
        message = type(self._original)()
        message.CopyFrom(self._changed.message)
        name = change.column
        pairs = zip(_rows(self._original, change.table), _rows(message, change.table), strict=False)
        for old, row in pairs:
            if old.HasField(name):
                setattr(row, name, getattr(old, name))
            else:
                row.ClearField(name)
        findings = Findings(added_rows=self._tables.findings.added_rows, is_stored=True)
        try:
            return self._build(Tables(message, findings))
        except InputError:
            return None


def _rows(message: Any, table: str) -> Sequence[Any]:
    part = getattr(message, table)
    return [part] if table == SETTINGS else part


def _shares(rule: Unused, change: _Change, rows: Sequence[int]) -> Any:
    if change.table == SETTINGS:
        return rule.share.mean(keepdims=True) if rule.share.size else np.zeros(1)
    return rule.share[rows] if rule.share.ndim else rule.share


def is_same(first: Any, second: Any) -> bool:
    """Whether two typed instances, or parts of them, hold the same, apart from their caches."""
    kind = type(first)
    if kind is not type(second):
        return False
    if isinstance(first, np.ndarray | float):
        return bool(np.array_equal(first, second, equal_nan=np.asarray(first).dtype.kind == "f"))
    if isinstance(first, Mapping):
        return is_same([*first.items()], [*second.items()])
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(is_same, first, second))
    if isinstance(first, Message) or not hasattr(first, "__dict__"):
        return bool(first == second)
    return all(
        is_same(value, getattr(second, name, None))
        for name, value in vars(first).items()
        if not isinstance(getattr(kind, name, None), functools.cached_property)
    )
