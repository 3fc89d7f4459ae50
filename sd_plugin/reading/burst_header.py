"""The header of a burst: its first frame's, made true of all its frames, and spelt as the FITS standard asks."""

import re
from collections.abc import Mapping

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin.data.header import image_header, move_origin, set_dates, set_unit, set_wavelength
from sd_plugin.data.presets import site_of
from sd_plugin.data.times import is_standard, iso, parse_time
from sd_plugin.reading.frames.stack import WHOLE, Window
from sd_plugin.reading.headers import conventions
from sd_plugin.reading.headers.coordinates import set_coordinates
from sd_plugin.reading.headers.facts import Fact
from sd_plugin.reading.headers.observer import set_observer
from sd_plugin.reading.headers.timing import start_time
from sd_plugin.reading.recording import Recording

#: Keywords whose type the standard fixes.
_TEXTS = ("OBJECT", "OBSERVER", "TELESCOP", "INSTRUME", "ORIGIN", "AUTHOR", "REFERENC", "CREATOR")
_NUMBERS = re.compile(
    r"EQUINOX|EPOCH|REST(WAV|FRQ|FREQ)|MJD-?(OBS|BEG|AVG|END|REF)|OBSGEO-[XYZLBH]|RSUN_(REF|OBS)|DSUN_OBS"
    r"|(HG|CR)L[NT]_OBS|(CRPIX|CRVAL|CDELT|CROTA|CRDER|CSYER|(PC|CD|PV)\d_)\d+[A-Z]?|L(ON|AT)POLE[A-Z]?"
)
_REPEATABLE = ("COMMENT", "HISTORY", "")


def burst_header(
    recording: Recording, facts: Mapping[str, Fact], window: Window, instrument: str | None
) -> fits.Header:
    """The focused camera's header, complete also where options or a preset supplied the values."""
    header = camera_header(recording, instrument)
    wavelength = facts["wavelength"].value
    stated = conventions.wavelength(header)
    as_solarnet = isinstance(header.get("WAVEUNIT"), int) and isinstance(header.get("WAVELNTH"), int | float)
    if not (as_solarnet and stated and "WAVEUNIT" in stated.source and u.isclose(stated.value, wavelength)):
        set_wavelength(header, wavelength)
    set_coordinates(header, facts["pixel_scale"].value, recording.shape[1:])
    set_observer(header, site_of(instrument) if instrument else None, parse_time(str(header.get("DATE-BEG"))))
    set_unit(header, facts["unit"].value)
    if window != WHOLE:
        move_origin(header, window[1].start, window[0].start)
    return header


def camera_header(recording: Recording, instrument: str | None) -> fits.Header:
    """Any camera's header, with the dates of the frames that are used."""
    header = with_standard_types(image_header(recording.header))
    exposure = conventions.exposure(header, instrument)
    seconds = float(exposure.value.to_value(u.s)) if exposure else 0
    if recording.times is not None:
        set_dates(header, recording.times, seconds)
    elif start := start_time(header):
        set_dates(header, np.array([start.value]), 0)
        del header["DATE-AVG"], header["DATE-END"]
    for key in ("EXPTIME", "EXPOSURE"):  # other programs take these for numbers in seconds
        if exposure and exposure.source == key and header[key] != round(seconds, 9):
            header[key] = round(seconds, 9), "[s] one exposure"
    for key in {key for key in header if key.startswith("DATE") and not is_standard(header[key])}:
        _respell_date(header, key)
    return header


def with_standard_types(source: fits.Header) -> fits.Header:
    """Each keyword once and with a value, which is of the type that the standard asks for."""
    header = fits.Header()
    for card in source.cards:
        if card.keyword in _REPEATABLE or not (card.keyword in header or isinstance(card.value, fits.Undefined)):
            header.append(card, bottom=True)
    header.remove("WCSAXES", ignore_missing=True)  # it would have to come first, and says no more than NAXIS
    for key in list(header):
        if key in _TEXTS:
            header[key] = str(header[key])
        elif _NUMBERS.fullmatch(key) and isinstance(header[key], str | bool):
            if (value := conventions.number(header, key)) is None:
                del header[key]
            else:
                header[key] = value
    return header


def _respell_date(header: fits.Header, key: str) -> None:
    text = str(header[key])
    if (moment := parse_time(text)) is not None and moment == parse_time(text, day_first=True):
        header[key] = iso(moment, "microseconds")
    else:
        header.add_comment(f"{key} of the frames: {text}")
        del header[key]
