"""The tail in the model: what is left to each patch, and what is divided out of the whole field."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np
import scipy.fft

from sd_plugin.arrays import Array
from sd_plugin.mfbd.exposures import Exposures, Method
from sd_plugin.mfbd.fourier.band import PASSBAND
from sd_plugin.mfbd.fourier.transfer import Transfer
from sd_plugin.optics.imaging import resample_phase
from sd_plugin.optics.pupil import Pupil

#: Frequencies, over the diffraction limit, at which radial responses are tabulated. The halo lies at the lowest.
FREQUENCIES = np.linspace(0, 1, 201) ** 2

_FINE_PUPIL = 192  # samples
_FAINTEST = 8.0  # no frame's halo is taken to pass less than exp(−8) of the signal


@dataclass(frozen=True, eq=False)
class TailModel:
    """The tail as a patch's model sees it.

    Attributes
    ----------
    halos : numpy.ndarray
        Each frame's mean transfer function T over the burst's, on the band.
    speckle : numpy.ndarray
        Each frame's unexplained variance on the band, up to a factor that is fitted.
    phases : numpy.ndarray or None
        Each frame's fixed random tail on the pupil's grid.
    """

    halos: Array
    speckle: Array
    phases: Array | None = None


def burst_strength(strengths: Array, method: Method) -> float:
    """The (D/r0)^(5/3) that stands for a burst: the mean, with the weight that each frame has in the object."""
    weights = np.exp(-2 * method.tail.variance * (strengths - strengths.min())) / strengths
    return float(np.average(strengths, weights=weights))


def mean_halo(exposures: Exposures, method: Method) -> Array:
    """The burst's mean halo at `FREQUENCIES`, which the patches leave in their object."""
    if method.kind in ("none", "random"):
        return np.ones_like(FREQUENCIES)
    return method.tail.mean_transfer(FREQUENCIES, burst_strength(exposures.strengths, method))


def tail_model(exposures: Exposures, method: Method, transfer: Transfer, *, fitting: bool) -> TailModel:
    """The tail on a transfer's band, for the fit of the wavefronts or for the final object."""
    strengths, band = exposures.strengths, transfer.band
    ones = np.ones((len(strengths), len(band.ring)), np.float32)
    if method.kind == "none" or (method.kind == "post" and fitting):
        return TailModel(ones, ones)
    half = method.tail.structure_function(np.maximum(band.frequency, 0.5 / band.width)).astype(np.float32) / 2
    speckle = -np.expm1(np.outer(-2 * strengths.astype(np.float32), half))
    if method.kind == "random":
        phases = _random_tails(method, transfer.pupil.width, int(exposures.instants.max()) + 1)[exposures.instants]
        return TailModel(ones, speckle, phases * np.sqrt(strengths, dtype=np.float32)[:, None, None])
    excess = (strengths - burst_strength(strengths, method)).astype(np.float32)
    return TailModel(np.exp(np.maximum(np.outer(-excess, half * (band.frequency > 0)), -_FAINTEST)), speckle)


def divide(image: Array, response: Array, cutoff: float) -> Array:
    """Divide an image by a radial response given at `FREQUENCIES`, as if mirrored at its edges.

    The halo is wider than a patch's margin, so this is done to the whole field. Beyond the passband,
    where a restored image has only noise, the division fades out.
    """
    rows, columns = image.shape
    frequency = np.hypot(np.arange(rows)[:, None] / rows, np.arange(columns) / columns) / (2 * cutoff)
    gain = 1 + (1 / response - 1) * np.clip((1 - FREQUENCIES) / (1 - PASSBAND), 0, 1)
    spectrum = scipy.fft.dctn(image.astype(float)) * np.interp(frequency, FREQUENCIES, gain)
    return np.asarray(scipy.fft.idctn(spectrum), dtype=np.float32)


@lru_cache(maxsize=4)
def _random_tails(method: Method, width: float, count: int) -> Array:
    """Tails that are the same on every grid, so that the object is solved for with those of the fit."""
    fine = Pupil(max(_FINE_PUPIL, 8 * np.sqrt(len(method.basis))), method.basis.obscuration)
    tails = islice(method.tail.draw(fine.width, np.random.default_rng([method.seed, 1])), count)
    return np.array([resample_phase(tail, fine, Pupil(width, fine.obscuration)) for tail in tails])
