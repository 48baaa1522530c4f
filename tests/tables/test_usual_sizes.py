"""Every numeric column declares its usual size, which tells whether 8.760 may mean 8760."""

import pytest

from gridwright import InputError
from gridwright.problems.parameters import resolve
from gridwright.tables.cells.values import Values
from gridwright.tables.schema import schema_of
from gridwright.tables.sources.grid import Grid
from gridwright.v1 import (
    automation_pb2,
    expansion_pb2,
    inspection_pb2,
    portfolio_pb2,
    quality_pb2,
    scoring_pb2,
)
from gridwright.v1.result_pb2 import ParameterInfo

FILES = (automation_pb2, expansion_pb2, inspection_pb2, portfolio_pb2, quality_pb2, scoring_pb2)


def numeric_columns():
    for file in FILES:
        for name in file.DESCRIPTOR.message_types_by_name:
            if name.endswith(("Instance", "Plan", "Data")):
                schema = schema_of(getattr(file, name))
                tables = {table.name: table.columns for table in schema.tables.values()}
                for table, columns in (tables | {"settings": schema.settings}).items():
                    for column in columns.values():
                        if column.type in (int, float):
                            yield f"{name}.{table}.{column.name}", column


COLUMNS = dict(numeric_columns())


def is_doubted(column, *texts):
    grid = Grid("table.csv", [], [], prefers_point=True)
    (converted,) = Values(grid, [(column, [*texts])]).columns
    return bool(converted.errors or converted.warnings or converted.weak_doubts)


def test_every_numeric_column_declares_its_usual_size():
    lacking = [name for name, column in COLUMNS.items() if not column.rule.usual]
    assert not lacking, (
        'In the proto file, add `usual: "LOW to HIGH"` to the (column) rule of each of these, '
        f'such as `usual: "10 to 8784"` for hours. Then run `make proto`: {lacking}'
    )
    assert all(0 <= low < high for low, high in (c.usual_size for c in COLUMNS.values()))


def test_a_thousands_point_is_doubted_in_every_column_whose_numbers_may_be_that_large():
    for name, column in COLUMNS.items():
        is_large = column.usual_size[1] > 1000 and not column.is_coordinate
        assert is_doubted(column, "1.000") == is_large, name


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("ExpansionInstance.scenarios.hours", "8.760", True),
        ("ExpansionInstance.scenarios.hours", "4.344", True),
        ("ExpansionInstance.scenarios.hours", "87.600", False),
        ("ExpansionInstance.circuits.reactance_pu", "1.250", False),
        ("ExpansionInstance.circuits.cost", "1.234", False),
        ("AutomationInstance.sections.repair_min", "1.440", True),
        ("AutomationInstance.settings.max_cml_per_year", "250.125", True),
    ],
)
def test_a_number_far_below_its_usual_size_is_doubted(name, text, expected):
    assert is_doubted(COLUMNS[name], text) == expected


def test_a_number_that_a_separator_takes_far_above_its_usual_size_is_doubted():
    assert is_doubted(COLUMNS["ExpansionInstance.circuits.reactance_pu"], "1,250", "0.5")
    assert not is_doubted(COLUMNS["ExpansionInstance.circuits.cost"], "1,250", "0.5")


def test_a_whole_parameter_takes_no_thousands_point():
    with pytest.raises(InputError, match="thousands mark"):
        resolve([ParameterInfo(name="size", type="int")], {"size": "10.000"})
