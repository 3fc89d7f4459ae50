"""How each mode of Kolmogorov turbulence blurs an image, and how it changes as the turbulence moves."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
from scipy.special import j0

from sd_plugin.optics.karhunen_loeve import KLBasis
from sd_plugin.optics.pupil import Pupil
from sd_plugin.support import cache
from sd_plugin.support.arrays import Array

_ALGORITHM = 1  # part of the cache key: raise it when the tables change
_PADDING = 4  # the grid of the modes' spectra, in apertures


@dataclass(frozen=True, eq=False)
class ModeStatistics:
    """Radial functions of each mode of a basis. Lengths are in aperture diameters.

    Attributes
    ----------
    shifts : numpy.ndarray
        Separations in the pupil, which are also frequencies over the diffraction limit.
    structure : numpy.ndarray
        (modes, shifts): the mean squared phase difference of one radian of a mode, over the overlap of two pupils.
    wavenumbers : numpy.ndarray
        In cycles per diameter.
    spectra : numpy.ndarray
        (modes, wavenumbers): the share of a mode's variance that comes from the turbulence at each.
    """

    shifts: Array
    structure: Array
    wavenumbers: Array
    spectra: Array

    def structure_function(self, variances: Array, frequency: Array) -> Array:
        """That of modes with these variances in rad², at frequencies over the diffraction limit."""
        per_square = variances @ self.structure / self.shifts**2  # which is level toward zero
        return np.asarray(np.interp(frequency, self.shifts, per_square) * frequency**2)

    def halo(self, variances: Array, frequency: Array) -> Array:
        """The mean transfer of modes that have these variances in rad², but that no fit has seen."""
        return np.asarray(np.exp(-self.structure_function(variances, frequency) / 2))

    def covariance(
        self, separations: Array, kept: Array | float = 1.0, *, sweep: float = 0.0, lag: float = 0.0
    ) -> Array:
        """Each mode's covariance, over its variance, between the means over two parts of a layer.

        The result is (modes, separations). `kept` is the product of the two parts' transforms at the `wavenumbers`.
        The layer moves by `sweep` while a part is exposed, and by `lag` between the two exposures.
        """
        k = 2 * np.pi * self.wavenumbers
        moments = (np.arange(16) + 0.5) / 16
        smear = j0(np.outer(k, moments * sweep)) @ (1 - moments) / 8
        return np.asarray((self.spectra * kept * smear * j0(k * lag)) @ j0(np.outer(k, separations)))


@lru_cache(maxsize=4)
def mode_statistics(basis: KLBasis) -> ModeStatistics:
    """The statistics of a basis."""
    path = cache.entry("modes", _ALGORITHM, len(basis), float(basis.obscuration))
    return ModeStatistics(**cache.tables(path, lambda: _tables(basis)))


def _tables(basis: KLBasis) -> dict[str, Array]:
    pupil = Pupil(max(32, 8 * int(np.ceil(np.sqrt(len(basis)) / 2))), basis.obscuration)
    # The cosine and the sine of an order are alike on average.
    first = np.flatnonzero(basis.orders >= 0)
    which = np.searchsorted(first, np.arange(len(basis)), "right") - 1
    modes = basis.sample(pupil.width)[first]
    aperture = pupil.amplitude.astype(np.float32)
    n = pupil.size

    whole, lit, squares = (
        scipy.fft.rfft2(each, (2 * n, 2 * n)) for each in (aperture, modes * aperture, modes**2 * aperture)
    )
    differences = 2 * scipy.fft.irfft2((squares * whole.conj()).real - np.abs(lit) ** 2)
    overlap = scipy.fft.irfft2(np.abs(whole) ** 2)
    distance = _radii(2 * n)
    area, where, *totals = _ring_sums([overlap, overlap * distance, *differences], distance)[:, 1 : n - 1]

    wavenumber = _radii(_PADDING * n)
    power = np.abs(scipy.fft.fft2(modes * aperture, (_PADDING * n,) * 2)) ** 2 * np.maximum(wavenumber, 1) ** (-11 / 3)
    spectra = _ring_sums(list(power), wavenumber)[:, 1:]
    # Tilt comes largely from scales beyond the grid's, which a small move of the layer does not change.
    total = np.maximum(spectra.sum(axis=1), spectra[1].sum() * basis.variances[first] / basis.variances[2])
    spectra = np.c_[total - spectra.sum(axis=1), spectra] / total[:, None]
    wavenumbers = np.arange(spectra.shape[1]) / _PADDING
    return {
        "shifts": where / area / n,
        "structure": (totals / area)[which],
        "wavenumbers": wavenumbers,
        "spectra": spectra[which],
    }


def _radii(side: int) -> Array:
    lags = np.fft.fftfreq(side, 1 / side)
    return np.asarray(np.hypot(lags[:, None], lags))


def _ring_sums(images: list[Array], radius: Array) -> Array:
    ring = np.rint(radius).astype(int).ravel()
    return np.array([np.bincount(ring, image.ravel()) for image in images])
