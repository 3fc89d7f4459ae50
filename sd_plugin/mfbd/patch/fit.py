"""The wavefronts of one patch."""

from functools import partial
from typing import NamedTuple

import numpy as np

from sd_plugin.arrays import Array
from sd_plugin.mfbd.patch import lbfgs
from sd_plugin.mfbd.patch.curvature import Curvature
from sd_plugin.mfbd.patch.model import PatchModel


class Round(NamedTuple):
    """A few steps of descent with fixed weights and edges.

    Attributes
    ----------
    evaluations : int
        Of the metric and its gradient.
    free : float
        The share of the modes that the prior leaves free. Above one, it is that much weaker than the data in all.
    reach : float
        Frequencies above this fraction of the diffraction limit fade out of the metric.
    measure : bool
        Whether the curvature is measured anew.
    """

    evaluations: int
    free: float
    reach: float
    measure: bool = False


#: Strong aberrations have many false minima. Short baselines and a stiff prior have few, so the fit starts there.
ROUNDS = (
    Round(4, free=0.06, reach=0.08, measure=True),
    Round(5, free=0.09, reach=0.2, measure=True),
    Round(6, free=0.2, reach=0.5),
    Round(7, free=0.5, reach=1.2, measure=True),
    Round(8, free=2, reach=np.inf),
    Round(10, free=9, reach=np.inf),
)
_FREE_IN_FOCUS = 38  # modes: without a second channel, more would blur every frame and sharpen the object
_FEW_IMAGES = 16  # with fewer, a fault in the model does not average out, and the prior has to weigh more
_LONGEST_STEP = 0.35  # rad rms in one frame


def fit_wavefronts(model: PatchModel, start: Array, strengths: Array, variances: Array) -> tuple[Array, list[float]]:
    """Minimise the model's metric plus a Kolmogorov prior.

    Parameters
    ----------
    model : PatchModel
        The patch.
    start : numpy.ndarray
        The first coefficients in radians, (frames, modes).
    strengths : numpy.ndarray
        Each frame's (D/r0)^(5/3), for the prior.
    variances : numpy.ndarray
        Each mode's variance at D/r0 = 1.

    Returns
    -------
    coefficients : numpy.ndarray
        In radians, (frames, modes).
    misfits : list of float
        The model's misfit at the start of each round.
    """
    coefficients, misfits = start, []
    most_free = _FREE_IN_FOCUS / len(variances) if model.transfer.channels == 1 else np.inf
    model.update(start)
    model.reweight()
    for stage in ROUNDS:
        model.refill()
        model.reweight()
        misfits.append(model.misfit)
        model.emphasis = np.exp(-((model.band.frequency / stage.reach) ** 2)).astype(np.float32)
        if stage.measure:
            curvature = Curvature(model, coefficients, variances)
        precision = (
            max(1 + _FEW_IMAGES / len(model.otfs), curvature.prior_weight(model, min(stage.free, most_free), strengths))
            / strengths
        )
        metric = partial(_with_prior, model, np.outer(precision, 1 / variances))
        precondition = curvature.inverse(model, precision)
        coefficients = lbfgs.descend(metric, coefficients, precondition, stage.evaluations, _LONGEST_STEP)
    return coefficients, misfits


def _with_prior(model: PatchModel, stiffness: Array, coefficients: Array) -> tuple[float, Array]:
    value, gradient = model.evaluate(coefficients)
    pull = stiffness * coefficients
    return value + float(np.vdot(pull, coefficients)) / 2, gradient + pull
