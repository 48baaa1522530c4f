"""The settings under which a result of release 0.1.0 keeps its figures."""

from typing import Any

from gridwright.problems.changes.parsed import Changes, Setting
from gridwright.tables import parse_cell
from gridwright.tables.schema import schema_of


def earlier_defaults(message: Any) -> Changes:
    """An override for each blank setting whose default now gives this instance other answers."""
    settings = []
    for name, column in schema_of(type(message)).settings.items():
        rule = column.rule
        if not rule.earlier_default or message.settings.HasField(name):
            continue
        if rule.default_is_new_with == "*" or getattr(message, rule.default_is_new_with):
            settings.append(Setting(name, parse_cell(rule.earlier_default, column.type)))
    return Changes(tuple(settings))
