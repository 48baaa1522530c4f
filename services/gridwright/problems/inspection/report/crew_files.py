"""Every file that crews take with them, and the one that they bring back."""

import json
from collections.abc import Sequence
from typing import Any

from gridwright.problems.arrays import Floats
from gridwright.problems.inspection.instance import Instance, Plan
from gridwright.problems.inspection.positions import unreachable_rows
from gridwright.problems.inspection.report.gpx import gpx
from gridwright.problems.inspection.report.route_page import RoutePages
from gridwright.problems.inspection.report.sheets import (
    SUMMARY_COLUMNS,
    Sheet,
    is_placed,
    joined,
    point_labels,
    route_paths,
    route_sheets,
    stop_tables,
)
from gridwright.problems.inspection.report.stops import stops_of
from gridwright.tables import Rows

PATTERNS = (
    *(f"routes/route-*.{ending}" for ending in ("csv", "gpx", "html")),
    *("routes.csv", "routes.geojson", "unreachable.csv", "findings.csv"),
)


def crew_files(instance: Instance, plan: Plan) -> dict[str, Rows | str]:
    sheets = route_sheets(instance, plan)
    tables = list(stop_tables(instance, sheets))
    summaries = [list(sheet.summary().values()) for sheet in sheets]
    files: dict[str, Rows | str] = {"routes.csv": Rows(SUMMARY_COLUMNS, summaries)}
    has_map = is_placed(instance, plan)
    is_geographic = has_map and instance.geometry.is_geographic
    tracks = [joined(legs) for legs in route_paths(instance, plan)] if has_map else []
    pages = RoutePages(instance, len(sheets))
    for index, (sheet, table) in enumerate(zip(sheets, tables, strict=True)):
        stem, stops = sheet.file.removesuffix(".csv"), stops_of(instance, sheet, table)
        files[sheet.file] = table
        files[f"{stem}.html"] = pages.page(sheet, stops, tracks[index] if has_map else None)
        if is_geographic:
            files[f"{stem}.gpx"] = gpx(
                sheet.route.name, stops, tracks[index], instance.travel.credit
            )
    if is_geographic:
        files["routes.geojson"] = _geojson(instance, sheets, tables, tracks)
    if unreachable := unreachable_rows(instance):
        files["unreachable.csv"] = unreachable
    return files | {"findings.csv": _findings(sheets)}


def _findings(sheets: Sequence[Sheet]) -> Rows:
    rows = [
        (sheet.route.name, stop, customer, None, None, None)
        for sheet in sheets
        for stop, customer in enumerate(sheet.customers, 1)
    ]
    return Rows(("route", "stop", "customer", "date", "fraud", "amount"), rows)


def _geojson(
    instance: Instance, sheets: Sequence[Sheet], tables: Sequence[Rows], tracks: Sequence[Floats]
) -> str:
    """Each route as a line, followed by its stops as points."""
    travel = instance.travel
    labels = point_labels(instance)
    is_on_roads = instance.network is not None and travel.follows_positions
    features = []
    credit = {"attribution": travel.credit} if travel.credit else {}
    for sheet, table, track in zip(sheets, tables, tracks, strict=True):
        line = track.round(7) if is_on_roads else sheet.position
        features.append(_feature("LineString", line.tolist(), sheet.summary() | credit))
        shown = ("route", "stop", "customer", "arrival_minutes", "arrival_time")
        for stop, row in enumerate((row for row in table.records() if row["customer"]), 1):
            properties = {name: row[name] for name in shown if name in row}
            properties |= {name: texts[sheet.points[stop]] for name, texts in labels.items()}
            features.append(_feature("Point", sheet.position[stop].tolist(), properties))
    collection = {"type": "FeatureCollection", **credit, "features": features}
    return json.dumps(collection, ensure_ascii=False) + "\n"


def _feature(kind: str, coordinates: list[Any], properties: dict[str, Any]) -> dict[str, Any]:
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}
