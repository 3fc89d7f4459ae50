"""Zernike polynomials in the order and normalisation of Noll (1976)."""

import math

import numpy as np
from scipy.special import eval_jacobi

from sd_plugin.support.arrays import Array

TIP = 2
TILT = 3
DEFOCUS = 4

#: Defocus in rad rms of one wave peak to valley.
ONE_WAVE = math.pi / math.sqrt(3)


def noll_orders(index: int) -> tuple[int, int]:
    """The radial and azimuthal order of a Noll index. A negative azimuthal order is a sine.

    References
    ----------
    .. [1] Noll, R. J. (1976), "Zernike polynomials and atmospheric turbulence", J. Opt. Soc. Am. 66, 207.
       doi:10.1364/JOSA.66.000207
    """
    radial = (math.isqrt(8 * index - 7) - 1) // 2
    place = index - radial * (radial + 1) // 2
    azimuthal = place - (place + radial) % 2
    return radial, -azimuthal if index % 2 else azimuthal


def harmonic(order: int, angle: Array) -> Array:
    """The cosine (order > 0), sine (order < 0) or constant with unit rms around a circle."""
    if order == 0:
        return np.ones_like(angle)
    return np.asarray(math.sqrt(2) * (np.cos(order * angle) if order > 0 else np.sin(-order * angle)))


def zernike(index: int, radius: Array, angle: Array) -> Array:
    """The polynomial with this Noll index, of unit rms on the unit disc, at polar points.

    References
    ----------
    .. [1] Noll, R. J. (1976), "Zernike polynomials and atmospheric turbulence", J. Opt. Soc. Am. 66, 207.
       doi:10.1364/JOSA.66.000207
    """
    n, signed = noll_orders(index)
    m = abs(signed)
    radial = radius**m * eval_jacobi((n - m) // 2, 0, m, 2 * radius**2 - 1)
    return np.asarray(math.sqrt(n + 1) * radial * harmonic(signed, angle))
