"""Counts, lists and money as messages and reports write them."""

from collections.abc import Sequence

from gridwright.problems.display import format_value


def money(amount: float, currency: str, *, whole_from: float = 1000) -> str:
    """An amount with its currency, if it has one. From `whole_from` up it has no decimals."""
    shown = round(amount) if abs(amount) >= whole_from else amount
    return f"{format_value(shown)} {currency}".strip()


def counted(count: int, noun: str) -> str:
    """Such as "1 route" or "1,200 routes"."""
    return f"{count:,} {plural(count, noun)}"


def plural(count: int, noun: str) -> str:
    """The form of a regular noun that goes with this count."""
    return noun if count == 1 else f"{noun}s"


def listing(items: Sequence[str], limit: int = 10) -> str:
    """The first few items, and how many more there are."""
    rest = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest
