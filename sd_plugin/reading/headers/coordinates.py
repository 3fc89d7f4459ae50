"""An image's coordinates as the FITS standard spells them, whatever the frames' header called them."""

import re

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin.data.header import is_coordinate
from sd_plugin.reading.headers import conventions
from sd_plugin.support.arrays import Array

_CELESTIAL = re.compile(r"(RA--|DEC-|\wL(ON|AT)|\w\wL[NT])(-\w{3}(-SIP)?)?")
_SOLAR = ("HPLN-TAN", "HPLT-TAN")
_ROUNDING = 0.01  # of a header's pixel scale


def set_coordinates(header: fits.Header, pixel_scale: u.Quantity, shape: tuple[int, ...]) -> None:
    """Make the coordinates of a frame of this shape valid, and true of the scale that is used."""
    if header.get("CUNIT1") and conventions.axis_unit(header) is None:  # such as pixels
        for key in set(filter(is_coordinate, header)):
            header.remove(key, remove_all=True)
    by_cd = _keep_one_matrix(header)
    first = header.get("CDELT1") or 1
    steps = np.array([first, header.get("CDELT2") or first], float)
    matrix = conventions.matrix(header, "CD") if by_cd else steps[:, None] * conventions.matrix(header, "PC")
    units = conventions.axis_units(header, side=float(np.linalg.norm(matrix, axis=0).mean()))
    factors = np.array([[unit.to(u.arcsec)] for unit in units])
    side = float(np.linalg.norm(factors * matrix, axis=0).mean()) or 1
    stretch = float(pixel_scale.to_value(u.arcsec)) / side
    stretch = stretch if abs(stretch - 1) > _ROUNDING else 1
    middle = (np.array(shape[::-1]) + 1) / 2
    _set_reference(header, units, middle)
    for axis, step, centre in zip("12", steps, middle, strict=True):
        if stretch != 1:  # the field's middle stays where it was, however far away the reference pixel is
            header[f"CRPIX{axis}"] = float(centre + (header[f"CRPIX{axis}"] - centre) / stretch)
        if not by_cd and (stretch != 1 or not header.get(f"CDELT{axis}")):
            header[f"CDELT{axis}"] = stretch * float(step)
    for (i, k), cell in np.ndenumerate(matrix) if by_cd else ():  # sunpy needs all four
        header[f"CD{i + 1}_{k + 1}"] = stretch * float(cell)


def _keep_one_matrix(header: fits.Header) -> bool:
    """The standard allows only one of ``CD``, ``PC`` and ``CROTA``. It returns whether that is ``CD``."""
    by_cd = bool(header.get("CD1_1") or header.get("CD1_2"))
    by_pc = any(re.fullmatch(r"PC\d_\d", key) for key in header)
    if by_cd and by_pc:
        by_cd = header.get("CDELT1", 1) in (0, 1) and np.allclose(conventions.matrix(header, "PC"), np.eye(2))
    others = r"PC\d_\d|CROTA\d" if by_cd else r"CD\d_\d|CROTA\d" if by_pc else r"CD\d_\d"
    for key in {key for key in header if re.fullmatch(others, key)}:
        header.remove(key, remove_all=True)
    return by_cd


def _set_reference(header: fits.Header, units: list[u.UnitBase], middle: Array) -> None:
    """What is missing is taken as in solar physics: helioprojective axes, and a reference at the field's middle."""
    kinds = [str(header.get(f"CTYPE{axis}") or "").strip().upper() for axis in "12"]
    if not all(map(_CELESTIAL.fullmatch, kinds)) or kinds[0] == kinds[1]:
        kinds = list(_SOLAR[::-1] if kinds[0].endswith("Y") and kinds[1].endswith("X") else _SOLAR)
    if not any(key in header for key in ("CRVAL1", "CRVAL2", "XCEN", "YCEN")):
        header.add_comment("The frames state no pointing, so the coordinates only give distances.")
    for axis, kind, unit, centre, key in zip("12", kinds, units, middle, ("XCEN", "YCEN"), strict=True):
        header[f"CTYPE{axis}"] = kind if len(kind) > 4 else f"{kind}-TAN"
        header[f"CUNIT{axis}"] = unit.to_string()
        if f"CRVAL{axis}" not in header:
            stated = conventions.number(header, key)
            header[f"CRVAL{axis}"] = float(((stated or 0) * u.arcsec).to_value(unit))
            if stated is not None:
                header[f"CRPIX{axis}"] = float(centre)
        header.setdefault(f"CRPIX{axis}", float(centre))
