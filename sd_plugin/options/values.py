"""The forms that a value takes: as Python hands it over, as a pipeline file holds it, and as a quantity."""

import math
import os
from collections.abc import Iterator, Mapping, Set
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

IN_MEMORY = "<in memory>"


def plain(value: Any) -> Any:
    """A value as a pipeline file would hold it: quantities and paths as text, and pixels left out."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, u.Quantity):
        if value.ndim > 1:
            return IN_MEMORY
        return [plain(item) for item in value] if value.ndim else f"{value.value:.12g} {value.unit}".strip()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist()) if value.ndim < 2 or value.shape[-2:] == (3, 3) else IN_MEMORY
    if isinstance(value, fits.HDUList):
        return IN_MEMORY
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return IN_MEMORY if any(hasattr(value, name) for name in ("data", "files", "colnames")) else str(value)


def gathered(value: Any) -> Any:
    """A value with lists in the place of generators, arrays of names and sunpy's sequences of maps."""
    if isinstance(value, Mapping):
        return {key: gathered(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "UO":
        return value.tolist()
    if isinstance(value, Iterator | Set) or type(value) is list:
        return [gathered(item) for item in value]
    return list(value.maps) if isinstance(getattr(value, "maps", None), list) else value


def quantity(value: Any) -> u.Quantity:
    """A quantity from text such as ``0.97m``, ``3934 Å`` or ``0.04"``."""
    if isinstance(value, str):
        for spelling, unit in (('"', " arcsec"), ("″", " arcsec"), ("Å", " Angstrom"), ("µ", "u"), ("μ", "u")):
            value = value.replace(spelling, unit)
    found = u.Quantity(value.strip() if isinstance(value, str) else value)
    return found * u.pix if found.unit.is_equivalent(u.rad / u.pix) else found
