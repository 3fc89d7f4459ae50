"""Times as people and instruments write them, as seconds since 1970 in UTC."""

import re
import warnings
import zoneinfo
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any

from dateutil import parser

_HOURS = {"UT": 0, "UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_HOURS |= {"HST": -10, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "EST": -5, "EDT": -4, "JST": 9}


def time_zone(name: str) -> tzinfo | None:
    """The zone of an abbreviation, an offset such as ``UTC+2``, or a name such as ``Atlantic/Canary``."""
    if name.upper() in _HOURS:
        return timezone(timedelta(hours=_HOURS[name.upper()]))
    if match := re.fullmatch(r"(?:UTC?|GMT)?\s*([-+])([01]?\d)(?::?([0-5]\d))?", name, re.IGNORECASE):
        return timezone(int(f"{match[1]}1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
    with suppress(KeyError, ValueError, OSError):
        return zoneinfo.ZoneInfo(name)
    return None


def parse_time(text: str, zone: tzinfo = UTC, *, day_first: bool = False, day: float | None = None) -> float | None:
    """The instant that a text names, or None. A clock time without a date lies on the day nearest to `day`."""
    text = text.strip()
    if not re.search(r"\d:\d|\dT\d{4}|\d{8}[ _]\d{6}", text):
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        text = re.sub(r"\s*\((\w+)\)$", r" \1", text)
        text = re.sub(r"\b(?:UTC|GMT)(?=[-+]\d)", "", text)  # dateutil would turn the sign round, as POSIX does
        day_first = day_first and not re.match(r"\d{4}", text)
        try:
            # Two defaults show whether the date came from the text.
            moment, other = (_parse(text, day_first, datetime(year, 1, 1)) for year in (2000, 2004))
        except (ValueError, OverflowError, Warning):
            return None
        if moment.year != other.year:
            if day is None or (moment.month, moment.day) != (1, 1):
                return None
            today = datetime.fromtimestamp(day, zone)
            moment = moment.replace(today.year, today.month, today.day, tzinfo=moment.tzinfo or zone)
            return day + (moment.timestamp() - day + 43200) % 86400 - 43200
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()


def iso(seconds: float, digits: str = "milliseconds") -> str:
    """A time in UTC, as FITS writes it."""
    moment = datetime(1970, 1, 1) + timedelta(seconds=round(float(seconds), 3 if digits == "milliseconds" else 6))
    return moment.isoformat(timespec=digits)


def _parse(text: str, day_first: bool, default: datetime) -> datetime:
    zones: Any = {name: 3600 * hours for name, hours in _HOURS.items()}
    with warnings.catch_warnings(action="error"):  # dateutil only warns of a zone that it does not know
        return parser.parse(text, default=default, dayfirst=day_first, tzinfos=zones)
