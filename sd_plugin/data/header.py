"""FITS headers that stay valid, and that describe one two-dimensional image."""

import copy
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import astropy.units as u
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from astropy.wcs import WCS

from sd_plugin.data.times import is_standard, iso, parse_time
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import silenced

#: Keywords that describe how a file was stored, or its pixel values, and are untrue of a new image.
_STORAGE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|BSCALE|BZERO|BLANK|EXT(NAME|VER|LEVEL)|INHERIT|NEXTEND"
    r"|[CZ]HECKSUM|Z?DATASUM|DATA(MIN|MAX|MEAN|MEDN|N?RMS|N?P\d\d|N?MAD|SKEW|KURT)|VAR_KEYS|TAB_HDUS|PIXLISTS|BYTEORDR"
    r"|C[PQW](DIS|ERR)\d[A-Z]?|D[PQW]\d[A-Z]?(\..*)?"
)
_AXIS = re.compile(r"(?:CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA|CNAME|CRDER|CSYER)(\d)[A-Z]?|P[VS](\d)_\d+[A-Z]?")
_MATRIX = re.compile(r"(?:PC|CD)(\d)_(\d)[A-Z]?")
#: Keywords beside the coordinates that say where a field, or the Sun's centre in it, lies.
_PLACE = re.compile(r"[XY]CEN|FOV[XY]|[XY]0|CENTER_?[XY]|[XY]0_MP|LT[VM]\d(_\d)?|CROP_[XY][01]")
_REMARKS = ("HISTORY", "COMMENT", "")
_UNITS = {"counts": "ct", "count": "ct", "cts": "ct", "adu": "adu", "adus": "adu", "dn": "DN", "electrons": "electron"}


def card_text(text: object) -> str:
    """Any text in the printable ASCII that a card can hold, with the rest escaped."""
    return re.sub(r"[^ -~]", lambda match: match[0].encode("unicode_escape").decode(), str(text))


def as_header(meta: Any) -> fits.Header:
    """A valid copy of a header or mapping. Faulty cards are repaired, or else kept as comments."""
    header = fits.Header()
    with silenced(AstropyWarning):
        if isinstance(meta, fits.Header):
            for card in map(copy.copy, meta.cards):
                try:
                    card.verify("silentfix+exception")
                    header.append(fits.Card.fromstring(card.image), bottom=True)
                except (fits.VerifyError, ValueError):
                    header.add_comment(card_text(f"invalid card {card.keyword}"))
        elif isinstance(meta, Mapping):
            for key, value in meta.items():
                _put(header, card_text(key).replace("=", "_"), value)
            for key, comment in comments.items() if isinstance(comments := meta.get("keycomments"), Mapping) else ():
                if key in header and key.upper() not in _REMARKS:
                    header.comments[key] = card_text(comment)
    return header


def _put(header: fits.Header, key: str, value: Any) -> None:
    """Sunpy keeps the cards' comments under a key of their own, and joins the lines of remarks."""
    if key.upper() in _REMARKS:
        for line in filter(None, value if isinstance(value, list | tuple) else str(value).split("\n")):
            header[key] = card_text(line)
    elif key.lower() != "keycomments":
        try:
            header[key] = value
        except (ValueError, TypeError):
            header[key] = card_text(value)


def image_header(source: fits.Header) -> fits.Header:
    """A copy without the storage keywords, and without the axes beyond the image's two."""
    header = as_header(source)
    for key in set(header):
        match = _AXIS.fullmatch(key) or _MATRIX.fullmatch(key)
        if _STORAGE.fullmatch(key) or (match and max(int(axis or 0) for axis in match.groups()) > 2):
            header.remove(key, remove_all=True)
        elif re.fullmatch(r"WCSAXES[A-Z]?", key):
            header[key] = 2
    return header


def is_coordinate(key: str) -> bool:
    """Whether a keyword ties pixels to coordinates."""
    return bool(_AXIS.fullmatch(key) or _MATRIX.fullmatch(key) or re.fullmatch(r"(WCSAXES|L(ON|AT)POLE)[A-Z]?", key))


def with_wcs(header: fits.Header, wcs: WCS) -> fits.Header:
    """A copy whose primary coordinates are those of `wcs`."""
    result = header.copy()
    for key in set(header):
        if (_AXIS.fullmatch(key) or _MATRIX.fullmatch(key)) and key[-1].isdigit():
            result.remove(key, remove_all=True)
    for card in wcs.to_header(relax=True).cards:
        # A WCS also carries dates, which the header may have in a later form.
        if card.keyword not in result or card.keyword in ("LONPOLE", "LATPOLE", "WCSAXES"):
            result[card.keyword] = card.value, card.comment
    return result


def wcs_of(header: fits.Header) -> WCS | None:
    """The image's coordinates, if the header has any that wcslib accepts."""
    if "CTYPE1" in header:
        with silenced(AstropyWarning), suppress(ValueError, KeyError, MemoryError):
            return WCS(header, naxis=2)
    return None


def unit_of(header: fits.Header) -> u.UnitBase | None:
    """The unit that ``BUNIT`` names, or that stands among its words, as in ``Corrected DN``."""
    text = str(header.get("BUNIT") or "").strip()
    unit = u.Unit(_UNITS.get(text.lower(), text), parse_strict="silent") if text else None
    if isinstance(unit, u.UnrecognizedUnit):
        return next((u.Unit(_UNITS[word]) for word in re.findall("[a-z]+", text.lower()) if word in _UNITS), None)
    return unit


def set_unit(header: fits.Header, unit: u.UnitBase) -> None:
    """State a unit so that `~astropy.nddata.CCDData.read` takes it. Words that it would refuse go into a comment."""
    if isinstance(u.Unit(text := str(header.get("BUNIT") or ""), parse_strict="silent"), u.UnrecognizedUnit):
        header.add_comment(f"BUNIT of the frames: {text}")
    header["BUNIT"] = unit.to_string() or "1"


def set_wavelength(header: fits.Header, wavelength: u.Quantity) -> None:
    """State a wavelength as SOLARNET does."""
    header["WAVELNTH"] = round(float(wavelength.to_value(u.nm)), 6), "[nm]"
    header["WAVEUNIT"] = -9, "WAVELNTH is in 10^WAVEUNIT m"


def set_dates(header: fits.Header, times: Array, exposure: float) -> None:
    """State when these frames were exposed. Their starts are in seconds since 1970, and their length in seconds."""
    moments = {"BEG": times.min(), "AVG": times.mean() + exposure / 2, "END": times.max() + exposure}
    for key, moment in moments.items():
        stated = header.get(f"DATE-{key}")
        if not is_standard(stated) or abs((parse_time(str(stated)) or 0) - moment) > 5e-4 * (key == "BEG"):
            header[f"DATE-{key}"] = iso(moment, "microseconds")
    header["DATE-OBS"] = header["DATE-BEG"]
    if "DATE_OBS" in header:
        header["DATE_OBS"] = header["DATE-BEG"]
    for key in ("MJD-BEG", "MJD-AVG", "MJD-END", "MJD-OBS", "TIME-OBS"):
        header.remove(key, ignore_missing=True)
    if "TIMESYS" in header:
        header["TIMESYS"] = "UTC"


def move_origin(header: fits.Header, x: int, y: int) -> None:
    """Make the coordinates true of a part of the image that begins at this column and row."""
    forget_place(header)
    for axis, start in (("1", x), ("2", y)):
        for key in {f"CRPIX{axis}", *(key for key in header if re.fullmatch(f"CRPIX{axis}[A-Z]", key))}:
            header[key] = float(header.get(key) or 0) - start


def forget_place(header: fits.Header) -> None:
    """Take out what says where the whole field lay, and is untrue of a part. The coordinates still say it."""
    for key in set(filter(_PLACE.fullmatch, header)):
        header.remove(key, remove_all=True)
