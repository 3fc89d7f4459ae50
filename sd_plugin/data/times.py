"""Times as people and instruments write them, as seconds since 1970 in UTC."""

import re
import zoneinfo
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any

import numpy as np
from dateutil import parser

from sd_plugin.support.errors import InputError, silenced

_HOURS = {"UT": 0, "UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_HOURS |= {"HST": -10, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "EST": -5, "EDT": -4, "JST": 9}

_MJD_OF_1970 = 40587
_AHEAD_OF_TAI = {"TAI": 0, "IAT": 0, "TT": 32.184, "TDT": 32.184, "ET": 32.184, "TDB": 32.184, "GPS": -19}  # seconds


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
    if len(text) > 100 or not re.search(r"\d:\d|\dT\d{4}|\d{8}[ _]\d{6}", text):
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        text = re.sub(r"\s*\((\w+)\)$", r" \1", text)
        text = re.sub(r"\b(?:UTC|GMT)(?=[-+]\d)", "", text)  # dateutil would turn the sign round, as POSIX does
        is_dotted = bool(
            re.search(r"(?<![\d.:])\d\d?\.\d\d?\.\d\d", text)
        )  # only those who begin with the day write so
        day_first = (day_first or is_dotted) and not re.match(r"\d{4}", text)
        try:
            # Two defaults show whether the date came from the text.
            moment, other = (_parse(text, day_first, datetime(year, 1, 1)) for year in (2000, 2004))
        except (ValueError, ArithmeticError):
            return None
        if moment.year != other.year:
            if (
                day is None
                or abs(getattr(moment.tzinfo, "_offset", timedelta())) >= timedelta(days=1)
                or (moment.month, moment.day) != (1, 1)
            ):
                return None
            today = datetime.fromtimestamp(day, zone)
            moment = moment.replace(today.year, today.month, today.day, tzinfo=moment.tzinfo or zone)
            return day + (moment.timestamp() - day + 43200) % 86400 - 43200
    try:
        return moment.replace(tzinfo=moment.tzinfo or zone).timestamp() if 1900 <= moment.year < 2200 else None
    except ValueError:  # an offset of a day or more
        return None


def given_time(text: str) -> float | None:
    """`parse_time` for an option. A date whose day and month could be either is refused."""
    if (moment := parse_time(text)) != parse_time(text, day_first=True):
        raise InputError(f"'{text}' is ambiguous in its day and month; write it like 2024-06-01T08:30:00")
    return moment


def time_origin(header: Any) -> float | None:
    """The instant from which a header's time axis counts, on its own time scale."""
    days = [value for key in ("MJDREF", "MJDREFI", "MJDREFF") if isinstance(value := header.get(key), int | float)]
    day = header["MJDREF"] if header.get("MJDREF") in days else sum(days)
    text = str(header.get("DATEREF", ""))
    origin = parse_time(text if ":" in text else f"{text}T00:00")
    return origin or (float(day - _MJD_OF_1970) * 86400 if day else None)


def iso(seconds: float, digits: str = "milliseconds") -> str:
    """A time in UTC, as FITS writes it."""
    moment = datetime(1970, 1, 1) + timedelta(
        seconds=round(float(seconds), {"seconds": 0, "milliseconds": 3}.get(digits, 6))
    )
    return moment.isoformat(timespec=digits)


def _parse(text: str, day_first: bool, default: datetime) -> datetime:
    def zone(name: str | None, offset: int | None) -> Any:
        if name and offset is None and name not in _HOURS:  # dateutil would only warn
            raise ValueError(name)
        return 3600 * _HOURS[name] if name in _HOURS and not offset else offset

    return parser.parse(text, default=default, dayfirst=day_first, tzinfos=zone)


def to_utc(seconds: Any, scale: str) -> Any:
    """Times that were read as UTC but are on another FITS time scale, such as TAI. None if that is not known."""
    if (scale := scale.strip().upper()) in ("", "UTC", "UT", "UT1", "GMT"):
        return seconds
    if (ahead := _AHEAD_OF_TAI.get(scale)) is None:
        return None
    from astropy.time import Time
    from astropy.utils import iers
    from erfa import ErfaWarning

    with iers.conf.set_temp("auto_download", False), silenced(ErfaWarning):
        first = float(np.min(seconds)) - ahead
        return seconds - ahead + (Time(iso(first, "microseconds"), scale="tai").unix - first)


def is_standard(value: object) -> bool:
    """Whether a date is spelt as FITS asks: in ISO form, with or without a time, and without a zone."""
    return bool(re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])-[0-3]\d(T[0-2]\d:[0-5]\d:[0-6]\d(\.\d+)?)?", str(value)))
