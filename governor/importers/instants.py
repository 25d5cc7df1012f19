"""Dates and times of day, as seconds."""

from __future__ import annotations

import functools
import re
from datetime import datetime, timedelta, timezone

from governor.importers.numerals import CellError

_STAMP = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4}),?[T _]+)?"
    r"(?P<hour>\d\d?):(?P<minute>\d\d):(?P<second>[0-6]\d(?:[.,]\d+)?)"
    r" ?(?P<half>AM|PM)? ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
_REMEDY = "Write times like 2025-03-31 14:05:09.250, or as a number of seconds."


def parse_instant_s(text: str) -> float:
    """Unix time, where a date with no zone is local. A time of day with no date counts from midnight."""
    match = _STAMP.fullmatch(text.strip())
    if not match:
        raise CellError("is not a time.", _REMEDY)
    hour, minute = int(match["hour"]), int(match["minute"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].upper() == "PM" else 0)
    seconds = float(match["second"].replace(",", "."))
    if not match["date"]:
        return hour * 3600 + minute * 60 + seconds
    try:
        return _minute_s(match["date"], hour, minute, match["zone"]) + seconds
    except (ValueError, OverflowError) as error:
        raise CellError(f"is not a time: {error}.", _REMEDY) from error


def is_date(time_s: float) -> bool:
    """Whether this is Unix time, from 2001 on, rather than a count from the start of a recording."""
    return 1e9 <= time_s < 1e10


def describe_instant(time_s: float) -> str:
    if is_date(time_s):
        return f"{datetime.fromtimestamp(time_s):%Y-%m-%d %H:%M:%S}"
    return f"{time_s:g} s"


@functools.lru_cache(maxsize=16)
def _minute_s(date: str, hour: int, minute: int, zone: str | None) -> float:
    return datetime(*_year_month_day(date), hour, minute, tzinfo=_zone(zone) if zone else None).timestamp()


def _year_month_day(date: str) -> tuple[int, int, int]:
    first, second, third = map(int, re.split("[-/.]", date))
    if first > 999:
        return first, second, third
    if third <= 999:
        raise CellError("has no four-digit year.", _REMEDY)
    # Every locale that writes dates with dots puts the day first.
    if "." in date or first > 12 or first == second:
        return third, second, first
    if second > 12:
        return third, first, second
    raise CellError("could have the day or the month first.", _REMEDY)


def _zone(zone: str) -> timezone:
    digits = re.sub(r"\D", "", zone)
    offset = timedelta(hours=int(digits[:2] or 0), minutes=int(digits[2:] or 0))
    return timezone(-offset if zone.startswith("-") else offset)
