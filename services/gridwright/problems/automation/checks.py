"""The rules on single rows and whole columns that the schema cannot state."""

from typing import Any

import numpy as np

from gridwright.tables import Table, Tables

_PLACE_COLUMNS = ("node", "section", "end_node")
_NEEDED = {
    "smart_substation": ("node",),
    "cable_guard": ("node", "end_node"),
    "breaker": ("section",),
    "fuse": ("section",),
    "fault_indicator": ("node", "section"),
    "switch": ("node", "section"),
}


def check(tables: Tables[Any]) -> None:
    _check_nodes(tables)
    _check_sections(tables["sections"])
    check_device_columns(tables["devices"])
    check_device_columns(tables["candidates"])


def check_device_columns(table: Table) -> None:
    """Each kind of device needs its own columns, and has no use for the others."""
    for row, kind in enumerate(table.text("device")):
        if kind not in table.schema.columns["device"].rule.choices:
            continue
        for column in _PLACE_COLUMNS:
            is_given = bool(table.cells(column)[row])
            if column in _NEEDED[kind] and not is_given:
                table.refuse(row, column, f"a {kind} needs it")
            elif is_given and column not in (*_NEEDED[kind], "node"):
                table.warn(
                    f"a {kind} has no {column}; the cell is ignored", row, column, minor=True
                )


def _check_nodes(tables: Tables[Any]) -> None:
    nodes = tables["nodes"]
    nodes.refuse(nodes.flag("joint") & nodes.flag("source"), "joint", "a source cannot be a joint")
    for column, is_present, message in (
        ("source", nodes.flag("source").any(), "there is no source; at least one node must be one"),
        ("customers", nodes.whole("customers").any(), "there are no customers; a node needs some"),
    ):
        # A cell that could not be read may be the very one that is missed here.
        if (
            len(nodes)
            and not is_present
            and not any(tables.findings.is_refused("nodes", r, column) for r in range(len(nodes)))
        ):
            nodes.error(message, column=column)


def _check_sections(sections: Table) -> None:
    first, second, open_at = (
        np.array(sections.text(column), dtype=object)
        for column in ("from_node", "to_node", "open_at")
    )
    has_ends = sections.given("from_node") & sections.given("to_node")
    sections.refuse(has_ends & (first == second), "to_node", "it must differ from from_node")
    elsewhere = has_ends & sections.given("open_at") & (open_at != first) & (open_at != second)
    sections.refuse(elsewhere, "open_at", "it must be the section's from_node or to_node")
