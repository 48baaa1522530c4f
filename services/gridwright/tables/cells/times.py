"""Times of day, as people and spreadsheets write them."""

import datetime
import re

from gridwright.tables.findings import quote

_CLOCK = re.compile(
    r"(?P<hour>\d{1,2})(?:\s*[:hu]\s*(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?|(?P<unit>hs?|hrs?|uur|min|m))?",
    re.ASCII,
)
# A time cell without its format is a share of a day. With two decimals it could be 0.30 for 00:30.
_SHARE_OF_DAY = re.compile(r"0[.,](?:\d{3,}|25|5|75)", re.ASCII)
_DAY_SECONDS = 24 * 3600
_LAST_EPOCH_YEAR = 1904
"""A spreadsheet may give a time with its day zero, which lies no later than this."""


def seconds_of_day(cell: object) -> int:
    """From 0 to a whole day, which is 24:00. A `ValueError` says what is allowed."""
    text = " ".join(str(cell).lower().split())
    if isinstance(cell, datetime.datetime) and cell.year <= _LAST_EPOCH_YEAR:
        text = str(cell.time())
    if _SHARE_OF_DAY.fullmatch(text):
        return round(_DAY_SECONDS * float(text.replace(",", ".")))
    match = _CLOCK.fullmatch(text)
    if match and (match["minute"] or match["half"] or (match["unit"] or "m")[0] != "m"):
        hour, minute = int(match["hour"]), int(match["minute"] or 0)
        second = float(match["second"] or 0)
        is_valid = minute < 60 and second < 60 and not (match["half"] and not 1 <= hour <= 12)
        if match["half"]:
            hour = hour % 12 + (12 if match["half"] == "p" else 0)
        if is_valid and (seconds := round(3600 * hour + 60 * minute + second)) <= _DAY_SECONDS:
            return seconds
    raise ValueError(f"found {quote(str(cell))}; must be a time of day, such as 09:30 or 2:15 PM")


def time_text(cell: object) -> str:
    """HH:MM, or HH:MM:SS if the time has seconds."""
    minutes, seconds = divmod(seconds_of_day(cell), 60)
    text = f"{minutes // 60:02d}:{minutes % 60:02d}"
    return f"{text}:{seconds:02d}" if seconds else text
