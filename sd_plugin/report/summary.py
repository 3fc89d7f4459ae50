"""The table of a night, made from the restored files' headers."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from astropy.io import fits
from astropy.table import MaskedColumn, Table

from sd_plugin.data import cards
from sd_plugin.data.times import iso
from sd_plugin.reading.headers.timing import start_time
from sd_plugin.support.files.outputs import write_bytes

#: Each numeric column's keyword, type, unit and meaning.
_COLUMNS = {
    "r0": (cards.ATMOS_R0, float, "m", "mean r0 at 500 nm"),
    "frames": (cards.SDFRAMES, int, None, "frames used"),
    "raw_contrast": (cards.CONTRRAW, float, None, "rms over mean of a typical frame"),
    "contrast": (cards.CONTRAST, float, None, "rms over mean of the restored image"),
    "contrast_error": (cards.CONTRERR, float, None, "its standard error"),
    "r0_sensitivity": (cards.SDR0SENS, float, None, "its relative change if r0 is 10 % less"),
    "seconds": (cards.SDSECS, float, "s", "time to restore"),
}


class Entry(NamedTuple):
    """A burst's name, its output, the cause if it failed, and the warnings that its output does not hold."""

    name: str
    output: Path
    cause: str = ""
    warnings: tuple[str, ...] = ()


def summary_table(entries: Sequence[Entry]) -> Table:
    """A row for each burst. Values that a burst does not have are masked."""
    rows: list[dict[str, Any]] = []
    for entry in entries:
        header = fits.Header() if entry.cause else fits.getheader(entry.output)
        row = {name: header.get(key) for name, (key, *_) in _COLUMNS.items()}
        row["status"], row["cause"] = "failed" if entry.cause else "ok", entry.cause
        if lacks := header.get(cards.SDLACKS):
            row["status"], row["cause"] = "incomplete", f"has no frames of {lacks}"
        rows.append(row | {"time": iso(start.value) if (start := start_time(header)) else ""})
    # The time comes first, because a reader would take a line that begins with a name like #1 for a comment.
    table = Table({"time": [row["time"] for row in rows], "name": [printable(entry.name) for entry in entries]})
    for name, (_, kind, unit, meaning) in _COLUMNS.items():
        values = [row[name] or 0 for row in rows]
        absent = [row[name] is None for row in rows]
        table[name] = MaskedColumn(values, mask=absent, dtype=kind, unit=unit, description=meaning)
    table["status"] = [row["status"] for row in rows]
    table["cause"] = [printable(row["cause"]) for row in rows]
    return table


def write_summary(table: Table, path: Path) -> None:
    """Write the table as ECSV."""
    text = io.StringIO()
    table.write(text, format="ascii.ecsv")
    write_bytes(path, text.getvalue().encode())


def printable(text: str) -> str:
    """Text with line breaks, control characters and undecodable bytes escaped."""
    return "".join(letter if letter.isprintable() else letter.encode("unicode_escape").decode() for letter in text)
