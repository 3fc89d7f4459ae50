"""The mean tail for other programs' forward models."""

from typing import Any

import astropy.units as u
import numpy as np

from sd_plugin.data.optics import Optics
from sd_plugin.optics.tail import Tail
from sd_plugin.options.input import INPUT_SCHEMA
from sd_plugin.options.input_kinds import R0_VALUE
from sd_plugin.options.validation import faults
from sd_plugin.options.values import plain, quantity
from sd_plugin.support import limits
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError

__all__ = ["tail_transfer"]

_SIZE = {"type": "integer", "minimum": 1, "maximum": limits.SIDE}
_MODES = {"type": "integer", "minimum": 2, "maximum": 1200}


def tail_transfer(
    size: int, *, diameter: Any, wavelength: Any, pixel_scale: Any, r0: Any, modes: int, obscuration: float = 0
) -> Array:
    """The mean effect of the wavefront modes that a restoration does not fit, as a factor on its transfer functions.

    It is exp(−½ (D/r0)^(5/3) D_tail), where D_tail is the structure function of Kolmogorov turbulence without its
    first Karhunen–Loève modes [1]_.

    Parameters
    ----------
    size : int
        The side of the image or patch, in pixels.
    diameter, wavelength : astropy.units.Quantity or str
        Lengths, such as ``"0.97 m"`` and ``"630 nm"``.
    pixel_scale : astropy.units.Quantity or str
        The angle that a pixel spans, such as ``"0.059 arcsec"``.
    r0 : astropy.units.Quantity or str, or a list of them
        The Fried parameter at 500 nm: one length, or one for each frame.
    modes : int
        How many modes are fitted, tip and tilt included. An adaptive optics is taken to correct no others.
    obscuration : float, optional
        The central obscuration's diameter over the aperture's.

    Returns
    -------
    numpy.ndarray
        Real, (size, size) with the zero frequency first, as `numpy.fft.fft2` has it; or (frames, size, size) for
        several r0. It is one at zero frequency. It lacks the aperture's own transfer function.

    Raises
    ------
    InputError
        If a value lacks its unit, or is out of range.

    References
    ----------
    .. [1] Löfdahl, M. G. & Hillberg, T. (2022), "Multi-frame blind deconvolution and phase diversity with statistical
       inclusion of uncorrected high-order modes". arXiv:2205.13650
    """
    given = {"diameter": diameter, "wavelength": wavelength, "pixel_scale": pixel_scale, "obscuration": obscuration}
    several = np.iterable(r0) and not isinstance(r0, str)
    each_r0 = list(r0) if several else [r0]
    checked = [(key, value, INPUT_SCHEMA["properties"][key]) for key, value in given.items()]
    checked += [("size", size, _SIZE), ("modes", modes, _MODES), *(("r0", each, R0_VALUE.schema()) for each in each_r0)]
    if found := [fault for key, value, schema in checked for fault in faults(plain(value), schema, key)]:
        raise InputError(*dict.fromkeys(found))
    optics = Optics(
        diameter=quantity(diameter),
        wavelength=quantity(wavelength),
        pixel_scale=quantity(pixel_scale),
        obscuration=float(obscuration),
    )
    axis = np.fft.fftfreq(int(size)) / optics.cutoff
    structure = Tail(int(modes), optics.obscuration).structure_function(np.hypot(axis[:, None], axis))
    strengths = optics.strength([quantity(each).to_value(u.m) for each in each_r0] * u.m)
    transfers = np.exp(-np.multiply.outer(strengths, structure) / 2)
    return np.asarray(transfers if several else transfers[0])
