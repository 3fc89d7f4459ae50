"""An r0 log's times and values."""

import logging
import re
from collections.abc import Iterator
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

import numpy as np
from astropy.time import Time

from sd_plugin.data.times import iso, parse_time, time_zone
from sd_plugin.reading.r0.samples import DKIST_LARGEST, FAULTY, METRES, cell_number, infer_unit, interpolate_r0, is_set
from sd_plugin.reading.r0.table import Table, read_table
from sd_plugin.support import limits
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, warn
from sd_plugin.support.text import read_text

_log = logging.getLogger(__name__)

_UNIT = re.compile(r"(?<![a-z0-9])(mm|cm|m)(?![a-z])|(milli|centi|)met(?:er|re)")
_EMPTY = re.compile(r"|[-–—?.*]+|nan|-?inf|n/?a|#.*|null|none|void|missing|invalid|bad|unlocked", re.IGNORECASE)
#: How a bare number can count time: astropy's format, and the factor and offset that lead to it.
_CLOCKS = {
    "Unix time": ("unix", 1, 0),
    "Unix time in milliseconds": ("unix", 1e-3, 0),
    "MJD": ("mjd", 1, 0),
    "JD": ("jd", 1, 0),
    "spreadsheet days": ("mjd", 1, 15018),
}
_ERA = 44_000, 98_000  # MJD, from 1979 to 2127


def r0_from_log(
    path: Path, times: Array, unit: str | None = None, zone: str | None = None, text: str | None = None
) -> Array:
    """r0 in metres at each of `times`, as the log or its `text` quotes it. `unit` and `zone` override the log's own."""
    table = read_table(path, read_text(path, limits.LOG_BYTES) if text is None else text)
    values = _values(path, table, unit)
    rows = [row for row, value in zip(table.rows, values, strict=True) if value > 0]
    if not rows:
        raise InputError(f"{path}: holds no valid r0: every row is empty, void or has the AO unlocked")
    values = values[values > 0]
    readings = dict(_readings(path, table, rows, zone=_zone(path, table, zone), near=float(times[0])))
    # Of the ways to read the times, only one can lie near the burst.
    reading = min(readings, key=lambda name: np.nanmin(np.abs(readings[name] - times[0])))
    if len({tuple(each[:50]) for each in readings.values()}) > 1:
        _log.info("%s: reading the times as %s, which alone come near the burst's", path, reading)
    kept = np.isfinite(readings[reading])
    return interpolate_r0(str(path), readings[reading][kept], values[kept], times)


def as_log(table: Any) -> str:
    """An astropy table as the text of a log."""
    columns = [
        table[name].utc.isot if isinstance(table[name], Time) else getattr(table[name], "value", table[name])
        for name in table.colnames
    ]
    titles = [f"{name} [{getattr(table[name], 'unit', None) or ''}]".removesuffix(" []") for name in table.colnames]
    return "\n".join(
        ";".join(cell.decode() if isinstance(cell, bytes) else str(cell) for cell in row)
        for row in [titles, *zip(*columns, strict=True)]
    )


def _values(path: Path, table: Table, unit: str | None) -> Array:
    """Each row's r0 in metres, or zero where it is void."""
    values = np.zeros(len(table.rows))
    units = [""] * len(table.rows)
    for index, (line, cells) in enumerate(table.rows):
        cell = cells[table.r0] if table.r0 < len(cells) else ""
        if _EMPTY.fullmatch(cell) or not re.search(r"\d", cells[table.time[0]]) or _flagged(path, table, line, cells):
            continue
        match = re.fullmatch(r"(.*?)\s*(mm|cm|m)?", cell)
        if not match or (value := cell_number(match[1])) is None:
            raise InputError(f"{path}: line {line}: '{cell}' is not a value of r0")
        values[index] = max(value, 0)
        units[index] = match[2] or ""
    title = table.titles[table.r0]
    if not unit and (match := _UNIT.search(title.replace("_", " ").replace("r0", " "))):
        unit = match[1] or f"{match[2][:1]}m"
    bare = values[(values > 0) & (np.array(units) == "")]
    unit = unit or ("cm" if "vbifried" in title else infer_unit(str(path), bare) if len(bare) else "m")
    values *= [METRES[own or unit] for own in units]
    if title == "atmos_r0" and "ao_lock" in table.titles and unit == "m":
        values[values >= DKIST_LARGEST] = 0
    impossible = (values > 0) & ((values < 0.005) | (values > 5))
    if impossible.sum() > (values > 0).sum() / 2:
        typical = np.median(values[impossible])
        raise InputError(f"{path}: an r0 of {typical:.3g} m is not possible; is its unit right? Give --r0-unit")
    if impossible.any():
        warn(
            f"{path}: {impossible.sum()} impossible values are ignored, from line {table.rows[impossible.argmax()][0]}"
        )
    return np.where(impossible, 0, values)


def _flagged(path: Path, table: Table, line: int, cells: list[str]) -> bool:
    for column in (*table.good, *table.bad):
        cell = cells[column] if column < len(cells) else ""
        if FAULTY.fullmatch(cell):
            return True
        if _EMPTY.fullmatch(cell) or re.fullmatch("ok|good|valid|locked", cell, re.IGNORECASE):
            continue
        if (said := is_set(cell)) is None:
            raise InputError(f"{path}: line {line}: '{cell}' under '{table.titles[column]}' is neither yes nor no")
        if said == (column in table.bad):
            return True
    return False


def _zone(path: Path, table: Table, given: str | None) -> tzinfo:
    if given:
        if not (zone := time_zone(given)):
            raise InputError(f"r0_timezone: '{given}' is not known; write it like UTC+1 or Atlantic/Canary")
        return zone
    title = table.titles[table.time[-1]]
    for word in re.findall(r"[a-z]+/[a-z_]+|(?:utc?|gmt) ?[-+][\d:]+|[a-z]+", title):
        if zone := time_zone(word.title() if "/" in word else word):
            return zone
    if "local" in title:
        raise InputError(f"{path}: its times are local; give their zone with --r0-timezone (r0_timezone)")
    return UTC


def _readings(
    path: Path, table: Table, rows: list[tuple[int, list[str]]], *, zone: tzinfo, near: float
) -> Iterator[tuple[str, Array]]:
    """Each way to read the whole column of times. NaN marks a void row."""
    texts = [" ".join(cells[column] for column in table.time) for _, cells in rows]
    numbers = np.array([cell_number(text) for text in texts], float)
    readable = False
    worst = 0
    if np.isfinite(numbers).all():
        for name, (form, factor, offset) in _CLOCKS.items():
            counts = numbers[numbers > 0] * factor + offset
            first, last = Time(_ERA, format="mjd").to_value(form)
            if len(counts) and first < counts.min() and counts.max() < last:
                readable = True
                times = np.full(len(numbers), np.nan)
                times[numbers > 0] = Time(counts, format=form).unix
                yield name, times
    else:
        for day_first in (False,) if re.match(r"\d{4}", texts[0]) else (True, False):
            parsed = [
                np.nan if text == "0" else parse_time(text, zone, day_first=day_first, day=near) for text in texts
            ]
            if None in parsed:
                worst = max(worst, parsed.index(None))
            else:
                readable = True
                yield "day before month" if day_first else "month before day", np.array(parsed)
    if not readable:
        line = rows[worst][0]
        text = texts[worst]
        raise InputError(f"{path}: line {line}: '{text}' is not understood as a time; write it like {iso(near)}")
