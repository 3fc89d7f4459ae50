"""The wavefronts of one patch."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sd_plugin.mfbd.patch import lbfgs
from sd_plugin.mfbd.patch.curvature import Curvature
from sd_plugin.mfbd.patch.model import PatchModel, Wavefronts
from sd_plugin.support.arrays import Array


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
ROUNDS: tuple[Round, ...] = (
    Round(4, free=0.06, reach=0.08, measure=True),
    Round(5, free=0.09, reach=0.2, measure=True),
    Round(6, free=0.2, reach=0.5),
    Round(7, free=0.5, reach=1.2, measure=True),
    Round(8, free=2, reach=np.inf),
    Round(10, free=9, reach=np.inf),
)
#: A fit that starts from a neighbour's wavefronts is past the false minima.
FOLLOWING = (
    Round(5, free=0.5, reach=1.2, measure=True),
    Round(6, free=2, reach=np.inf),
    Round(7, free=9, reach=np.inf),
)

_FREE_IN_FOCUS = 38  # modes: without a second channel, more would blur every frame and sharpen the object
_FEW_IMAGES = 16  # with fewer, a fault in the model does not average out, and the prior has to weigh more
_LONGEST_STEP = 0.35  # rad rms in one frame
_GUSTS = 0.3  # rms, over the mean variance_scale


def fit_wavefronts(
    model: PatchModel,
    start: Wavefronts,
    variance_scales: Array,
    variances: Array,
    aberration_error: float,
    rounds: Sequence[Round],
) -> Iterator[tuple[Wavefronts, float]]:
    """Minimise the model's metric plus a Kolmogorov prior.

    Parameters
    ----------
    model : PatchModel
        The patch.
    start : Wavefronts
        The first guess.
    variance_scales : numpy.ndarray
        Each frame's (D/r0)^(5/3), for the prior.
    variances : numpy.ndarray
        Each mode's variance at D/r0 = 1.
    aberration_error : float
        The prior's rms about the further cameras' first aberrations, in radians.
    rounds : sequence of Round
        The schedule.

    Yields
    ------
    point : Wavefronts
        The best that each round has found.
    misfit : float
        The model's at the start of that round.
    """
    most_free = _FREE_IN_FOCUS / len(variances) if model.transfer.channels == 1 else np.inf
    variances = np.r_[variances, _GUSTS**2 / variance_scales.mean()]
    packing = _Packing(start)
    point = packing.pack(start)
    centre = packing.pack(Wavefronts(0 * start.modes, 0 * start.gusts, start.cameras))
    model.metric(start)
    model.reweight()
    for stage in rounds:
        model.refill()
        model.reweight()
        model.emphasis = np.exp(-((model.band.frequency / stage.reach) ** 2)).astype(np.float32)
        if stage.measure:
            curvature = Curvature(model, packing.unpack(point), variances)
        least = 1 + _FEW_IMAGES / len(model.otfs)
        weight = max(least, curvature.prior_weight(model, min(stage.free, most_free), variance_scales))
        held = np.full(start.cameras[1:].size, weight / max(aberration_error, 1e-4) ** 2)
        stiffness = np.r_[np.outer(weight / variance_scales, 1 / variances).ravel(), held]
        metric = partial(_with_prior, model, packing, centre, stiffness)
        newton = partial(packing.apply, curvature.inverse(model, weight / variance_scales, held))
        point = lbfgs.descend(metric, point, newton, stage.evaluations, packing.excess)
        yield packing.unpack(point), model.misfit


class _Packing:
    """Wavefronts as one vector: each frame's modes and gust, and then the aberrations of all cameras but the first."""

    def __init__(self, like: Wavefronts) -> None:
        self._frames = len(like.modes)
        self._first = like.cameras[:1]
        self._split = like.modes.size + like.gusts.size

    def pack(self, point: Wavefronts) -> Array:
        return np.asarray(np.r_[np.c_[point.modes, point.gusts].ravel(), point.cameras[1:].ravel()])

    def unpack(self, vector: Array) -> Wavefronts:
        rows, further = self._parts(vector)
        return Wavefronts(rows[:, :-1], rows[:, -1], np.r_[self._first, further.reshape(-1, self._first.size)])

    def apply(self, function: Callable[[Array, Array], tuple[Array, Array]], vector: Array) -> Array:
        """A function of the frames' rows and of the cameras' part."""
        return np.concatenate([part.ravel() for part in function(*self._parts(vector))])

    def excess(self, step: Array) -> Array:
        """For each element of a step, its frame's or the cameras' length over the longest allowed."""
        rows, further = self._parts(step)
        lengths = np.repeat(np.linalg.norm(rows, axis=1), rows.shape[1]), np.full(further.size, np.linalg.norm(further))
        return np.asarray(np.concatenate(lengths) / _LONGEST_STEP)

    def _parts(self, vector: Array) -> tuple[Array, Array]:
        return vector[: self._split].reshape(self._frames, -1), vector[self._split :]


def _with_prior(
    model: PatchModel, packing: _Packing, centre: Array, stiffness: Array, vector: Array
) -> tuple[float, Callable[[], Array]]:
    pull = stiffness * (vector - centre)
    value = model.metric(packing.unpack(vector)) + float(pull @ (vector - centre)) / 2
    return value, lambda: packing.pack(model.gradient()) + pull
