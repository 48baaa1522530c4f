"""Scoring's tables, checked and as arrays."""

import dataclasses
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from gridwright import tables
from gridwright.problems.arrays import Flags, Floats, Ints
from gridwright.problems.inspection.scoring.bills import FEATURE_PREFIX, Bills, month_number
from gridwright.problems.inspection.scoring.consumption import read_bills
from gridwright.problems.wording import counted
from gridwright.tables import Findings, Source, Table, Tables, schema
from gridwright.tables.columns import Columns
from gridwright.tables.read import read_apart
from gridwright.tables.sources.coded import Coded
from gridwright.v1.inspection_pb2 import InspectionInstance
from gridwright.v1.scoring_pb2 import ScoringData

_CONSUMPTION = "consumption"
_MAX_AHEAD_OF_UTC = timedelta(hours=14)
"""The crews' today may be this machine's tomorrow."""


@dataclass(frozen=True)
class History:
    """Months are counted from the first one that has a bill."""

    tables: Tables[ScoringData]
    message: ScoringData
    """As it was given, but without `consumption`."""
    bills: Bills
    position: Floats
    """NaN where there is none."""
    attributes: dict[str, Coded]
    """The customers' `feature_*` columns."""
    is_candidate: Flags
    inspected: Ints
    """The customer of each inspection, from the tables `inspections` and `findings`."""
    dates: list[str]
    """Empty texts if the inspections have no dates."""
    is_fraud: Flags
    amount: Floats

    @property
    def months(self) -> Ints:
        """Of each inspection; without dates, the month after the last bill."""
        bills = self.bills
        of_date = {date: month_number(date) - bills.first_month for date in set(self.dates) - {""}}
        return np.array([of_date.get(date, bills.num_months) for date in self.dates], np.int64)

    @property
    def is_geographic(self) -> bool:
        return not self.tables["customers"].given("x_km").any()

    @property
    def can_be_routed(self) -> bool:
        return bool(self.message.depots) or not np.isnan(self.position).all()

    def with_inspections(self, kept: Ints) -> "History":
        return dataclasses.replace(
            self,
            inspected=self.inspected[kept],
            dates=[self.dates[index] for index in kept.tolist()],
            is_fraud=self.is_fraud[kept],
            amount=self.amount[kept],
        )


def read_history(source: Source) -> History:
    findings = Findings()
    message, grid = read_apart(source, ScoringData, findings, _CONSUMPTION)
    view = Tables(message, findings)
    tables.validate(view, apart=_CONSUMPTION if grid and len(grid.lines) else "")
    customers = view["customers"]
    bills = read_bills(Columns(view[_CONSUMPTION], grid)) if grid and len(grid.lines) else None
    position = _positions(customers, bool(message.travel))
    made = _made_inspections(view["inspections"], view["findings"])
    findings.raise_errors()
    assert bills
    names = sorted({name for row in message.customers for name in row.others})
    features = [name for name in names if name.startswith(FEATURE_PREFIX)]
    known = schema.schema_of(InspectionInstance).tables["customers"].columns
    for name in names:
        if name not in features and name not in (*known, "reasons"):
            hint = tables.suggest(name, customers.schema.columns)
            customers.warn(f"column {name!r} is passed on, but is no feature{hint}", minor=not hint)
    both = view["inspections"], view["findings"]
    history = History(
        view,
        message,
        bills,
        position,
        {n: Coded.of([row.others.get(n) for row in message.customers]) for n in features},
        customers.flag("candidate"),
        np.concatenate([table.index("customer") for table in both]),
        [date for table in both for date in table.text("date")],
        np.concatenate([table.flag("fraud") for table in both]),
        np.concatenate([table.number("amount") for table in both]),
    )
    return history.with_inspections(made)


def _made_inspections(inspections: Table, findings: Table) -> Ints:
    """The rows of the two tables, one after the other, whose visit was made."""
    has_dates = inspections.given("date").any() or findings.given("date").any()
    is_made = []
    for table in (inspections, findings):
        is_filled = table.given("fraud") | table.given("date") | table.given("amount")
        table.refuse(is_filled & ~table.given("fraud"), "fraud", "a visit that was made needs it")
        is_undated = table.given("fraud") & ~table.given("date") & has_dates
        table.refuse(is_undated, "date", "give a date for every inspection, or for none")
        if blank := int((~is_filled).sum()):
            message = f"{counted(blank, 'blank row')}: those customers count as not visited"
            table.warn(message, minor=True)
        _warn_of_future(table)
        is_made.append(is_filled)
    if has_dates:
        _leave_out_repeats(inspections, findings, is_made)
    is_odd = is_made[1] & ~findings.flag("fraud") & (findings.number("amount") > 0)
    if is_odd.any():
        message = f"the amount of {counted(int(is_odd.sum()), 'visit')} is not used, since fraud is"
        findings.warn(f"{message} no", int(is_odd.argmax()), "amount")
    return np.flatnonzero(np.concatenate(is_made))


def _warn_of_future(table: Table) -> None:
    today = (datetime.now(UTC) + _MAX_AHEAD_OF_UTC).date().isoformat()
    dates = table.text("date")
    if rows := [row for row, date in enumerate(dates) if date > today]:
        table.warn(
            f"{dates[rows[0]]} is after today, so no visit can have been made then; check the "
            f"year, and the order of day and month. Visits with such a date: {len(rows):,}",
            rows[0],
            "date",
        )


def _leave_out_repeats(inspections: Table, findings: Table, is_made: list[Flags]) -> None:
    """Two inspections of a day may differ, as of two meters. A finding adds only a new day."""
    outcomes: dict[tuple[str, str], list[tuple[bool, float]]] = {}
    for table, is_kept in zip((inspections, findings), is_made, strict=True):
        visits = zip(table.text("customer"), table.text("date"), strict=True)
        found = zip(table.flag("fraud").tolist(), table.number("amount", 0).tolist(), strict=True)
        repeats = []
        for row, (visit, outcome) in enumerate(zip(visits, found, strict=True)):
            listed = outcomes.setdefault(visit, [])
            if is_kept[row] and (outcome in listed or (listed and table is findings)):
                repeats.append(row)
            listed.append(outcome)
        if repeats:
            is_kept[repeats] = False
            message = f"{counted(len(repeats), 'visit')} left out: that customer and date is listed"
            table.warn(f"{message} already", repeats[0])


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
