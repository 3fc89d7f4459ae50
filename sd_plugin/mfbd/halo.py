"""The tail in the model: what is left to each patch, and what is divided out of the whole field."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np
import scipy.fft

from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.fourier.transfer import Transfer
from sd_plugin.mfbd.method import Method
from sd_plugin.optics.imaging import PASSBAND, cosine_frequency, resample_phase
from sd_plugin.optics.pupil import Pupil
from sd_plugin.optics.turbulence import CALMEST
from sd_plugin.support.arrays import Array

#: Frequencies, over the diffraction limit, at which radial responses are tabulated. The halo lies at the lowest.
FREQUENCIES = np.linspace(0, 1, 201) ** 2

_FINE_PUPIL = 192  # samples
_ALL = slice(None)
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
    fading : numpy.ndarray or None
        −log T at the burst's mean variance_scale, if each frame's variance_scale is to be fitted.
    phases : numpy.ndarray or None
        Each frame's fixed random tail on the pupil's grid.
    """

    halos: Array
    speckle: Array
    fading: Array | None = None
    phases: Array | None = None


def burst_variance_scale(variance_scales: Array, method: Method) -> float:
    """The (D/r0)^(5/3) that stands for a burst: the mean, with the weight that each frame has in the object."""
    weights = np.exp(-2 * method.tail.variance * (variance_scales - variance_scales.min())) / variance_scales
    return float(np.average(variance_scales, weights=weights))


def mean_halo(exposures: Exposures, method: Method) -> Array:
    """The burst's mean halo at `FREQUENCIES`, which the patches leave in their object."""
    if method.kind in ("none", "random"):
        return np.ones_like(FREQUENCIES)
    return method.tail.mean_transfer(FREQUENCIES, burst_variance_scale(exposures.variance_scales, method))


def tail_model(
    exposures: Exposures, method: Method, transfer: Transfer, gusts: Array | None = None, frames: Array | slice = _ALL
) -> TailModel:
    """The tail on a transfer's band: for the fit, or with the `gusts` that the fit has found in these `frames`."""
    variance_scales = exposures.variance_scales[frames]
    band = transfer.band
    fitting = gusts is None
    reference = burst_variance_scale(exposures.variance_scales, method)
    if gusts is not None:
        variance_scales = np.maximum(variance_scales + gusts, CALMEST * variance_scales)
    ones = np.ones((len(variance_scales), len(band.ring)), np.float32)
    if method.kind == "none" or (method.kind == "post" and fitting):
        return TailModel(ones, ones)
    half = method.tail.structure_function(np.maximum(band.frequency, 0.5 / band.width)).astype(np.float32) / 2
    speckle = 1 - np.exp(np.outer(-2 * variance_scales.astype(np.float32), half))
    if method.kind == "random":
        phases = _random_tails(method, transfer.pupil.width, int(exposures.instants.max()) + 1)[
            exposures.instants[frames]
        ]
        return TailModel(ones, speckle, None, phases * np.sqrt(variance_scales, dtype=np.float32)[:, None, None])
    excess = (variance_scales - reference).astype(np.float32)
    half *= band.frequency > 0
    fading = half * np.float32(np.mean(variance_scales)) if fitting and len(variance_scales) > 1 else None
    return TailModel(np.exp(np.maximum(np.outer(-excess, half), -_FAINTEST)), speckle, fading)


def divide(image: Array, response: Array, cutoff: float) -> Array:
    """Divide an image by a radial response given at `FREQUENCIES`, as if mirrored at its edges.

    The halo is wider than a patch's margin, so this is done to the whole field. Beyond the passband,
    where a restored image has only noise, the division fades out.
    """
    return multiply(image, gain_for(response, image.shape, cutoff))


def gain_for(response: Array, shape: tuple[int, ...], cutoff: float) -> Array:
    """The factor on the cosine transform with which `multiply` divides by a response."""
    gain = 1 + (1 / response - 1) * np.clip((1 - FREQUENCIES) / (1 - PASSBAND), 0, 1)
    return np.asarray(np.interp(cosine_frequency(shape) / cutoff, FREQUENCIES, gain), np.float32)


def multiply(image: Array, gain: Array) -> Array:
    """An image with its cosine transform multiplied by a gain that is one at zero frequency."""
    level = np.float32(image.mean(dtype=float))  # taken out, so that single precision goes to the detail
    return np.asarray(scipy.fft.idctn(scipy.fft.dctn(image - level) * gain) + level, dtype=np.float32)


@lru_cache(maxsize=4)
def _random_tails(method: Method, width: float, count: int) -> Array:
    """Tails that are the same on every grid, so that the object is solved for with those of the fit."""
    fine = Pupil(max(_FINE_PUPIL, 8 * np.sqrt(len(method.basis))), method.basis.obscuration)
    tails = islice(method.tail.draw(fine.width, np.random.default_rng([method.seed, 1])), count)
    return np.array([resample_phase(tail, fine, Pupil(width, fine.obscuration)) for tail in tails])
