"""The rows of a crew's sheet in the words that its page and its GPX file show."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from gridwright.problems.inspection.clock import clock_time
from gridwright.problems.inspection.instance import Instance
from gridwright.problems.inspection.report.sheets import Sheet, further_columns
from gridwright.tables import Rows

REASONS = "reasons"
"""The further column in which `score` says why a customer is suspect."""


class Stop(NamedTuple):
    """A visit, the break, or an end of the route. Only a visit has a `customer`."""

    label: str
    time: str
    customer: str
    name: str
    address: str
    position: tuple[float, float]
    leg_km: float | None
    notes: list[str]
    """What the crew must not miss."""
    details: list[tuple[str, str]]
    reasons: list[str]


def stops_of(instance: Instance, sheet: Sheet, table: Rows) -> list[Stop]:
    further = further_columns(instance)
    points = iter(range(len(sheet.points)))
    stops = []
    records: list[dict[str, Any]] = table.records()
    for row in records:
        is_break = row["stop"] == "break"
        point = 0 if is_break else next(points)
        start = row.get("start_minutes")
        shown = {"location": "location"} | further
        cells = {name: row[column] for name, column in shown.items() if row.get(column)}
        reasons = cells.pop(REASONS, "")
        stops.append(
            Stop(
                label=str(row["stop"]),
                time=_time(instance, row["arrival_minutes"] if start is None else start),
                customer=row["customer"] or "",
                name=row.get("name") or "",
                address=row.get("address") or "",
                position=(float(sheet.position[point, 0]), float(sheet.position[point, 1])),
                leg_km=row["leg_km"],
                notes=list(_notes(instance, row)),
                details=[(_label(name), text) for name, text in cells.items()],
                reasons=reasons.split("; ") if reasons else [],
            )
        )
    return stops


def _time(instance: Instance, minute: float | None) -> str:
    """By the clock, or else as hours and minutes after departure."""
    if instance.start_minute is not None:
        return clock_time(instance.start_minute, minute) or ""
    if minute is None:
        return ""
    return "+{}:{:02d}".format(*divmod(round(minute), 60))


def _notes(instance: Instance, row: Mapping[str, Any]) -> Iterator[str]:
    if row["stop"] == "break":
        yield f"Until {_time(instance, row['departure_minutes'])}"
        return
    if row["mandatory"]:
        yield "Mandatory"
    earliest, latest = (_time(instance, row.get(f"{e}_minute")) for e in ("earliest", "latest"))
    if earliest and latest:
        yield f"Start between {earliest} and {latest}"
    elif earliest or latest:
        yield f"Not before {earliest}" if earliest else f"Start by {latest}"
    if (row.get("wait_minutes") or 0) >= 1:
        yield f"Wait {row['wait_minutes']:.0f} min"
    if row.get("off_road_m"):
        yield f"{row['off_road_m']} m from the road"


def _label(column: str) -> str:
    return column.removeprefix("feature_").replace("_", " ").capitalize()
