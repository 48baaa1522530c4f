"""Names of columns and metrics as headings for a reader."""

import re

from gridwright.tables import Rows

_UNITS = {
    "mw": "MW",
    "mwh": "MWh",
    "kwh": "kWh",
    "kva": "kVA",
    "km": "km",
    "min": "min",
    "eur": "€",
    "keur": "k€",
    "percent": "%",
}


def heading(name: str) -> str:
    """Turn load_mw into Load (MW). A name that is in words already stays as it is."""
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        return name
    *words, last = name.split("_")
    has_unit = words and last in _UNITS and words[-1] != "per"
    text = " ".join(words if has_unit else [*words, _UNITS.get(last, last)]).replace("cml", "CML")
    return text[0].upper() + text[1:] + (f" ({_UNITS[last]})" if has_unit else "")


def with_headings(table: Rows) -> Rows:
    return Rows([heading(name) for name in table.header], table.rows)
