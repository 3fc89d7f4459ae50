"""The header of a burst: its first frame's, made true of all its frames."""

import re
from collections.abc import Mapping

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin.data.header import image_header, move_origin, set_dates, set_unit, set_wavelength
from sd_plugin.reading.frames.stack import WHOLE, Window
from sd_plugin.reading.headers import conventions
from sd_plugin.reading.headers.facts import Fact
from sd_plugin.reading.recording import Recording


def burst_header(recording: Recording, facts: Mapping[str, Fact], window: Window) -> fits.Header:
    """The focused camera's header, complete also where options or presets supplied the values."""
    header = camera_header(recording)
    wavelength = facts["wavelength"]
    if wavelength.source != "WAVELNTH and WAVEUNIT":
        stated = conventions.wavelength(header) if "WAVELNTH" in header else None
        if "WAVEUNIT" not in header or not stated or not u.isclose(stated.value, wavelength.value):
            set_wavelength(header, wavelength.value)
    _set_scale(header, facts["pixel_scale"].value)
    set_unit(header, facts["unit"].value)
    if window != WHOLE:
        move_origin(header, window[1].start, window[0].start)
    return header


def camera_header(recording: Recording) -> fits.Header:
    """Any camera's header, with the dates of the frames that are used."""
    header = image_header(recording.header)
    if recording.times is not None:
        exposure = conventions.exposure(header)
        set_dates(header, recording.times, exposure.value.to_value(u.s) if exposure else 0)
    return header


def _set_scale(header: fits.Header, pixel_scale: u.Quantity) -> None:
    """Make the coordinates, as the FITS standard reads them, follow the scale that is used."""
    if header.get("CUNIT1") and conventions.axis_unit(header) is None:  # such as pixels
        return
    by_cd = any(conventions.number(header, key) for key in ("CD1_1", "CD1_2"))
    if by_cd and "PC1_1" in header:  # only one of them may stand
        stated = conventions.matrix(header, "CD") if (conventions.number(header, "CDELT1") or 1) == 1 else None
        by_cd = stated is not None and np.allclose(conventions.matrix(header, "PC"), np.eye(2))
        for key in {key for key in header if re.fullmatch(rf"{'PC' if by_cd else 'CD'}\d_\d", key)}:
            del header[key]
    first = conventions.number(header, "CDELT1") or 1
    steps = np.array([first, conventions.number(header, "CDELT2") or first])
    matrix = conventions.matrix(header, "CD") if by_cd else steps[:, None] * conventions.matrix(header, "PC")
    side = float(np.linalg.norm(matrix, axis=0).mean()) or 1
    unit = conventions.axis_unit(header) or (u.deg if side < 5e-4 else u.arcsec)
    factor = float(pixel_scale.to_value(unit)) / side
    factor = factor if abs(factor - 1) > 0.01 else 1  # the header's rounding
    for axis, step in zip("12", steps, strict=True):
        header[f"CUNIT{axis}"] = header.get(f"CUNIT{axis}") or unit.to_string()
        if not by_cd and (factor != 1 or f"CDELT{axis}" not in header):
            header[f"CDELT{axis}"] = factor * float(step)
    for (i, k), cell in np.ndenumerate(matrix) if by_cd and factor != 1 else ():
        header[f"CD{i + 1}_{k + 1}"] = factor * float(cell)
