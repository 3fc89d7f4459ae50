"""The result of SSTRED's ``fitprefilter``, ``<camera>_<prefilter>_prefilter.idlsave``."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import readsav

from sd_plugin import InputError
from sd_plugin.support.arrays import Array

_BEYOND = 0.001  # nm by which a tuning may lie outside the fitted ones


def read_prefilter(source: Any, tunings: Array) -> tuple[Array, float]:
    """The counts in a second for one W m⁻² Hz⁻¹ sr⁻¹ at tunings in nm, and their offset in nm."""
    path = Path(source)
    try:
        fit = readsav(str(path))["prf"][0]
        fitted, curve = (np.ravel(fit[name]).astype(float) for name in ("wav", "pref"))
        offset, exposure = float(fit["fitpars"][1]) / 10, float(np.ravel(fit["xposure"])[0])
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except Exception:  # the reader raises every kind
        raise InputError(
            f"{path}: is not SSTRED's fit of a prefilter, an IDL save file whose prf has wav, pref, fitpars and xposure"
        ) from None
    if fitted.shape != curve.shape or not (np.all(curve > 0) and exposure > 0 and np.isfinite([*curve, offset]).all()):
        raise InputError(f"{path}: its curve or its exposure is not a positive number everywhere")
    order = np.argsort(fitted := fitted / 10)
    if tunings.min() < fitted.min() - _BEYOND or tunings.max() > fitted.max() + _BEYOND:
        raise InputError(
            f"{path}: was fitted from {fitted.min():.3f} to {fitted.max():.3f} nm, but the scan runs from "
            f"{tunings.min():.3f} to {tunings.max():.3f} nm"
        )
    return np.interp(tunings, fitted[order], curve[order]) / exposure, offset
