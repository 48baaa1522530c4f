"""Units in headers, such as `Load [MW]`, and currency signs. Values are never converted."""

import re
import unicodedata

from gridwright.tables.cells.words import bare
from gridwright.tables.schema import Column

CURRENCY = (
    r"(?:(?:R|US|U|AR|CL|CO|MX|A|C|NZ)?\$[SU]?|[€£¥₹]|S/\.?"
    r"|(?:EUR|USD|BRL|GBP|CHF|UYU|ARS|CLP|COP|MXN|PEN|PYG|BOB|CAD|AUD|ZAR|INR)(?![a-z]))"
)
_CURRENCY = re.compile(rf"(?<![a-jl-z]){CURRENCY}", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?\S)\s*[\[({]([^\[({]*)[\])}]\s*[*:]?", re.DOTALL)
_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "min": "mins minute minutes minutos minuti minuten",
        "hour": "h hr hrs hours horas hora ore uur uren",
        "year": "yr years ano anos anno anni jaar jaren",
        "deg": "degree degrees graus grados gradi graden",
        "eur": "euro euros reais dollars pesos",
        "per": "por",
    }.items()
    for spelling in spellings.split()
}
_UNITS = frozenset(
    """w kw mw gw va kva mva wh kwh mwh gwh m km mi miles ft s sec seconds min hour day days year
    months pu ohm ohms deg rad eur keur meur percent pct""".split()  # noqa: SIM905
)
_NO_UNIT = ("id", "n", "no", "number", "count", "text", "y_n", "yes_no", "0_1", "s_n", "j_n")


def split(header: str) -> tuple[str, str]:
    """A header's name, and the unit in brackets after it, which is empty if there is none."""
    match = _BRACKETED.fullmatch(unicodedata.normalize("NFKC", header).strip())
    return (match[1], match[2]) if match else (header, "")


def terms(text: str) -> list[str]:
    """The words of a name or a unit, with one spelling for each unit, and any currency as eur."""
    text = _CURRENCY.sub("eur ", text).replace("/", " per ").replace("%", " percent ")
    joined = "_".join(
        _SPELLINGS.get(word, word) for word in bare(text.replace("°", " deg")).split("_")
    )
    joined = re.sub(
        r"(?<![^_])(?:k_eur|eur_k|eur_mil|mil_eur|1000_eur|eur_x?_?1000)(?![^_])", "keur", joined
    )
    return re.sub(r"(?<![^_])p_u(?![^_])", "pu", joined).split("_") if joined else []


def stem(name: str) -> list[str]:
    """The `terms` of a name, without the unit at its end."""
    words = terms(name)
    while len(words) > 1 and (words[-1] in _UNITS or words[-1] == "per"):
        words.pop()
    return words


def contradicts(unit: str, column: Column) -> bool:
    """Whether free text beside a value is plainly another unit or scale than the column's."""
    given = terms(unit)
    is_plain = (len(given) == 1 and given[0] in _UNITS) or given[:1] in (["keur"], ["meur"])
    return is_plain and not fits(unit, column)


def names(header: str, column: Column) -> bool:
    """Whether a header is the column's name with the column's own unit, however that is written."""
    name, unit = split(header)
    own = terms(column.name)
    given = terms(f"{name} {unit}")
    if given == own or (terms(name) == own and fits(unit, column)):
        return True
    # Where a name has no currency, its money is in any: Energy value (R$/MWh).
    return _takes_any_currency(column) and [term for term in given if term != "eur"] == own


def fits(unit: str, column: Column) -> bool:
    """Whether a unit that stands beside the column's full name is the column's."""
    given = terms(unit)
    own = terms(column.name)
    if not given or bare(unit) in _NO_UNIT or (column.is_degrees and given == ["deg"]):
        return True
    if _takes_any_currency(column) and given[0] == "eur":
        given = given[1:]
    # The unit may stand anywhere in a name: minutes_per_km, cost_per_hour.
    has_own = any(own[start : start + len(given)] == given for start in range(len(own)))
    return has_own and (not given or given[0] == "per" or given[0] in _UNITS)


def _takes_any_currency(column: Column) -> bool:
    return column.is_money and {"eur", "keur"}.isdisjoint(column.name.split("_"))
