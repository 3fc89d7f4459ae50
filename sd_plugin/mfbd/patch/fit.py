"""The wavefronts of one patch."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from sd_plugin.mfbd.patch import lbfgs
from sd_plugin.mfbd.patch.curvature import Curvature
from sd_plugin.mfbd.patch.model import PatchModel, Wavefronts
from sd_plugin.mfbd.settings.fit import DESCENT, PRIOR, Round
from sd_plugin.support.arrays import Array


def fit_wavefronts(
    model: PatchModel,
    start: Wavefronts,
    rounds: Sequence[Round],
    *,
    variance_scales: Array,
    variances: Array,
    aberration_error: float,
) -> Iterator[tuple[Wavefronts, float]]:
    """Minimise the model's metric plus a Kolmogorov prior.

    Parameters
    ----------
    model : PatchModel
        The patch.
    start : Wavefronts
        The first guess.
    rounds : sequence of Round
        The schedule.
    variance_scales : numpy.ndarray
        Each frame's (D/r0)^(5/3), for the prior.
    variances : numpy.ndarray
        Each mode's variance at D/r0 = 1.
    aberration_error : float
        The prior's rms about the further cameras' first aberrations, in radians.

    Yields
    ------
    point : Wavefronts
        The best that each round has found.
    misfit : float
        The model's at the start of that round.
    """
    most_free = PRIOR.free_in_focus / len(variances) if model.transfer.channels == 1 else np.inf
    variances = np.r_[variances, PRIOR.gusts**2 / variance_scales.mean()]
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
        least = 1 + PRIOR.few_images / len(model.otfs)
        weight = max(least, curvature.prior_weight(model, min(stage.free, most_free), variance_scales))
        held = np.full(start.cameras[1:].size, weight / max(aberration_error, PRIOR.fixed_aberration) ** 2)
        stiffness = np.r_[np.outer(weight / variance_scales, 1 / variances).ravel(), held]
        metric = partial(_with_prior, model, packing, centre, stiffness)
        newton = partial(packing.apply, curvature.inverse(model, weight / variance_scales, held))
        point = lbfgs.descend(metric, point, precondition=newton, evaluations=stage.evaluations, excess=packing.excess)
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
        by_frame = np.repeat(np.linalg.norm(rows, axis=1), rows.shape[1])
        by_camera = np.full(further.size, np.linalg.norm(further))
        return np.asarray(np.concatenate([by_frame, by_camera]) / DESCENT.longest_step)

    def _parts(self, vector: Array) -> tuple[Array, Array]:
        return vector[: self._split].reshape(self._frames, -1), vector[self._split :]


def _with_prior(
    model: PatchModel, packing: _Packing, centre: Array, stiffness: Array, vector: Array
) -> tuple[float, Callable[[], Array]]:
    pull = stiffness * (vector - centre)
    value = model.metric(packing.unpack(vector)) + float(pull @ (vector - centre)) / 2
    return value, lambda: packing.pack(model.gradient()) + pull
