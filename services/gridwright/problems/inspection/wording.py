"""Counts, lists and money as messages and reports write them."""

from collections.abc import Sequence

from gridwright.problems.display import format_value


def money(amount: float, currency: str) -> str:
    return f"{format_value(round(amount) if abs(amount) >= 1000 else amount)} {currency}".strip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listing(items: Sequence[str], limit: int = 10) -> str:
    """The first few items, and how many more there are."""
    rest = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest
