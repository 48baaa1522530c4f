"""The optional features of an instance, which an algorithm must declare."""

from gridwright.problems.changes.pins import PINS
from gridwright.problems.inspection.instance import Instance
from gridwright.problems.inspection.roads.travel_table import TravelTable

LABELS = {
    PINS: "Visits that the planner forces or forbids",
    "roads": "Travel on the roads of an OpenStreetMap extract",
    "travel": "Travel from a table of legs",
    "windows": "Earliest and latest starts of visits",
    "break": "A break in the crew's day",
    "parking": "Time to park and get in",
    "shifts": "Depots with shifts of different lengths",
}


def used(instance: Instance) -> dict[str, str]:
    has_table = isinstance(instance.network, TravelTable)
    found = (
        (PINS, "the table pins", bool(instance.pins)),
        ("roads", "the road extract", instance.network is not None and not has_table),
        ("travel", "the table travel", has_table),
        ("windows", "earliest_minute or latest_minute", instance.has_windows),
        ("break", "the setting break_minutes", instance.has_break),
        ("parking", "the setting stop_minutes", instance.stop_minutes > 0),
        ("shifts", "the depots' shift_minutes", instance.depots.shift_minutes is not None),
    )
    return {name: where for name, where, is_used in found if is_used}
