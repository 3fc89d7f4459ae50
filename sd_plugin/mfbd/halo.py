"""The tail in the model: what is left to each patch, and what is divided out of the whole field."""

import numpy as np

from sd_plugin.field.exposures import Exposures
from sd_plugin.field.response import FREQUENCIES
from sd_plugin.fourier.transfer import Transfer
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.tail_kinds import FrameTails, TailModel
from sd_plugin.optics.turbulence import CALMEST
from sd_plugin.support.arrays import Array


def burst_variance_scale(exposures: Exposures, method: Method) -> float:
    """The (D/r0)^(5/3) that stands for a burst: the mean, with the weight that each frame has in the wide band.

    Every camera keeps the halo of that seeing, so that one response serves them all.
    """
    variance_scales = exposures.variance_scales if exposures.wide_scales is None else exposures.wide_scales
    weights = np.exp(-2 * method.tail.variance * (variance_scales - variance_scales.min())) / variance_scales
    return float(np.average(variance_scales, weights=weights)) * exposures.phase_scale**2


def mean_halo(exposures: Exposures, method: Method) -> Array:
    """The burst's mean halo at `FREQUENCIES`, which the patches leave in their object."""
    if not method.kind.in_object.leaves_mean_halo:
        return np.ones_like(FREQUENCIES)
    return method.tail.mean_transfer(FREQUENCIES, burst_variance_scale(exposures, method))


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
        burst_scale=burst_variance_scale(exposures, method),
        instants=instants,
        burst_instants=int(exposures.instants.max()) + 1,
        seed=method.seed,
    )
