"""What a FITS file keeps in tables: keywords that vary (``TAB_HDUS``, ``VAR_KEYS``), and tabulated coordinates."""

import re
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin.data.header import is_coordinate
from sd_plugin.data.times import parse_time, time_origin, to_utc
from sd_plugin.reading.frames.stack import Column
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, warn

_NEEDED = ("DATE-BEG", "DATE-OBS", "DATE-AVG", "ATMOS_R0", "AO_LOCK", "VBIFRIED")
_DAMAGE = (KeyError, IndexError, ValueError, TypeError, AttributeError)


def read_columns(name: str, hdus: fits.HDUList, header: fits.Header, frames: int) -> dict[str, Column]:
    """The keywords that a header's tables and image extensions hold."""
    columns = {}
    for card in ("TAB_HDUS", "VAR_KEYS"):
        extension = ""
        # The form is 'EXTENSION;KEY,KEY[tag],EXTENSION;KEY'. An image extension is named after its keyword: 'KEY;'.
        for entry in filter(None, str(header.get(card, "")).split(",")):
            place, _, label = (part.strip() for part in entry.rpartition(";"))
            extension = place or extension
            key = re.sub(r"\[.*", "", label or extension).upper()
            try:
                columns[key] = _column(hdus, hdus[extension], label, frames)
            except _DAMAGE:
                if key in _NEEDED:
                    promised = f"{card} promises {label or key} in '{extension}'"
                    raise InputError(f"{name}: {promised}, which the file does not hold in a known form") from None
            if key.startswith("DATE") and key in _NEEDED and not len(columns[key].values):
                raise InputError(f"{name}: its table does not have one value of {key} for each of {frames} frames")
    return columns


def _column(hdus: fits.HDUList, hdu: Any, label: str, frames: int) -> Column:
    """Its values are empty if they cannot be matched to the frames, which is a fault only if they are used."""
    if hdu.is_image:
        values = np.array(hdu.data)
        unit = hdu.header.get("BUNIT", "")
        axes = hdu.header
    else:
        number = [each.upper() for each in hdu.columns.names].index(label.upper())
        values = np.array(hdu.data.field(number))
        unit = hdu.columns[number].unit or ""
        axes = _as_image_keywords(hdu.header, number + 1)
    by_pixel = str(axes.get("WCSNAME", "")).startswith("PIXEL-TO-PIXEL")
    times = None
    for axis in range(1, min(values.ndim, 9) + 1) if not by_pixel else ():
        kind = str(axes.get(f"CTYPE{axis}", ""))
        length = values.shape[-axis]
        if kind.startswith("WFSZ"):  # the sensor's smallest field is the one that sees the high layers too
            values = values.take([int(_coordinates(hdus, axes, axis, length).argmin())], -axis)
        elif kind.startswith(("UTC", "TIME")) and (origin := parse_time(str(axes.get("DATEREF", "")))) is not None:
            seconds = u.Unit(axes.get(f"CUNIT{axis}") or "s").to(u.s)
            times = origin + seconds * _coordinates(
                hdus, axes, axis, values.size if values.squeeze().ndim < 2 else length
            )
    values = values.squeeze()
    if times is not None and values.size == len(times):
        return Column(values.ravel(), unit, times)
    if values.ndim <= 1 and (values.size in (1, frames) or (by_pixel and frames % values.size == 0)):
        return Column(np.repeat(values, frames // values.size), unit)
    return Column(np.empty(0), unit)


def _as_image_keywords(header: fits.Header, number: int) -> dict[str, Any]:
    """A table column's coordinate keywords under the names that they have in an image."""
    names = {"CTYP": "CTYPE", "CUNI": "CUNIT", "CRVL": "CRVAL", "CDLT": "CDELT", "CRPX": "CRPIX"}
    found = {"WCSNAME": header.get(f"WCSN{number}", ""), "DATEREF": header.get("DATEREF", "")}
    for key, value in header.items():
        if match := re.fullmatch(rf"(\d)({'|'.join(names)}){number}", key):
            found[names[match[2]] + match[1]] = value
        elif match := re.fullmatch(rf"(\d)P?S{number}_(\d)", key):
            found[f"PS{match[1]}_{match[2]}"] = value
    return found


def _coordinates(hdus: fits.HDUList, axes: Any, axis: int, length: int) -> Array:
    if str(axes[f"CTYPE{axis}"]).endswith("-TAB"):
        return np.array(hdus[axes[f"PS{axis}_0"]].data[axes[f"PS{axis}_1"]], float).ravel()
    return _linear(axes, axis, length)


def _linear(axes: Any, axis: int, length: int) -> Array:
    value, step, pixel = (
        float(axes.get(f"{key}{axis}", usual)) for key, usual in (("CRVAL", 0), ("CDELT", 1), ("CRPIX", 0))
    )
    return value + step * (np.arange(length) + 1 - pixel)


def tabulated_times(hdus: fits.HDUList, header: fits.Header, frames: int) -> Array | None:
    """Each frame's time in seconds since 1970, if the axis of frames has its times in a table."""
    kinds = {axis: str(header.get(f"CTYPE{axis}")) for axis in range(3, 6) if header.get(f"NAXIS{axis}") == frames}
    axis = next((axis for axis, kind in kinds.items() if re.fullmatch("(UTC|TIME|TAI|TT)-+TAB", kind)), None)
    if axis is None or frames == 1 or (origin := time_origin(header)) is None:
        return None
    try:
        table = hdus[header[f"PS{axis}_0"]].data
        values = np.array(table[header[f"PS{axis}_1"]], float)
        if values.shape[-1] > 1 and values.squeeze().ndim > 1:  # the table has other coordinates too
            values = values[..., header.get(f"PV{axis}_3", 1) - 1].reshape(frames, -1).mean(axis=1)
        index = np.ravel(table[header[f"PS{axis}_2"]]) if f"PS{axis}_2" in header else np.arange(values.size) + 1
        places = _linear(header, axis, frames)
        seconds = np.interp(places, index, values.ravel()) * u.Unit(header.get(f"CUNIT{axis}") or "s").to(u.s)
    except _DAMAGE:
        warn(f"{hdus.filename()}: the table of its time axis is not understood, and is ignored")
        return None
    scale = kinds[axis].partition("-")[0]
    return to_utc(origin + seconds, str(header.get("TIMESYS") or "") if scale == "TIME" else scale)  # type: ignore[no-any-return]


def without_tabulated_axes(name: str, hdus: fits.HDUList, header: fits.Header) -> fits.Header:
    """The header with linear coordinates in the place of tabulated ones, whose table an output would lack."""
    if not any(str(header.get(f"CTYPE{axis}")).endswith("-TAB") for axis in (1, 2)):
        return header
    plain = fits.Header([card for card in header.copy().cards if not is_coordinate(card.keyword)])
    try:
        table = hdus[header["PS1_0"]].data
        grid = np.array(table[header["PS1_1"]][0], float)
        grid = grid.reshape(-1, *grid.shape[-3:])[0][..., [header.get(f"PV{axis}_3", axis) - 1 for axis in (1, 2)]]
        ends = []  # the pixels that the table's first and last entries are for
        for axis in (1, 2):
            index = table[header[f"PS{axis}_2"]][0][[0, -1]] if f"PS{axis}_2" in header else [1, grid.shape[2 - axis]]
            offsets = np.subtract(index, header.get(f"CRVAL{axis}", 0), dtype=float)
            ends.append(header.get(f"CRPIX{axis}", 0) + offsets / header.get(f"CDELT{axis}", 1))
        matrix = np.transpose([grid[0, -1] - grid[0, 0], grid[-1, 0] - grid[0, 0]]) / np.diff(ends).ravel()
        middle = (grid[0, 0] + grid[-1, -1]) / 2
        step = float(np.linalg.norm(matrix, axis=0).mean())
        for i in (1, 2):
            plain[f"CTYPE{i}"] = header[f"CTYPE{i}"][:-3] + "TAN"
            plain[f"CUNIT{i}"] = header.get(f"CUNIT{i}", "arcsec")
            plain[f"CRPIX{i}"] = np.mean(ends[i - 1])
            plain[f"CRVAL{i}"] = middle[i - 1]
            plain[f"CDELT{i}"] = step
            plain.update({f"PC{i}_{k}": matrix[i - 1, k - 1] / step for k in (1, 2)})
    except _DAMAGE:
        warn(f"{name}: its tabulated coordinates are not understood, and are left out")
        return fits.Header([card for card in plain.cards if not is_coordinate(card.keyword)])
    return plain
