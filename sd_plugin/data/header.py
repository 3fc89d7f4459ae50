"""FITS headers that stay valid, and that describe one two-dimensional image."""

import copy
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import astropy.units as u
from astropy.io import fits
from astropy.wcs import WCS

#: Keywords that describe how a file was stored, or its pixel values, and are untrue of a new image.
_STORAGE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|BSCALE|BZERO|BLANK|EXT(NAME|VER|LEVEL)|INHERIT"
    r"|[CZ]HECKSUM|Z?DATASUM|DATA(MIN|MAX|MEAN|MEDN|RMS|P\d\d)|VAR_KEYS|TAB_HDUS|PIXLISTS"
)
_AXIS = re.compile(r"(?:CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA|CNAME|CRDER|CSYER)(\d)[A-Z]?|P[VS](\d)_\d+[A-Z]?")
_MATRIX = re.compile(r"(?:PC|CD)(\d)_(\d)[A-Z]?")
_UNITS = {"counts": "ct", "count": "ct", "cts": "ct", "adu": "adu", "adus": "adu", "dn": "DN", "electrons": "electron"}


def card_text(text: object) -> str:
    """Any text in the printable ASCII that a card can hold, with the rest escaped."""
    return re.sub(r"[^ -~]", lambda match: match[0].encode("unicode_escape").decode(), str(text))


def as_header(meta: Any) -> fits.Header:
    """A valid copy of a header or mapping. Faulty cards are repaired, or else kept as comments."""
    header = fits.Header()
    with warnings.catch_warnings(action="ignore"):
        if isinstance(meta, fits.Header):
            for card in map(copy.copy, meta.cards):
                try:
                    card.verify("silentfix+exception")
                    header.append(fits.Card.fromstring(card.image), bottom=True)
                except (fits.VerifyError, ValueError):
                    header.add_comment(card_text(f"invalid card {card.keyword}"))
        elif isinstance(meta, Mapping):
            for key, value in meta.items():
                name = card_text(key).replace("=", "_")
                try:
                    header[name] = value
                except (ValueError, TypeError):
                    header[name] = card_text(value)
    return header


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
        with warnings.catch_warnings(action="ignore"), suppress(ValueError, KeyError, MemoryError):
            return WCS(header, naxis=2)
    return None


def unit_of(header: fits.Header) -> u.UnitBase | None:
    """The unit that ``BUNIT`` names. Text that astropy does not know is kept as it is."""
    text = str(header.get("BUNIT") or "").strip()
    return u.Unit(_UNITS.get(text.lower(), text), parse_strict="silent") if text else None


def set_wavelength(header: fits.Header, wavelength: u.Quantity) -> None:
    """State a wavelength as SOLARNET does."""
    header["WAVELNTH"] = round(float(wavelength.to_value(u.nm)), 6), "[nm]"
    header["WAVEUNIT"] = -9, "WAVELNTH is in 10^WAVEUNIT m"
