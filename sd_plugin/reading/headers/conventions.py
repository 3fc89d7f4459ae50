"""What the instruments' header conventions say about wavelength, scale, exposure and adaptive optics."""

import re
from contextlib import suppress
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin.data.presets import instrument_of
from sd_plugin.options.values import quantity
from sd_plugin.reading.headers.facts import Fact
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError

_SPELLINGS = {"a": "Angstrom", "aa": "Angstrom", "angstroms": "Angstrom", "angstrom": "Angstrom", "sec": "s"}
_SPELLINGS |= {"ang": "Angstrom", "seconds": "s", "milliseconds": "ms", "degree": "deg"}
_SPELLINGS |= {"arcsecs": "arcsec", "arc-sec": "arcsec", "degrees": "deg", "microns": "micron", "msec": "ms"}
_SPELLINGS |= {"ma": "0.001 Angstrom", "maa": "0.001 Angstrom", "mangstrom": "0.001 Angstrom"}
#: In nm: the filters that GREGOR's HiFI names.
_FILTERS = {"caiih": 396.8, "gband": 430.7, "bluecontinuum": 450.6, "halpha": 656.3, "tio": 705.8}
_IN_MILLISECONDS = {"DKIST": ("TEXPOSUR", "XPOSURE", "CAM__005"), "NVST": ("EXPTIME",)}


def number(header: fits.Header, key: str) -> float | None:
    """A card's number, also if it is written as text."""
    value = header.get(key)
    if isinstance(value, str):
        match = re.match(r"\s*[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", value)
        return float(match[0].replace(",", ".")) if match else None
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None


def stated_unit(header: fits.Header, key: str, like: u.UnitBase) -> u.UnitBase | None:
    """The unit that follows a card's number, or stands in its comment, if it is of the right kind."""
    value = header[key]
    comment = header.comments[key]
    words = re.findall(r"[\d.]\s*([A-Za-z]+)\s*$", value) if isinstance(value, str) else []
    words += re.findall(r"[\[(]\s*([^\])]+?)\s*[\])]", comment) + re.findall(
        r"(?:\bin |^)([A-Za-z]{1,11})\b[.,]?\s*$", comment
    )
    return next((unit for word in words if (unit := _unit(word, like))), None)


def wavelength(header: fits.Header) -> Fact | None:
    """From ``WAVELNTH`` with ``WAVEUNIT``, or ``LINEWAV`` in nm, or their like, or the prefilter of a raw SST file."""
    if value := number(header, "WAVELNTH"):
        if (power := number(header, "WAVEUNIT")) is not None and -12 <= power <= 0:
            return Fact((value * 10**power * u.m).to(u.nm), "WAVELNTH and WAVEUNIT")
        if unit := _unit(header.get("WAVEUNIT"), u.m):
            return Fact((value * unit).to(u.nm), "WAVELNTH and WAVEUNIT")
        if unit := stated_unit(header, "WAVELNTH", u.m):
            return Fact((value * unit).to(u.nm), "WAVELNTH")
    if line := number(header, "LINEWAV"):
        return Fact((line * (stated_unit(header, "LINEWAV", u.m) or u.nm)).to(u.nm), "LINEWAV")
    for key in ("WAVELNTH", "AWAVLNTH", "WAVELEN", "WAVELENG"):
        if not (value := number(header, key)):
            continue
        if unit := stated_unit(header, key, u.m):
            return Fact((value * unit).to(u.nm), key)
        # Only one unit puts a number between the atmosphere's cut-off and the near infrared.
        for unit in (u.nm, u.AA, u.um, u.m):
            if 300 * u.nm <= value * unit <= 2500 * u.nm:
                return Fact((value * unit).to(u.nm), f"{key}, which states no unit and can only be in {unit}")
    for key in ("FILTER1", "STATE"):
        if match := re.match(r"([3-9]\d{3}|10\d{3})(_|$)", str(header.get(key, "")).strip()):
            return Fact(int(match[1]) / 10 * u.nm, f"the prefilter in {key}")
    if nanometres := _FILTERS.get(re.sub("[^a-z]", "", str(header.get("FILTNOTE")).lower())):
        return Fact(nanometres * u.nm, "the filter in FILTNOTE")
    return None


def pixel_scale(header: fits.Header) -> Fact | None:
    """From ``CDELTn`` with a ``PC`` matrix, or from a ``CD`` matrix. The fact's doubt names a card that disagrees."""
    statements = _scales(header)
    if not statements or (header.get("CUNIT1") and axis_unit(header) is None):
        return _scale_by_focal_length(header)
    source, sides = statements[0]
    units = axis_units(header, side=sides[0])
    if axis_unit(header) is None:
        source += f", which states no unit and can only be in {units[0]}"
    factors = np.array([unit.to(u.arcsec) for unit in units])
    sides = sides * factors
    if not sides.all() or abs(sides[1] / sides[0] - 1) > 0.02:
        raise InputError(f"the pixels are not square ({sides[0]:.4g} x {sides[1]:.4g} arcsec by {source})")
    rivals = [
        (name, scale) for name, each in statements if abs((scale := np.mean(each * factors)) / sides.mean() - 1) > 0.02
    ]
    doubts = [
        f"the pixel scale is taken as {sides.mean():.4g} arcsec from {source}, but {name} gives {scale:.4g}"
        for name, scale in rivals
    ]
    return Fact(sides.mean() * u.arcsec, source, doubts[0] if doubts else "")


def axis_unit(header: fits.Header) -> u.UnitBase | None:
    """The angle that the image's coordinates are stated in."""
    unit = _unit(header.get("CUNIT1"), u.arcsec)
    return unit or (stated_unit(header, "CDELT1", u.arcsec) if "CDELT1" in header else None)


def axis_units(header: fits.Header, side: float) -> list[u.UnitBase]:
    """Both axes' units. Where none is stated, the `side` of a pixel shows whether it is in degrees or in arcsec."""
    first = axis_unit(header) or (u.deg if side < 5e-4 else u.arcsec)
    return [first, _unit(header.get("CUNIT2"), u.arcsec) or first]


def _scale_by_focal_length(header: fits.Header) -> Fact | None:
    """As capture programs state it. Their pixel's size has the binning in it."""
    pitch, length = number(header, "XPIXSZ"), number(header, "FOCALLEN")
    if not pitch or not length:
        return None
    pitch_unit = stated_unit(header, "XPIXSZ", u.m) or u.um
    length_unit = stated_unit(header, "FOCALLEN", u.m) or u.mm
    return Fact((pitch * pitch_unit / (length * length_unit) * u.rad).to(u.arcsec), "XPIXSZ and FOCALLEN")


def diameter(header: fits.Header) -> Fact | None:
    """From ``APTDIA``, which capture programs write in mm."""
    if not (value := number(header, "APTDIA")):
        return None
    return Fact((value * (stated_unit(header, "APTDIA", u.m) or u.mm)).to(u.m), "APTDIA")


def _scales(header: fits.Header) -> list[tuple[str, Array]]:
    """Each statement of a pixel's two sides, the one that counts first."""
    step = number(header, "CDELT1") or 1
    pc = matrix(header, "PC")
    steps = np.abs([step, number(header, "CDELT2") or step])
    product = np.linalg.norm(steps[:, None] * pc, axis=0)
    if np.all(steps == 1):  # as astropy writes a CD matrix, or no scale at all
        found = [] if np.allclose(product, 1) else [("the PC matrix", product)]
    elif np.allclose(product, steps, rtol=0.02, atol=0) or instrument_of(header) == "DKIST":
        found = [("CDELT1", steps)]
    else:
        found = [("CDELT1 times the PC matrix", product), ("CDELT1 alone", steps)]
    if not any(number(header, key) for key in ("CD1_1", "CD1_2")):
        return found
    by_cd = [("the CD matrix", np.linalg.norm(matrix(header, "CD"), axis=0))]
    return found + by_cd if "PC1_1" in header else by_cd + found


def binning(header: fits.Header) -> int:
    """How many of the camera's pixels lie along the side of one of the frames'."""
    sides = [
        number(header, key) for key in ("NBIN1", "XBINNING", "XBINING", "BINNING", "CCDXBIN", "HBIN", "BINX", "CCDSUM")
    ]
    return max(round(next(filter(None, sides), max(number(header, "NBIN") or 1, 1) ** 0.5)), 1)


def ao_modes(header: fits.Header) -> Fact | None:
    """From ``AO_NMODE``."""
    count = number(header, "AO_NMODE")
    return Fact(int(count), "AO_NMODE") if count is not None and count >= 0 else None


def stated_pixel_scale(header: fits.Header) -> u.Quantity | None:
    """The angle that a pixel spans, if the header's coordinates give it."""
    found = pixel_scale(header)
    return found.value if found else None


def stated_wavelength(header: fits.Header) -> u.Quantity | None:
    """The wavelength, if the header gives it."""
    found = wavelength(header)
    return found.value if found else None


def stated_exposure(header: fits.Header) -> u.Quantity | None:
    """The length of a single exposure, if the header gives it."""
    found = exposure(header)
    return found.value if found else None


def exposure(header: fits.Header, instrument: str | None = None) -> Fact | None:
    """The time of a single exposure. Without a unit it is in seconds, but at some telescopes in milliseconds."""
    for key in ("TEXPOSUR", "XPOSURE", "EXPTIME", "EXPOSURE", "CAM__005"):
        if value := number(header, key):
            in_ms = key in _IN_MILLISECONDS.get(instrument or instrument_of(header) or "", ())
            value /= max(number(header, "NSUMEXP") or 1, 1) if key == "XPOSURE" else 1
            return Fact((value * (stated_unit(header, key, u.s) or (u.ms if in_ms else u.s))).to(u.ms), key)
    return None


def _unit(text: Any, like: u.UnitBase) -> u.UnitBase | None:
    if isinstance(text, str) and text.strip():
        word = text.strip().lower().removesuffix("/pixel").removesuffix("/pix")
        with suppress(TypeError, ValueError):
            unit = (
                u.Unit(_SPELLINGS[word])
                if word in _SPELLINGS
                else quantity(f"1 {re.sub('(?<=met)(er|re)s?$', 'er', word)}").unit
            )
            return unit if unit.is_equivalent(like) else None
    return None


def matrix(header: fits.Header, prefix: str) -> Array:
    """The image's ``PC`` or ``CD`` matrix, with the standard's values for the cards that are absent."""
    cells = {(i, k): number(header, f"{prefix}{i}_{k}") for i in (1, 2) for k in (1, 2)}
    return np.reshape(
        [float(prefix == "PC" and i == k) if cell is None else cell for (i, k), cell in cells.items()], (2, 2)
    )


def sensor_origin(header: fits.Header) -> tuple[int, int] | None:
    """The row and column of the sensor, from 0 and in the frames' own pixels, at which a frame begins."""
    x, y = number(header, "XORGSUBF"), number(header, "YORGSUBF")
    if x is not None and y is not None:
        return round(y), round(x)
    for key in ("CCDSEC", "DETSEC"):  # these count from 1, and without the binning
        if match := re.fullmatch(r"\[(\d+):\d+, ?(\d+):\d+\]", str(header.get(key, "")).strip()):
            return (int(match[2]) - 1) // binning(header), (int(match[1]) - 1) // binning(header)
    return None
