"""Scoring's tables, checked and as arrays."""

from dataclasses import dataclass

import numpy as np

from gridwright import tables
from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.scoring.bills import (
    FEATURE_PREFIX,
    Bills,
    month_number,
    read_bills,
)
from gridwright.tables import Findings, Source, Table, Tables, schema
from gridwright.v1.inspection_pb2 import InspectionInstance
from gridwright.v1.scoring_pb2 import ScoringData


@dataclass(frozen=True)
class History:
    """Months are counted from the first one that has a bill."""

    tables: Tables[ScoringData]
    message: ScoringData
    """As it was given."""
    bills: Bills
    position: Floats
    """NaN where there is none."""
    attributes: dict[str, list[str]]
    """The customers' `feature_*` columns."""
    is_candidate: Flags
    inspected: Ints
    dates: list[str]
    """Empty texts if the inspections have no dates."""
    months: Ints
    """Of each inspection; without dates, the month after the last bill."""
    is_fraud: Flags
    amount: Floats

    @property
    def can_be_routed(self) -> bool:
        return bool(self.message.depots) or not np.isnan(self.position).all()


def read_history(source: Source) -> History:
    findings = Findings()
    view = Tables(message := tables.read(source, ScoringData, findings), findings)
    tables.validate(view)
    customers = view["customers"]
    inspections = view["inspections"]
    bills = read_bills(view)
    position = _positions(customers, bool(message.travel))
    if (is_dated := inspections.given("date")).any():
        inspections.refuse(~is_dated, "date", "give a date for every inspection, or for none")
    findings.raise_errors()
    names = sorted({name for row in message.customers for name in row.others})
    features = [name for name in names if name.startswith(FEATURE_PREFIX)]
    known = schema.schema_of(InspectionInstance).tables["customers"].columns
    for name in names:
        if name not in features and name not in known:
            hint = tables.suggest(name, customers.schema.columns)
            customers.warn(f"column {name!r} is passed on, but is no feature{hint}", minor=not hint)
    dates = inspections.text("date")
    months = [month_number(d) - bills.first_month if d else bills.num_months for d in dates]
    return History(
        view,
        message,
        bills,
        position,
        {name: [row.others.get(name, "") for row in message.customers] for name in features},
        customers.flag("candidate"),
        inspections.index("customer"),
        dates,
        np.array(months, dtype=np.int64),
        inspections.flag("fraud"),
        inspections.number("amount"),
    )


def _positions(customers: Table, has_travel: bool) -> Floats:
    planar = ("x_km", "y_km")
    degrees = ("latitude", "longitude")
    axes = planar if customers.given("x_km").any() else degrees
    is_placed = np.any([customers.given(axis) for axis in (*planar, *degrees)], axis=0)
    for axis in axes:
        allowed = f"a position needs {' and '.join(axes)}, the same for every customer"
        customers.refuse(is_placed & ~customers.given(axis), axis, allowed)
    if len(unplaced := np.flatnonzero(~is_placed & customers.flag("candidate"))) and not has_travel:
        customers.warn(
            f"candidates with no position are scored, but routes need one; "
            f"there are {len(unplaced):,}, and this is the first",
            int(unplaced[0]),
        )
    return np.column_stack([customers.number(axis) for axis in axes])
