"""The header of a burst: its first frame's, made true of all its frames."""

import re
from collections.abc import Mapping
from contextlib import suppress

import astropy.units as u
from astropy.io import fits

from sd_plugin.data.header import image_header, set_wavelength
from sd_plugin.data.times import iso, parse_time
from sd_plugin.errors import InputError
from sd_plugin.reading import conventions
from sd_plugin.reading.facts import Fact
from sd_plugin.reading.series import Series


def burst_header(series: Series, facts: Mapping[str, Fact]) -> fits.Header:
    """The focused camera's header, complete also where options or presets supplied the values."""
    header, wavelength, scale = camera_header(series), facts["wavelength"], facts["pixel_scale"]
    if wavelength.source != "WAVELNTH and WAVEUNIT":
        stated = conventions.wavelength(header)
        if "WAVEUNIT" not in header or not stated or not u.isclose(stated.value, wavelength.value):
            set_wavelength(header, wavelength.value)
    if not any(key in header for key in ("CDELT1", "CD1_1", "CTYPE1")):
        for axis in "12":
            header[f"CDELT{axis}"], header[f"CUNIT{axis}"] = float(scale.value.to_value(u.arcsec)), "arcsec"
    elif scale.source == "given":
        _rescale(header, scale.value)
    header["BUNIT"] = facts["unit"].value.to_string()
    return header


def camera_header(series: Series) -> fits.Header:
    """Any camera's header, with the dates of the frames that are used."""
    return _with_times(image_header(series.header), series)


def _rescale(header: fits.Header, pixel_scale: u.Quantity) -> None:
    """Make the coordinates follow a pixel scale that overrides the header's by more than its rounding."""
    with suppress(InputError):
        stated = conventions.pixel_scale(header)
        if stated and abs((factor := float(pixel_scale / stated.value)) - 1) > 0.01:
            for key in {key for key in header if re.fullmatch(r"CDELT[12]|CD[12]_[12]", key)}:
                header[key] = factor * (conventions.number(header, key) or 0)


def _with_times(header: fits.Header, series: Series) -> fits.Header:
    """Rewrite the dates of a header that was written for other frames than these."""
    if series.times is None:
        return header
    start = conventions.start_time(header)
    same = len(series.stacks) == 1 and len(series) == series.stacks[0].shape[0]
    if not (same and start and series.time_source != "given"):
        for key, moment in (("BEG", series.times[0]), ("AVG", series.times.mean()), ("END", series.times[-1])):
            if key != "BEG" or abs((parse_time(str(header.get("DATE-BEG"))) or 0) - moment) > 1e-3:
                header[f"DATE-{key}"] = iso(moment, "microseconds")
                header.remove(f"MJD-{key}", ignore_missing=True)
    return header
