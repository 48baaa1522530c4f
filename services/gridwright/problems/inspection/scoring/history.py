"""Scoring's tables, checked and as arrays."""

from dataclasses import dataclass

import numpy as np

from gridwright import tables
from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.tables import Findings, Source, Table, Tables
from gridwright.v1.scoring_pb2 import ScoringData

_MAX_MONTHS = 600


@dataclass(frozen=True)
class History:
    """Months are counted from the first one that has a reading."""

    tables: Tables[ScoringData]
    message: ScoringData
    """As it was given."""
    kwh: Floats
    """By customer and month, with NaN for missing."""
    position: Floats
    attributes: dict[str, list[str]]
    """The `feature_*` columns."""
    is_candidate: Flags
    inspected: Ints
    dates: list[str]
    months: Ints
    is_fraud: Flags
    amount: Floats


def read_history(source: Source) -> History:
    findings = Findings()
    view = Tables(message := tables.read(source, ScoringData, findings), findings)
    tables.validate(view)
    customers, inspections = view["customers"], view["inspections"]
    kwh, first_month = _readings(view)
    is_planar = customers.given("x_km").any()
    axes = ("x_km", "y_km") if is_planar else ("latitude", "longitude")
    for axis in axes:
        customers.refuse(
            ~customers.given(axis), axis, "every customer needs a position of one kind"
        )
    findings.raise_errors()
    names = sorted({name for row in message.customers for name in row.others})
    features = [name for name in names if name.startswith("feature_")]
    for name in set(names) - set(features):
        customers.warn(
            f"column {name!r} is no feature{tables.suggest(name, customers.schema.columns)}"
        )
    dates = inspections.text("date")
    return History(
        view,
        message,
        kwh,
        np.column_stack([customers.number(axis) for axis in axes]),
        {name: [row.others.get(name, "") for row in message.customers] for name in features},
        customers.flag("candidate"),
        inspections.index("customer"),
        dates,
        np.array([_month(date) - first_month for date in dates], dtype=np.int64),
        inspections.flag("fraud"),
        inspections.number("amount"),
    )


def _month(text: str) -> int:
    return 12 * int(text[:4]) + int(text[5:7]) - 1


def _readings(view: Tables[ScoringData]) -> tuple[Floats, int]:
    table, rows = view["consumption"], view.message.consumption
    table.refuse(table.given("kwh") & ~table.given("month"), "month", "a reading needs its month")
    names = {name for row in rows for name in row.months} | set(filter(None, table.text("month")))
    numbers = {name: _month(name) for name in names}
    first, last = min(numbers.values(), default=0), max(numbers.values(), default=0)
    if not table.is_unreadable("month") and (not names or last - first >= _MAX_MONTHS):
        found = f"runs from {min(names)} to {max(names)}" if names else "has no month"
        table.error(
            f"it {found}; it needs columns month and kwh, or one for each of up to 600 months"
        )
        return np.zeros((0, 0)), 0
    kwh = np.full((len(view["customers"]), last - first + 1), np.nan)
    seen = np.zeros(kwh.shape, np.bool_)
    for index, (customer, row) in enumerate(
        zip(table.index("customer").tolist(), rows, strict=True)
    ):
        readings = dict(row.months)
        if row.month:
            readings[row.month] = row.kwh if row.HasField("kwh") else np.nan
        places = [numbers[name] - first for name in readings]
        if customer >= 0 and seen[customer, places].any():
            table.refuse(index, "customer", "an earlier row has a reading for the same month")
        elif customer >= 0:
            kwh[customer, places], seen[customer, places] = list(readings.values()), True
    _drop_negatives(kwh, table)
    return kwh, first


def _drop_negatives(kwh: Floats, table: Table) -> None:
    if count := int((kwh < 0).sum()):
        table.warn(f"negative readings count as missing; there are {count:,}")
        kwh[kwh < 0] = np.nan
