"""Karhunen–Loève modes of Kolmogorov turbulence on a clear or annular aperture.

The covariance depends on separation alone, so each mode is a radial function times one angular
harmonic, and each harmonic is a small eigenproblem of its own.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from sd_plugin.optics import turbulence, zernike
from sd_plugin.optics.pupil import Pupil
from sd_plugin.support import cache
from sd_plugin.support.arrays import Array

_RADII = 192  # quadrature points from hole to rim
_ANGLES = 256  # and around half a circle
_ALGORITHM = 1  # part of the cache key: raise it when the tables change


@dataclass(frozen=True, eq=False)
class KLBasis:
    """Wavefront modes of unit rms, by falling variance. The first two are pure tip and tilt.

    Attributes
    ----------
    obscuration : float
        The central obscuration's diameter over the aperture's.
    variances : numpy.ndarray
        Each mode's variance in rad² at D/r0 = 1.
    orders : numpy.ndarray
        Each mode's azimuthal order: positive for a cosine, negative for a sine.
    profiles : numpy.ndarray
        Each mode's radial function, tabulated at `radii`.
    radii : numpy.ndarray
        In aperture radii.
    """

    obscuration: float
    variances: Array
    orders: Array
    profiles: Array
    radii: Array

    def __len__(self) -> int:
        return len(self.variances)

    # Equal bases share their plans, also after a journey to another process.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, KLBasis) and np.array_equal(self.profiles, other.profiles)

    def __hash__(self) -> int:
        return hash((len(self), self.obscuration))

    def sample(self, width: float) -> Array:
        """The modes on a pupil `width` samples across, as float32 (modes, rows, columns), zero outside it."""
        pupil = Pupil(width, self.obscuration)
        lit = pupil.amplitude > 0
        radius = pupil.radius[lit]
        angle = pupil.angle[lit]
        harmonics = {order: zernike.harmonic(order, angle) for order in set(self.orders.tolist())}
        distinct, where = np.unique(radius, return_inverse=True)
        modes = np.zeros((len(self), *lit.shape), np.float32)
        for mode, order, profile in zip(modes, self.orders, self.profiles, strict=True):
            mode[lit] = np.interp(distinct, self.radii, profile)[where] * harmonics[order]
        # Pure tilts can be traded for shifts of the image.
        for mode, index in zip(modes, (zernike.TIP, zernike.TILT), strict=False):
            mode[lit] = zernike.zernike(index, radius, angle) / np.sqrt(1 + self.obscuration**2)
        return modes

    def tilt_per_pixel(self, cutoff: float) -> float:
        """The tip or tilt coefficient that moves the image by a pixel; `cutoff` is D/λ in cycles per pixel."""
        return float(np.pi * cutoff / 2 * np.sqrt(1 + self.obscuration**2))


@lru_cache(maxsize=8)
def kl_basis(count: int, obscuration: float = 0.0) -> KLBasis:
    """The first `count` modes for this aperture. A longer basis begins with every shorter one.

    References
    ----------
    .. [1] Cannon, R. C. (1996), "Optimal bases for wave-front simulation and reconstruction on annular apertures",
       J. Opt. Soc. Am. A 13, 862. doi:10.1364/JOSAA.13.000862
    """
    path = cache.entry("basis", _ALGORITHM, _RADII, _ANGLES, count, float(obscuration))
    return KLBasis(obscuration, **cache.tables(path, lambda: _solve(count, obscuration)))


def _solve(count: int, obscuration: float) -> dict[str, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(_RADII)
    radii = obscuration + (1 - obscuration) * (nodes + 1) / 2
    root_area = np.sqrt(weights * radii / (weights @ radii))
    highest = int(np.sqrt(2 * count / (1 - obscuration))) + 6
    cosines = np.cos(np.pi * (np.arange(_ANGLES) + 0.5) / _ANGLES)
    kernels = np.empty((min(highest, _ANGLES), _RADII, _RADII))
    for row, r in enumerate(radii):
        separation = np.sqrt((r**2 + radii**2)[:, None] - 2 * r * np.outer(radii, cosines)) / 2
        covariance = -turbulence.structure_function(separation) / 2
        kernels[:, row] = scipy.fft.dct(covariance)[:, : len(kernels)].T / (2 * _ANGLES)
    kernels *= np.outer(root_area, root_area)
    no_piston = np.eye(_RADII) - np.outer(root_area, root_area)
    kernels[0] = no_piston @ kernels[0] @ no_piston

    values, vectors = np.linalg.eigh(kernels)
    candidates = [(order, k) for m in range(len(kernels)) for k in range(_RADII) for order in ((m, -m) if m else (0,))]
    # Defocus and astigmatism have one variance; rounding keeps their order the same on every machine.
    chosen = sorted(candidates, key=lambda mode: -float(f"{values[abs(mode[0]), mode[1]]:.4e}"))[:count]
    profiles = np.array([vectors[abs(order), :, k] / root_area for order, k in chosen])
    return {
        "variances": np.array([values[abs(order), k] for order, k in chosen]),
        "orders": np.array([order for order, _ in chosen]),
        "profiles": profiles * np.sign(profiles[:, -1:]),
        "radii": radii,
    }


@lru_cache(maxsize=4)
def mode_duals(count: int, pupil: Pupil) -> tuple[Array, Array]:
    """Piston and the first `count` modes on a pupil, flattened; and the rows that measure each in a phase."""
    sampled = kl_basis(count, pupil.obscuration).sample(pupil.width)
    modes = np.vstack([(pupil.amplitude > 0).ravel(), sampled.reshape(len(sampled), -1)]).astype(float)
    weighted = modes * pupil.amplitude.ravel()
    return modes, np.linalg.pinv(weighted @ modes.T, hermitian=True) @ weighted
