"""Walks every schema, so that a new column or setting is forgotten nowhere."""

import pytest
from python_calamine import CalamineWorkbook

from gridwright import problems, tables
from gridwright.gateway.console.fields import setting_fields
from gridwright.problems.changes import effects
from gridwright.problems.changes.pins import PINS
from gridwright.problems.loading import load
from gridwright.tables.findings import SETTINGS
from gridwright.tables.schema import schema_of
from gridwright.whatif.inputs import input_changes
from tests.whatif import walking

UNTRIED = (
    "no instance of tests/whatif/walking.py takes a change of it. Add one that uses it to EXTRA "
    "there, or a value that it takes to OWN_VALUES"
)
UNREAD = (
    "no change of it reaches the typed instance. Read it in the problem's reading.py, or say in "
    "its unused.py when it does not count"
)
SILENT = "{} leaves the typed instance as it was, with no warning; see changes/effects.py"
NOT_IN_DIFF = "diff does not name it; see whatif/inputs.py"
UNEXPLAINED = "the instance is the same without it"


def is_id(problem, table, column):
    """Other rows go by it, so that it may be impossible to change on its own."""
    if table == SETTINGS:
        return False
    chosen, rule = problems.get(problem), column.rule
    keys = schema_of(chosen.instance_message).tables[table].key
    if column.name in (chosen.decision_columns if table == PINS else keys):
        return True
    is_named = column.type is str and (rule.required or rule.refers_to or rule.label)
    return bool(is_named) or f"{table}.{column.name}" in walking.STRUCTURAL


def faults(problem, table, column, count):
    is_tried = is_known = False
    for number, trial in enumerate(walking.trials(problem, table, column), 1):
        is_same = effects.is_same(trial.before.instance, trial.after.instance)
        if is_same and not trial.new_warnings:
            yield SILENT.format(trial.text)
        named = {(c.table, c.column) for c in input_changes(trial.before, trial.after)}
        if named.isdisjoint({(table, column.name), (table, None)}):
            yield NOT_IN_DIFF
        is_tried = True
        is_known |= not is_same or any(UNEXPLAINED not in text for text in trial.new_warnings)
        if is_known and number >= count:
            break
    if not is_known and not is_id(problem, table, column):
        yield UNREAD if is_tried else UNTRIED


@pytest.mark.parametrize("count", [1, pytest.param(6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("problem", walking.PROBLEMS)
def test_each_change_reaches_the_instance_or_warns_and_shows_in_diff(problem, count):
    found = [
        f"{table}.{column.name}: {fault}"
        for table, column in walking.places(problem)
        for fault in faults(problem, table, column, count)
    ]
    assert not found, "\n".join(found)


@pytest.mark.parametrize("problem", walking.PROBLEMS)
def test_the_rules_name_only_what_the_schema_has(problem):
    known = {f"{table}.*" for table, _ in walking.places(problem)}
    known |= {f"{t}.{c.name}".removeprefix(f"{SETTINGS}.") for t, c in walking.places(problem)}
    for case in walking.cases(problem):
        for rule in case.problem.unused(case.tables, case.instance):
            assert set(rule.names) <= known
            for table in {name.partition(".")[0] for name in rule.names if "." in name}:
                assert rule.share.shape in ((), (len(case.tables[table]),)), rule


@pytest.mark.parametrize("problem", walking.PROBLEMS)
def test_each_column_is_in_the_template_and_each_setting_in_the_console(problem, tmp_path):
    chosen = problems.get(problem)
    tables.write(chosen.instance_message(), path := tmp_path / "template.xlsx")
    book = CalamineWorkbook.from_path(path)
    sheets = {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}
    fields = {field.name for field in setting_fields(chosen, {}, None)}
    for table, column in walking.places(problem):
        assert any(column.name in row for row in sheets[table]), (table, column.name)
        assert table != SETTINGS or f"setting.{column.name}" in fields


@pytest.mark.parametrize("form", ["folder", "book.xlsx", "all.json"])
@pytest.mark.parametrize("problem", walking.PROBLEMS)
def test_each_column_and_file_survives_an_export(problem, form, tmp_path):
    """The instance need not make sense, so every cell is filled from its rule alone."""
    message = problems.get(problem).instance_message()
    for table, column in walking.places(problem):
        part = getattr(message, table)
        row = part if table == SETTINGS else part[0] if part else part.add()
        text = next(iter([*column.rule.choices, column.rule.default or "1"]))
        text = "10:00" if column.rule.format == "time" else text
        setattr(row, column.name, {str: text, bool: True, int: 1, float: 0.25}[column.type])
    for table, column in walking.places(problem, maps=True):
        getattr(getattr(message, table)[0], column.name)["remark"] = column.type(1)
    for name in schema_of(type(message)).files:
        setattr(message, name, b"<content/>")
    tables.write(message, tmp_path / form)
    assert tables.read(tmp_path / form, type(message), tables.Findings()) == message


@pytest.mark.parametrize("problem", walking.PROBLEMS)
def test_diff_names_a_further_column(problem):
    before = walking.cases(problem)[0]
    assert not list(input_changes(before, before))
    for table, column in walking.places(problem, maps=True):
        message = before.changed_message
        getattr(getattr(message, table)[0], column.name)["remark"] = column.type(1)
        (change,) = input_changes(before, load(before.problem, message))
        assert (change.table, change.column, change.base) == (table, "remark", None)


def test_diff_names_a_file_that_differs():
    problem, street = problems.get("inspection"), walking.ON_A_STREET
    other = street | {"roads": street["roads"].replace(b"0.030", b"0.031")}
    (change,) = input_changes(load(problem, street), load(problem, other))
    assert (change.table, change.column) == ("roads", "file")
    assert change.base != change.new
