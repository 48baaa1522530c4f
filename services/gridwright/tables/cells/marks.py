"""Decides, for each column of a table, whether 1.234 and 1,234 have decimals or thousands."""

from collections.abc import Sequence
from dataclasses import dataclass

from gridwright.tables import options
from gridwright.tables.cells.numbers import COMMA, MARKS, POINT, Numbers, is_number
from gridwright.tables.findings import quote
from gridwright.tables.schema import Column
from gridwright.tables.sources.grid import Grid
from gridwright.v1.schema_pb2 import ColumnRule

_LOOSE = Column("number", float, ColumnRule(fraction=True), is_map=True)


@dataclass(frozen=True)
class Doubt:
    """A reading that is probably not the one meant, shown by one number of the column."""

    text: str
    message: str
    is_weak: bool = False
    """It is dropped if other columns show that the files' numbers all have three decimals."""


def decide(columns: Sequence[Numbers], grid: Grid) -> list[Doubt | None]:
    """Set each column's `mark` or `refusal`, and give any doubt about it."""
    chosen = POINT if grid.is_ours else options.current().decimal
    shown = _witnesses(columns, coordinates=False)
    located = _witnesses(columns, coordinates=True)
    is_plain = grid.prefers_point and not any(c.has_comma or c.currencies for c in columns)
    doubts = []
    for numbers in columns:
        # Coordinates often come from another program than the rest of their table.
        own = numbers.witnesses if numbers.column.is_coordinate else {}
        evidence = own or (located or shown if numbers.column.is_coordinate else shown or located)
        if chosen and not own:
            doubts.append(_impose(numbers, chosen, {} if grid.is_ours else shown))
            continue
        if len(evidence) == 2 and not (chosen or evidence is located):
            both = " and ".join(map(quote, evidence.values()))
            numbers.refusal = f"the table mixes decimal marks, as in {both}; use one throughout"
            numbers.is_mixed = True
        elif len(evidence) == 1:
            (numbers.mark,) = evidence
        else:
            numbers.mark = chosen or (POINT if is_plain else None)
        is_borrowed = evidence is located and not is_plain and numbers.column.is_money
        doubts.append(_doubt(numbers, is_borrowed) or _too_large(numbers))
    return doubts


def table_mark(columns: Sequence[Numbers], grid: Grid) -> str | None:
    """The mark that the options, the table's numbers or its format give; None if none does."""
    shown = _witnesses(columns, coordinates=False) or _witnesses(columns, coordinates=True)
    default = POINT if grid.prefers_point else None
    chosen = POINT if grid.is_ours else options.current().decimal
    return chosen or (next(iter(shown)) if len(shown) == 1 else default)


def loose_numbers(texts: Sequence[str | None], mark: str | None) -> list[float | None] | None:
    """A column of no known type as numbers, or None. `mark` decides if its numbers do not."""
    distinct = [text for text in dict.fromkeys(texts) if text]
    numbers = Numbers(_LOOSE, distinct)
    if not all(map(is_number, distinct)) or len(numbers.witnesses) == 2:
        return None
    numbers.mark = next(iter(numbers.witnesses), mark)
    values = {text: float(numbers.plain(text)) for text in distinct}
    return [values.get(text or "") for text in texts]


def _witnesses(columns: Sequence[Numbers], *, coordinates: bool) -> dict[str, str]:
    found: dict[str, str] = {}
    for numbers in columns:
        if numbers.column.is_coordinate == coordinates:
            found = found | {m: text for m, text in numbers.witnesses.items() if m not in found}
    return found


def _impose(numbers: Numbers, chosen: str, shown: dict[str, str]) -> Doubt | None:
    """The option decides every ambiguous number, but a column cannot have two marks."""
    numbers.mark = chosen
    other = COMMA if chosen == POINT else POINT
    if other in numbers.witnesses:
        numbers.refusal = (
            f"--decimal {chosen} decides it, but {quote(numbers.witnesses[other])} in the same "
            f"column has a decimal {other}; use one mark throughout"
        )
    elif other in shown and numbers.ambiguous and not numbers.thousands:
        text = numbers.ambiguous[0]
        return Doubt(
            text,
            f"{quote(text)} is read as {numbers.plain(text)}, as --decimal {chosen} asks, "
            f"though {quote(shown[other])} in this table has a decimal {other}",
        )
    return None


def _doubt(numbers: Numbers, is_borrowed: bool) -> Doubt | None:
    """`is_borrowed` if only coordinates show the mark, which proves little about money."""
    if not numbers.mark or not ((numbers.mark == POINT and numbers.thousands) or is_borrowed):
        return None
    decimals = [text for text in numbers.ambiguous if MARKS[numbers.mark] in text]
    if not decimals:
        return None
    text = next((text for text in decimals if text.endswith("0")), decimals[0])
    other = COMMA if numbers.mark == POINT else POINT
    thousands = text.replace(MARKS[numbers.mark], "")
    fix = f"pass --decimal {other} if it means {thousands}, or --decimal {numbers.mark} if not"
    if numbers.thousands == "likely" and numbers.column.type is int:
        numbers.refusal = f"that looks like a thousands separator; {fix}"
        return None
    value = float(numbers.plain(text))
    message = f"{quote(text)} and its like are read as decimals ({value:g}); {fix}"
    return Doubt(text, message, is_weak=numbers.thousands != "likely")


def _too_large(numbers: Numbers) -> Doubt | None:
    """A separator that is taken for thousands, in a column whose numbers never reach them."""
    high = numbers.column.usual_size[1]
    if not numbers.mark or numbers.refusal or high >= 1000:
        return None
    text = next((text for text in numbers.ambiguous if MARKS[numbers.mark] not in text), None)
    if text is None:
        return None
    return Doubt(
        text,
        f"{quote(text)} is read as {numbers.plain(text)}, where up to {high:g} is usual; "
        f"the table has a decimal {numbers.mark}",
    )
