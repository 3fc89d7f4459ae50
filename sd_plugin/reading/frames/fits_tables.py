"""Keywords that vary within a file: the SST's ``TAB_HDUS`` and SOLARNET's ``VAR_KEYS``."""

import re
from typing import Any

import numpy as np
from astropy.io import fits

from sd_plugin.arrays import Array
from sd_plugin.data.times import parse_time
from sd_plugin.errors import InputError
from sd_plugin.reading.frames.stack import Column

_WANTED = ("DATE-BEG", "DATE-OBS", "DATE-AVG", "ATMOS_R0", "AO_LOCK", "VBIFRIED")


def read_columns(name: str, hdus: fits.HDUList, header: fits.Header, frames: int) -> dict[str, Column]:
    """The times and seeing that a header's tables hold, by keyword."""
    columns = {}
    for card in ("TAB_HDUS", "VAR_KEYS"):
        extension = ""
        # The form is 'EXTENSION;KEY,KEY[tag],EXTENSION;KEY'.
        for entry in str(header.get(card, "")).split(","):
            place, _, label = (part.strip() for part in entry.rpartition(";"))
            extension, key = place or extension, re.sub(r"\[.*", "", label).upper()
            if key not in _WANTED:
                continue
            table = hdus[extension] if extension in hdus else None  # noqa: SIM401 (an HDUList is no dict)
            labels = [] if table is None or table.is_image else [column.upper() for column in table.columns.names]
            if label.upper() not in labels:
                raise InputError(f"{name}: {card} promises {label} in '{extension}', which the file does not hold")
            columns[key] = _column(name, table, labels.index(label.upper()), frames)
    return columns


def _column(name: str, table: Any, index: int, frames: int) -> Column:
    values, column = np.array(table.data.field(index)).squeeze(), table.columns[index]
    unit, header, number = column.unit or "", table.header, index + 1
    by_pixel = str(header.get(f"WCSN{number}", "")).startswith("PIXEL-TO-PIXEL")
    if values.ndim == 1 and not by_pixel and (times := _own_times(header, number, len(values))) is not None:
        return Column(values, unit, times)
    if values.ndim <= 1 and (values.size in (1, frames) or (by_pixel and frames % values.size == 0)):
        return Column(np.repeat(values, frames // values.size), unit)
    fault = f"{name}: its table has {values.size} values of {column.name} for {frames} frames"
    if column.name.upper().startswith("DATE"):
        raise InputError(fault)
    return Column(np.empty(0), unit)  # a fault only if r0 is to come from here


def _own_times(header: fits.Header, number: int, count: int) -> Array | None:
    origin = parse_time(str(header.get("DATEREF", "")))
    if origin is None or header.get(f"1CTYP{number}") != "UTC":
        return None
    defaults = (("CRVL", 0), ("CDLT", 1), ("CRPX", 0))
    value, step, pixel = (float(header.get(f"1{key}{number}", default)) for key, default in defaults)
    return origin + value + step * (np.arange(count) + 1 - pixel)
