"""Changes to every column and setting of a problem, made up from its schema alone."""

import contextlib
import functools
import importlib
from dataclasses import dataclass

from gridwright import InputError, problems
from gridwright.problems.changes.keys import key_text, quoted
from gridwright.problems.loading import load
from gridwright.tables import format_cell
from gridwright.tables.findings import SETTINGS
from gridwright.tables.schema import schema_of
from tests.claims.drawing import Draw, example_tables

PROBLEMS = ("expansion", "automation", "inspection", "portfolio", "quality")
_SEEDS = 24
_STREET = b"""<osm version="0.6">
<node id="1" lat="0.000" lon="0.010"/><node id="2" lat="0.001" lon="0.020"/>
<node id="3" lat="0.002" lon="0.030"/>
<way id="1"><nd ref="1"/><nd ref="2"/><nd ref="3"/><tag k="highway" v="residential"/></way>
</osm>"""
ON_A_STREET = {
    "customers": [{"customer": "a", "latitude": 0.001, "longitude": 0.02, "expected_return": 900}],
    "depots": [
        {"depot": "d", "latitude": 0, "longitude": 0.01, "end_latitude": 0, "end_longitude": 0.011}
    ],
    "speeds": [{"highway": "residential", "km_per_hour": 30}],
    "roads": _STREET,
}

EXTRA = {
    "expansion": [
        example_tables(problems.get("expansion"), "garver")
        | {
            "settings": {"security": "n-1", "redispatch": False},
            "scenario_loads": [
                {"scenario": name, "bus": "1", "load_mw": 70} for name in ("dry", "wet")
            ],
            "scenario_generation": [{"scenario": "dry", "generator": "G1", "scheduled_mw": 40}],
            "contingencies": [{"contingency": "tower", "circuit": "1-2"}],
        }
    ],
    "inspection": [
        ON_A_STREET,
        ON_A_STREET
        | {"settings": {"start_time": "8:00", "break_minutes": 30, "break_latest_time": "14:00"}},
        {
            "customers": [{"customer": "a", "expected_return": 900}],
            "depots": [{"depot": "d"}],
            "travel": [{"from": start, "to": end, "minutes": 5} for start, end in ("ad", "da")],
            "pins": [{"customer": "a", "max": 1}],
        },
    ],
}
"""Instances for the tables and features that the instances drawn in tests/claims lack."""

STRUCTURAL = {"nodes.source"}
"""No change of these alone leaves a valid instance."""

OWN_VALUES = {"gain_multipliers": ["0.5;1"], "gain_probabilities": ["0.1;0.1;0.6;0.1;0.1"]}
"""Values to try, for a column or setting whose rule does not say what it takes."""


@dataclass(frozen=True)
class Trial:
    before: object
    after: object
    text: str

    @property
    def new_warnings(self):
        return [warning for warning in self.after.warnings if warning not in self.before.warnings]


def places(problem, *, maps=False):
    """The table and column of each setting and column; or of each map of further columns."""
    schema = schema_of(problems.get(problem).instance_message)
    found = [(SETTINGS, column) for column in schema.settings.values()]
    found += [(t.name, column) for t in schema.tables.values() for column in t.columns.values()]
    return [(table, column) for table, column in found if column.is_map == maps]


@functools.cache
def cases(problem):
    chosen, draw = problems.get(problem), importlib.import_module(f"tests.claims.{problem}").draw
    found = [load(chosen, source) for source in EXTRA.get(problem, [])]
    found.append(load(chosen, chosen.example(chosen.tiny_example)))
    for seed in range(_SEEDS):
        with contextlib.suppress(InputError):
            found.append(load(chosen, draw(Draw(seed))))
    return found


def trials(problem, table, column):
    """For each case, one change of this column that it accepts."""
    for case in cases(problem):
        for settings, edits in _changes(case, table, column):
            with contextlib.suppress(InputError):
                yield Trial(case, case.changed(settings, edits=edits), str(settings or edits))
                break


def _changes(case, table, column):
    if table == SETTINGS:
        now = case.tables.setting_values()[column.name]
        yield from (({column.name: value}, []) for value in _values(case, column, now))
        return
    rows = case.tables[table]
    for row in range(len(rows))[-2:]:
        key = {name: format_cell(rows.cells(name)[row]) for name in rows.schema.key}
        target = f"{table}.{column.name}" + (f"[{key_text(key)}]" if key else "")
        now = rows.cells(column.name)[row]
        for value in _values(case, column, column.default if now is None else now):
            yield {}, [f"{target}={quoted(format_cell(value))}"]


def _values(case, column, now):
    if column.name in OWN_VALUES:
        values = OWN_VALUES[column.name]
    elif column.type is bool:
        values = [not now]
    elif column.type is str:
        table, _, target = column.rule.refers_to.partition(".")
        values = [*column.rule.choices, *(case.tables[table].text(target)[:3] if table else [])]
        values += ["10:00", "13:00"] if column.rule.format == "time" else []
        values = values or ["other", *_ids(case, column.name.removesuffix("s"))]
    else:
        low, high = column.usual_size
        near = [now + 1, now - 1, now * 0.5] if now else [2031, 2030] * ("year" in column.name)
        values = [round(value, 2) for value in (*near, (low + high) / 2, low, 1, 0, -1)]
        values = [*map(column.type, values), *([None] if column.default is None else [])]
    return [value for value in dict.fromkeys(values) if value != now and value != ""]


def _ids(case, name):
    tables = (case.tables[t.name] for t in case.tables.schema.tables.values() if name in t.columns)
    return [text for table in tables for text in table.text(name)[:2]]
