"""Times as people and their tools spell them."""

import re
from datetime import UTC, datetime, timedelta, timezone
from typing import Literal

from streamdiv.schema.errors import Rejected, show
from streamdiv.schema.text import Text

DateOrder = Literal["dmy", "mdy"]

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905 (reads better than twelve strings)
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=t)",
    r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
    r"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/](?P<year>\d{4})",
    r"(?P<day>\d\d?)[- ](?P<month>[a-z]{3,9})\.?[- ](?P<year>\d{4})",
    r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_CLOCK = r"(?:(?:t|,? )(?P<hour>\d\d?):?(?P<minute>\d\d)(?::?(?P<seconds>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?)?"
_ZONE = r" ?(?P<utc>z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?"
_SPELLINGS = [re.compile(_WEEKDAY + date + _CLOCK + _ZONE) for date in _DATES]


class Times:
    """Reads the times of one file."""

    def __init__(self, text: Text, order: DateOrder | None) -> None:
        self._text, self._order = text, order

    def seconds(self, written: str, line: int, field: str = "time") -> float:
        """A date, with or without a time of day and a zone, as epoch seconds."""
        try:
            return self._read(written, line)
        except Rejected as error:
            raise Rejected(f"{field}: {error}") from None

    def _read(self, written: str, line: int) -> float:
        tidy = " ".join(written.lower().split())
        match = next(filter(None, (spelling.fullmatch(tidy) for spelling in _SPELLINGS)), None)
        if not match:
            raise Rejected(f"{show(written)} is not a time; write it like 2026-05-01T12:00:00Z")
        parts = match.groupdict("")
        if "first" in parts:
            parts["day"], parts["month"] = self._day_and_month(parts["first"], parts["second"], written)
        try:
            moment = _moment(parts)
        except (ValueError, OverflowError) as error:
            raise Rejected(f"{show(written)} is not a time: {error}") from None
        if not parts["utc"] and not parts["sign"]:
            self._text.note("zone", line, f"time {show(written)} names no zone, so such times are read as UTC")
        return moment.timestamp()

    def _day_and_month(self, first: str, second: str, written: str) -> tuple[str, str]:
        order = self._order
        if order is None:
            if int(first) != int(second) and max(int(first), int(second)) <= 12:
                raise Rejected(f"{show(written)} may have the day or the month first; give --dates dmy or mdy")
            order = "dmy" if int(first) > 12 else "mdy"
        return (first, second) if order == "dmy" else (second, first)


def _moment(parts: dict[str, str]) -> datetime:
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(f"there is no hour {hour} {parts['half']}")
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    offset = timedelta(hours=int(parts["hours"] or 0), minutes=int(parts["minutes"] or 0))
    zone = timezone(-offset if parts["sign"] == "-" else offset) if offset else UTC
    seconds = float(parts["seconds"].replace(",", ".") or 0)
    date = int(parts["year"]), _month(parts["month"]), int(parts["day"])
    moment = datetime(*date, hour, int(parts["minute"] or 0), int(seconds), tzinfo=zone)
    return moment + timedelta(seconds=seconds % 1)


def _month(written: str) -> int:
    if written.isdecimal():
        return int(written)
    for number, name in enumerate(_MONTHS, 1):
        if name.startswith(written):
            return number
    raise ValueError(f"there is no month {show(written)}")
