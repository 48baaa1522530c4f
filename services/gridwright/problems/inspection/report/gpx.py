"""A route as GPX 1.1, for a navigation app: its stops as waypoints, and its track."""

import re
from collections.abc import Sequence
from xml.sax.saxutils import escape

from gridwright.problems.arrays import Floats
from gridwright.problems.inspection.report.stops import Stop

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def gpx(route: str, stops: Sequence[Stop], track: Floats, credit: str) -> str:
    name = f"<name>{_text(f'Route {route}')}</name>"
    about = f"<desc>{_text(f'Roads {credit}')}</desc>" if credit else ""
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<gpx version="1.1" creator="Gridwright" xmlns="http://www.topografix.com/GPX/1/1">',
        f"<metadata>{name}{about}</metadata>",
        *(_waypoint(stop) for stop in stops if stop.customer),
        f"<trk>{name}<trkseg>",
        *(f'<trkpt lat="{north:.7f}" lon="{east:.7f}"/>' for east, north in track.tolist()),
        "</trkseg></trk>",
        "</gpx>\n",
    ]
    return "\n".join(lines)


def _waypoint(stop: Stop) -> str:
    east, north = stop.position
    details = [f"{label}: {text}" for label, text in stop.details]
    about = [stop.time, stop.name, stop.address, *stop.notes, *details, *stop.reasons]
    return (
        f'<wpt lat="{north:.7f}" lon="{east:.7f}"><name>{stop.label}. {_text(stop.customer)}</name>'
        f"<desc>{_text('; '.join(filter(None, about)))}</desc></wpt>"
    )


def _text(text: str) -> str:
    return escape(_NOT_XML.sub(" ", text))
