"""The tail: what is left of a Kolmogorov wavefront beyond the modes that are fitted."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from sd_plugin.optics import turbulence
from sd_plugin.optics.karhunen_loeve import mode_duals
from sd_plugin.optics.pupil import Pupil
from sd_plugin.support import cache
from sd_plugin.support.arrays import Array

_ALGORITHM = 1  # part of the cache key: raise it when the tables change


@dataclass(frozen=True)
class Tail:
    """The statistics of the tail at D/r0 = 1.

    Parameters
    ----------
    modes : int
        How many modes are taken out whole, tip and tilt included.
    obscuration : float
        The central obscuration's diameter over the aperture's.
    efficiency : tuple of float
        For each further mode, the fraction of its amplitude that adaptive optics takes out.
    """

    modes: int
    obscuration: float = 0.0
    efficiency: tuple[float, ...] = ()

    def draw(self, width: float, rng: np.random.Generator) -> Iterator[Array]:
        """Random tails without end, in radians on a pupil `width` samples across: screens less their best fit.

        References
        ----------
        .. [1] Löfdahl, M. G. & Hillberg, T. (2022), "Multi-frame blind deconvolution and phase diversity with
           statistical inclusion of uncorrected high-order modes". arXiv:2205.13650
        """
        pupil = Pupil(width, self.obscuration)
        modes, duals = (part.astype(np.float32) for part in _projection(self, pupil))
        n = pupil.size
        lit = pupil.amplitude > 0
        # Few modes leave large scales in the tail, and those need a larger screen.
        side = scipy.fft.next_fast_len(n * (2 if self.modes >= 20 else 4), real=True)
        while True:
            screen = turbulence.phase_screen(side, width, rng)
            # Pupils that do not overlap share only the large scales, which the fit takes out.
            for row, column in ((0, 0), (0, 1), (1, 0), (1, 1)):
                phase = screen[row * side // 2 :, column * side // 2 :][:n, :n].ravel()
                yield (phase - (duals @ phase) @ modes).reshape(n, n) * lit

    def structure_function(self, frequency: Array) -> Array:
        """D_tail in rad², averaged over the overlap of two pupils shifted by `frequency` diameters."""
        shifts, values, _ = _moments(self)
        # As a fraction of Kolmogorov's, it is close to linear in the cube root, right down to zero.
        fraction = values / turbulence.structure_function(shifts)
        between = np.interp(np.cbrt(frequency), np.r_[0, np.cbrt(shifts)], np.r_[1, fraction])
        beyond = np.interp(frequency, shifts, values)
        return np.where(frequency < shifts[0], between * turbulence.structure_function(frequency), beyond)

    def mean_transfer(self, frequency: Array, variance_scale: float) -> Array:
        """The expectation of the tail's effect on the transfer function, at (D/r0)^(5/3) = `variance_scale`."""
        return np.asarray(np.exp(-variance_scale / 2 * self.structure_function(frequency)))

    @property
    def variance(self) -> float:
        """The mean square over the aperture, in rad²."""
        return _moments(self)[2]

    @property
    def chance(self) -> float:
        """The relative scatter of that from frame to frame. It has about 3.8 degrees of freedom for each mode."""
        return float(np.sqrt(2 / (3.8 * self.modes)))


def _projection(tail: Tail, pupil: Pupil) -> tuple[Array, Array]:
    """Piston and the modes, and the rows that measure how much of each is to be taken from a phase."""
    removed = np.r_[np.ones(1 + tail.modes), tail.efficiency]
    modes, duals = mode_duals(len(removed) - 1, pupil)
    return modes, removed[:, None] * duals


@lru_cache(maxsize=8)
def _moments(tail: Tail) -> tuple[Array, Array, float]:
    """Pupil shifts, the structure function at each, and the variance."""
    path = cache.entry("tail", _ALGORITHM, tail.modes, float(tail.obscuration), tuple(map(float, tail.efficiency)))
    found = cache.tables(path, lambda: _from_covariance(tail))
    return found["shifts"], found["values"], float(found["variance"])


def _from_covariance(tail: Tail) -> dict[str, Array]:
    """The moments with no random draw.

    Taking the fit out turns the covariance C(x, x') into C − Σ [ψ(x) g(x') + g(x) ψ(x')].
    """
    pupil = Pupil(max(64, int(5 * np.sqrt(tail.modes + len(tail.efficiency)))), tail.obscuration)
    n = pupil.size
    aperture = pupil.amplitude
    grid = (2 * n, 2 * n)
    lags = np.fft.fftfreq(2 * n, 1 / (2 * n))
    distance = np.hypot(lags[:, None], lags)
    kolmogorov = turbulence.structure_function(distance / pupil.width)

    def forward(image: Array) -> Array:
        return np.asarray(scipy.fft.rfft2(image, grid))

    modes, duals = _projection(tail, pupil)
    kernel = forward(-kolmogorov / 2)
    spread = np.array([scipy.fft.irfft2(forward(dual.reshape(n, n)) * kernel)[:n, :n].ravel() for dual in duals])
    partners = spread - (duals @ spread.T) @ modes / 2
    modes = modes.reshape(-1, n, n)
    partners = partners.reshape(-1, n, n)

    local = np.sum(modes * partners, axis=0) * aperture
    taken = (forward(local) * forward(aperture).conj()).real
    for mode, partner in zip(modes, partners, strict=True):
        taken -= (forward(mode * aperture) * forward(partner * aperture).conj()).real
    overlap = scipy.fft.irfft2(np.abs(forward(aperture)) ** 2)
    weighted = kolmogorov * overlap - 4 * scipy.fft.irfft2(taken)

    ring = np.rint(distance).astype(int).ravel()
    area, total, where = (
        np.bincount(ring, part.ravel())[1 : n - 1] for part in (overlap, weighted, overlap * distance)
    )
    return {"shifts": where / area / pupil.width, "values": total / area, "variance": -2 * local.sum() / aperture.sum()}


def modes_for_variance(variance: float) -> int:
    """About how many modes leave a tail of this variance in rad² at D/r0 = 1: it falls as their power −√3/2.

    References
    ----------
    .. [1] Noll, R. J. (1976), "Zernike polynomials and atmospheric turbulence", J. Opt. Soc. Am. 66, 207.
       doi:10.1364/JOSA.66.000207
    """
    return int(np.ceil((0.24 / variance) ** (2 / np.sqrt(3))))
