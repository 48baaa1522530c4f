"""Latitudes and longitudes in degrees, minutes and seconds."""

import re

from gridwright.tables.findings import quote

_PART = r"\d{1,3}(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[a-z]?)\s*(?P<sign>[-+\u2212]?)(?P<degrees>{_PART})"
    rf"(?:(?:\s*[°º˚d:]\s*|\s+)(?:(?P<minutes>{_PART})"
    rf"(?:(?:\s*['\u2032\u2019\u00b4m:]\s*|\s+)(?:(?P<seconds>{_PART})"
    r"\s*(?:[\"\u2033\u201d]|['\u2032\u2019\u00b4]{2})?)?)?)?)?\s*(?P<after>[a-z]?)",
    re.IGNORECASE,
)
# Z is the Dutch south, and L the Portuguese east.
_SIGNS = {"latitude": {"N": 1, "S": -1, "Z": -1}, "longitude": {"E": 1, "L": 1, "W": -1}}


def parse_degrees(text: str, column: str) -> float | None:
    """Decimal degrees, or None if the text is no angle. A doubtful one raises `ValueError`."""
    if not (match := _ANGLE.fullmatch(text[:100])):
        return None
    axis = "latitude" if column.endswith("latitude") else "longitude"
    letter = (match["before"] + match["after"]).upper()
    is_negative = match["sign"] not in "+"
    if letter == "O" and axis == "longitude":
        raise ValueError(
            f"found {quote(text)}; O is west in some languages and east in others, so write W or E"
        )
    if letter and letter not in _SIGNS[axis]:
        sides = "N or S" if axis == "latitude" else "E or W"
        raise ValueError(f"found {quote(text)}; a {axis} is {sides}, so are the columns swapped?")
    side = _SIGNS[axis].get(letter, -1 if is_negative else 1)
    texts = [part for part in (match["degrees"], match["minutes"], match["seconds"]) if part]
    parts = [float(part.replace(",", ".")) for part in texts]
    if (is_negative and side > 0) or any(part >= 60 for part in parts[1:]):
        raise ValueError(
            f"found {quote(text)}; sign and letter must agree, and minutes and seconds be below 60"
        )
    if not all(part.isdigit() for part in texts[:-1]):
        return None
    return side * sum(part / 60.0**place for place, part in enumerate(parts))
