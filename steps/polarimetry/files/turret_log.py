"""The log of the SST's turret, ``positionLog_YYYY.MM.DD_final``."""

import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from sd_plugin import InputError
from sd_plugin.support.arrays import Array
from sd_plugin.support.limits import LOG_BYTES
from sd_plugin.support.text import read_text

_TIME = re.compile(r"\s*(\d{4})[-/](\d\d)[-/](\d\d)[\sT]+(\d\d?):(\d\d):(\d\d(?:\.\d*)?)\s")
_COLUMNS = 10  # after the date and the time
_ANGLES = (0, 1, 7)  # the places of azimuth, elevation and tilt among them
_LONGEST_GAP = 300.0  # seconds; a row is written every 30


def turret_angles(path: Path, times: Array) -> Array:
    """(times, 3): azimuth, elevation and tilt in degrees at these times, in seconds since 1970."""
    lines = read_text(path, LOG_BYTES).split("\n")
    rows = np.array([row for line in lines if (row := _row(line))])
    if not len(rows):
        raise InputError(
            f"{path}: is not a turret's log, whose rows have a date like 2024/06/01, a time and ten more columns, "
            "with spaces between them"
        )
    logged, first = np.unique(rows[:, 0], return_index=True)
    padded = np.concatenate([[-np.inf], logged, [np.inf]])
    gaps = padded[np.searchsorted(padded, times, "left")] - padded[np.searchsorted(padded, times, "right") - 1]
    if np.any(gaps > _LONGEST_GAP):
        start, end, wanted = (f"{datetime.fromtimestamp(each, UTC):%F %T}" for each in (*logged[[0, -1]], times[0]))
        raise InputError(f"{path}: runs from {start} to {end}, but has no rows around the scan at {wanted}")
    return np.transpose([np.interp(times, logged, np.unwrap(each, period=360)) for each in rows[first, 1:].T])


def _row(line: str) -> list[float] | None:
    """The time and the angles. A comment, or a row that is cut short or damaged, has none."""
    match = _TIME.match(line)
    if not match or len(words := line[match.end() :].partition("#")[0].replace("−", "-").split()) != _COLUMNS:
        return None
    try:
        year, month, day, hour, minute = map(int, match.groups()[:5])
        time = datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp() + float(match[6])
        row = [time, *(float(words[place].replace(",", ".")) for place in _ANGLES)]
    except ValueError:
        return None
    return row if np.isfinite(row).all() else None
