"""Several instances as one fleet."""

from collections.abc import Mapping
from typing import Any

from gridwright.problems.automation import reading
from gridwright.tables import Findings, Tables, format_cell
from gridwright.v1.automation_pb2 import AutomationInstance

_ID_COLUMNS = ("node", "section", "from_node", "to_node", "open_at", "end_node")
_TABLES = ("nodes", "sections", "devices", "candidates", "pins")
_FLEET_SETTINGS = ("budget_eur", "max_cml_per_year")


def merge(parts: Mapping[str, Any], findings: Findings) -> AutomationInstance:
    """Each part becomes a network of its name, and its ids get the prefix NAME/."""
    fleet = AutomationInstance()
    first = dict[str, str]()
    _check_settings(parts, findings)
    lists_candidates = any(part.candidates for part in parts.values())
    for name, part in parts.items():
        if (other := first.setdefault(name.strip().casefold(), name)) != name:
            findings.error(f"the sources {other!r} and {name!r} would be one network; rename one")
        if len({node.network for node in part.nodes if node.source}) > 1:
            findings.warn(f"{name}: its networks become one, of that name", minor=True)
        own = _self_contained(part, lists_candidates)
        for node in own.nodes:
            node.ClearField("network")
            if node.source:
                node.network = name
        for row in (row for table in _TABLES for row in getattr(own, table)):
            for column, value in row.ListFields():
                if column.name in _ID_COLUMNS and value:
                    setattr(row, column.name, f"{name}/{value}")
        fleet.MergeFrom(own)
    return fleet


def _check_settings(parts: Mapping[str, Any], findings: Findings) -> None:
    """A blank setting counts as its default, so that merging changes no network's results."""

    def in_force(part: AutomationInstance) -> dict[str, Any]:
        return Tables(AutomationInstance(settings=part.settings), Findings()).setting_values()

    (first, wanted), *others = ((name, in_force(part)) for name, part in parts.items())
    for setting, value in wanted.items():
        if other := next((pair for pair in others if pair[1][setting] != value), None):
            one, two = (format_cell(v) or "blank" for v in (value, other[1][setting]))
            findings.error(
                f"the setting {setting} is {one} in {first} and {two} in {other[0]}; "
                "a fleet has one value, so make them equal"
            )
        elif setting in _FLEET_SETTINGS and value is not None:
            findings.warn(f"the setting {setting} now limits the whole fleet, not each network")


def _self_contained(part: AutomationInstance, lists_candidates: bool) -> AutomationInstance:
    """A copy whose candidates and pins mean the same beside the rows of other networks."""
    own = AutomationInstance()
    own.CopyFrom(part)
    if not (part.pins or (lists_candidates and not part.candidates)):
        return own
    instance = reading.build(Tables(part, Findings()))
    keys = [device.cells(instance.network) for device in instance.candidates]
    for key in keys if lists_candidates and not part.candidates else ():
        own.candidates.add(**key)
    del own.pins[:]
    for pin in part.pins:
        is_placed = pin.node or pin.section or pin.end_node
        for key in [{}] if is_placed else [key for key in keys if key["device"] == pin.device]:
            own.pins.add(**key).MergeFrom(pin)
    return own
