"""An atlas of the quiet Sun at the centre of the disc, such as Neckel's (1999)."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.constants import c
from astropy.table import QTable
from astropy.utils.exceptions import AstropyWarning
from scipy.io import readsav

from sd_plugin import InputError
from sd_plugin.kit import silenced
from sd_plugin.polarimetry.prefilter import MOST_OFFSET, Atlas
from sd_plugin.support.arrays import Array

SI = u.Unit("W m-2 Hz-1 sr-1")

_REDSHIFT = 633 * u.m / u.s  # of the Sun's gravity, which the atlas has in it
_REACH = 1.5 * MOST_OFFSET  # nm of the atlas that are needed on either side of a tuning
_COARSEST = 0.005  # nm between its samples


def read_atlas(source: Any, tunings: Array) -> Atlas:
    """Its part around these tunings, in nm and `SI`. Without a file, it is that of the package ISPy."""
    path = Path(source) if source is not None else _ispy_atlas()
    wavelengths, intensities = _columns(path)
    wavelengths = wavelengths * (1 - float(_REDSHIFT / c))
    wanted = np.isfinite(intensities) & (wavelengths > tunings.min() - 2 * _REACH)
    wanted &= wavelengths < tunings.max() + 2 * _REACH
    wavelengths, first = np.unique(wavelengths[wanted], return_index=True)
    padded = np.concatenate([[-np.inf], wavelengths, [np.inf]])
    for tuning in tunings:
        start, end = np.searchsorted(padded, [tuning - _REACH, tuning + _REACH])
        if np.diff(padded[start - 1 : end + 1]).max() > _COARSEST:
            raise InputError(
                f"{path}: does not cover {tuning - _REACH:.2f} to {tuning + _REACH:.2f} nm in steps of "
                f"{1000 * _COARSEST:g} pm or less"
            )
    if np.any(intensities[wanted] <= 0):
        raise InputError(f"{path}: has intensities that are not above zero")
    return Atlas(wavelengths, intensities[wanted][first])


def _ispy_atlas() -> Path:
    package = find_spec("ISPy")
    for folder in (package and package.submodule_search_locations) or ():
        if (path := Path(folder, "data", "fts_disk_center_SI.idlsave")).is_file():
            return path
    raise InputError("prefilter: needs an atlas; give --atlas (atlas), or install ISPy with its data")


def _columns(path: Path) -> tuple[Array, Array]:
    try:
        with path.open("rb") as file:
            start = file.read(6)
        if start.startswith(b"SR\0"):
            saved = readsav(str(path))
            return np.asarray(saved["ftswav"], float) / 10, np.asarray(saved["ftsint_si"], float)
        with silenced(AstropyWarning):
            table = QTable.read(path, format="fits" if start == b"SIMPLE" else None)
        columns = {name.upper(): table[name] for name in table.colnames}
        wavelengths = columns["WAVELENGTH"].astype(float).to(u.nm)
        intensities = columns["INTENSITY"].astype(float).to(SI, u.spectral_density(wavelengths))
        return np.asarray(wavelengths.value), np.asarray(intensities.value)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except Exception:  # the readers raise every kind
        raise InputError(
            f"{path}: is not an atlas, which is a FITS or ECSV table with the columns WAVELENGTH and INTENSITY and "
            f"their units, such as Angstrom and {SI}, or ISPy's fts_disk_center_SI.idlsave"
        ) from None
