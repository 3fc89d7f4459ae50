"""Kolmogorov turbulence. Lengths are in aperture diameters and D/r0 is 1, unless stated."""

import math
from functools import lru_cache
from itertools import product

import numpy as np
import scipy.fft

from sd_plugin.support.arrays import Array

#: The wavelength in metres at which r0 is quoted.
R0_WAVELENGTH = 500e-9
#: No gust takes a frame below this share of the (D/r0)^(5/3) that its r0 gives.
CALMEST = 0.2

_STRUCTURE = 2 * (24 / 5 * math.gamma(6 / 5)) ** (5 / 6)  # 6.88
_SPECTRUM = _STRUCTURE * math.gamma(11 / 6) ** 2 / (4 * math.pi ** (11 / 3))  # 0.0229


def structure_function(separation: Array) -> Array:
    """The mean squared phase difference in rad², 6.88 (separation / r0)^(5/3).

    References
    ----------
    .. [1] Fried, D. L. (1966), "Optical resolution through a randomly inhomogeneous medium for very long and very
       short exposures", J. Opt. Soc. Am. 56, 1372. doi:10.1364/JOSA.56.001372
    """
    return np.asarray(_STRUCTURE * separation ** (5 / 3))


def scale_r0(r0: Array, quoted_at: float, wavelength: float) -> Array:
    """Fried's parameter at `wavelength`, given its value at the wavelength `quoted_at`.

    References
    ----------
    .. [1] Fried, D. L. (1966), "Optical resolution through a randomly inhomogeneous medium for very long and very
       short exposures", J. Opt. Soc. Am. 56, 1372. doi:10.1364/JOSA.56.001372
    """
    return np.asarray(r0 * (wavelength / quoted_at) ** (6 / 5))


def variance_scale(r0: Array, diameter: float, wavelength: float) -> Array:
    """(D/r0)^(5/3) at `wavelength`, by which every phase variance scales. All in metres; r0 at 500 nm."""
    return np.asarray((diameter / scale_r0(r0, R0_WAVELENGTH, wavelength)) ** (5 / 3))


def r0_from_variance_scale(value: Array, diameter: float, wavelength: float) -> Array:
    """The inverse of `variance_scale`."""
    return scale_r0(diameter / value ** (3 / 5), wavelength, R0_WAVELENGTH)


def phase_screen(side: int, width: float, rng: np.random.Generator) -> Array:
    """A periodic screen in radians, of `side` samples squared, `width` of which span the aperture.

    Scales larger than the screen are missing, so only its high orders are of use. Noll gives the
    spectrum, 0.023 r0^(−5/3) k^(−11/3), by which white noise is filtered.

    References
    ----------
    .. [1] Noll, R. J. (1976), "Zernike polynomials and atmospheric turbulence", J. Opt. Soc. Am. 66, 207.
       doi:10.1364/JOSA.66.000207
    """
    amplitude = _screen_amplitude(side, width)
    white = rng.standard_normal((side, side), dtype=np.float32)
    return np.asarray(scipy.fft.irfft2(scipy.fft.rfft2(white) * amplitude, (side, side)))


@lru_cache(maxsize=4)
def _screen_amplitude(side: int, width: float) -> Array:
    fy = np.fft.fftfreq(side)[:, None]
    fx = np.fft.rfftfreq(side)
    # Scales finer than a sample still scatter light, so their power is folded in rather than cut off.
    near, far = (list(product(range(-n, n + 1), repeat=2)) for n in (1, 4))
    fy = fy.astype(np.float32)
    fx = fx.astype(np.float32)
    with np.errstate(divide="ignore"):
        power = np.sum([((fy + i) ** 2 + (fx + k) ** 2) ** np.float32(-11 / 6) for i, k in near], axis=0)
    power += sum(math.hypot(*fold) ** (-11 / 3) for fold in set(far) - set(near))  # which hardly varies
    power[0, 0] = 0
    return np.asarray(np.sqrt(_SPECTRUM * power * width ** (-5 / 3)), dtype=np.float32)
