"""The tail in the model: what is left to each patch, and what is divided out of the whole field."""

import numpy as np
import scipy.fft

from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.fourier.transfer import Transfer
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.tail_kinds import FrameTails, TailModel
from sd_plugin.optics.imaging import PASSBAND, cosine_frequency
from sd_plugin.optics.turbulence import CALMEST
from sd_plugin.support.arrays import Array

#: Frequencies, over the diffraction limit, at which radial responses are tabulated. The halo lies at the lowest.
FREQUENCIES = np.linspace(0, 1, 201) ** 2


def burst_variance_scale(variance_scales: Array, method: Method) -> float:
    """The (D/r0)^(5/3) that stands for a burst: the mean, with the weight that each frame has in the object."""
    weights = np.exp(-2 * method.tail.variance * (variance_scales - variance_scales.min())) / variance_scales
    return float(np.average(variance_scales, weights=weights))


def mean_halo(exposures: Exposures, method: Method) -> Array:
    """The burst's mean halo at `FREQUENCIES`, which the patches leave in their object."""
    if not method.kind.in_object.leaves_mean_halo:
        return np.ones_like(FREQUENCIES)
    return method.tail.mean_transfer(FREQUENCIES, burst_variance_scale(exposures.variance_scales, method))


def tail_for_fit(exposures: Exposures, method: Method, transfer: Transfer) -> TailModel:
    """The tail on a transfer's band while the wavefronts are fitted."""
    tails = _frame_tails(exposures, method, exposures.variance_scales, exposures.instants)
    return method.kind.in_fit.model(tails, transfer, fit_gusts=True)


def tail_for_object(exposures: Exposures, method: Method, transfer: Transfer, frames: Array, gusts: Array) -> TailModel:
    """The tail on a transfer's band in these `frames`, with the `gusts` that the fit has found in them."""
    stated = exposures.variance_scales[frames]
    found = np.maximum(stated + gusts, CALMEST * stated)
    tails = _frame_tails(exposures, method, found, exposures.instants[frames])
    return method.kind.in_object.model(tails, transfer, fit_gusts=False)


def _frame_tails(exposures: Exposures, method: Method, variance_scales: Array, instants: Array) -> FrameTails:
    return FrameTails(
        statistics=method.tail,
        variance_scales=variance_scales,
        burst_scale=burst_variance_scale(exposures.variance_scales, method),
        instants=instants,
        burst_instants=int(exposures.instants.max()) + 1,
        seed=method.seed,
    )


def divide(image: Array, response: Array, cutoff: float) -> Array:
    """Divide an image by a radial response given at `FREQUENCIES`, as if mirrored at its edges.

    The halo is wider than a patch's margin, so this is done to the whole field. Beyond the passband,
    where a restored image has only noise, the division fades out.
    """
    return multiply(image, gain_for(response, image.shape, cutoff))


def gain_for(response: Array, shape: tuple[int, ...], cutoff: float) -> Array:
    """The factor on the cosine transform with which `multiply` divides by a response."""
    return 1 + on_cosine_grid(1 / response - 1, shape, cutoff)


def on_cosine_grid(values: Array, shape: tuple[int, ...], cutoff: float) -> Array:
    """A function of `FREQUENCIES` at each point of an image's cosine transform. Beyond the passband it fades out."""
    faded = values * np.clip((1 - FREQUENCIES) / (1 - PASSBAND), 0, 1)
    return np.asarray(np.interp(cosine_frequency(shape) / cutoff, FREQUENCIES, faded), np.float32)


def multiply(image: Array, gain: Array) -> Array:
    """An image with its cosine transform multiplied by a gain that is one at zero frequency."""
    level = np.float32(image.mean(dtype=float))  # taken out, so that single precision goes to the detail
    return np.asarray(scipy.fft.idctn(scipy.fft.dctn(image - level) * gain) + level, dtype=np.float32)
