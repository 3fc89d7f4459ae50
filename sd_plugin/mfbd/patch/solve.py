"""One patch, from its frames to its wavefronts and objects."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.motion import track
from sd_plugin.mfbd.fourier.band import Band
from sd_plugin.mfbd.fourier.transfer import transfer_for
from sd_plugin.mfbd.halo import tail_model
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.fit import FOLLOWING, ROUNDS, fit_wavefronts
from sd_plugin.mfbd.patch.model import PatchModel, Wavefronts
from sd_plugin.optics.imaging import PASSBAND
from sd_plugin.support.arrays import Array, fast_size

#: By how many rad rms each of a camera's aberrations may differ from one part of the field to another.
ACROSS_FIELD = 0.05

#: Defocus and astigmatism, in which high layers show best after tilt.
QUADRATIC = slice(2, 5)
_FALL = 0.2  # of the patch, over which the window falls at each side
_KICK = 0.5  # of the modes' rms without adaptive optics
_APART, _TORN = 0.07, 0.004  # against the pilot: λ/D of motion, rms; and rad² of `quadratic_excess`
_MOST_REFILLS = 10
_SHORT_BAND = 0.65  # of the diffraction limit
_WEAKEST_PRIOR = 20.0  # (D/r0)^(5/3): the telescope has aberrations of its own in the best seeing


@dataclass(frozen=True, eq=False)
class PatchFit:
    """The wavefronts of a patch.

    Attributes
    ----------
    corner : tuple of int
        The patch's first row and column.
    shifts : numpy.ndarray
        How many rows and columns the scene has moved in each frame, by correlation.
    coefficients : numpy.ndarray
        (frames, modes) in radians. Tip and tilt are what `offsets` leave.
    misfits : list of float
        The residuals over the signal as the fit went on. Empty if the patch has no structure to fit.
    aberrations : numpy.ndarray
        Each channel's own Zernike coefficients in radians.
    gusts : numpy.ndarray
        By how much each frame's (D/r0)^(5/3) exceeds what its r0 says.
    pilot : PatchFit or None
        The fit that this one started from.
    torn : bool
        Whether high layers make its wavefronts differ much from the pilot's.
    """

    corner: tuple[int, int]
    shifts: Array
    coefficients: Array
    misfits: list[float]
    aberrations: Array
    gusts: Array
    pilot: "PatchFit | None" = None
    torn: bool = False

    @property
    def offsets(self) -> Array:
        """How many whole rows and columns each frame's cut-out is moved."""
        return np.asarray(np.rint(self.shifts), dtype=int)

    def wavefronts(self, tilt: float) -> Array:
        """The coefficients with all of the image motion in them; `tilt` is what moves the image by a pixel."""
        return np.asarray(np.c_[self.coefficients[:, :2] + tilt * self.offsets[:, ::-1], self.coefficients[:, 2:]])


def fit_patch(
    exposures: Exposures,
    method: Method,
    corner: tuple[int, int],
    shifts: Array,
    pilot: PatchFit | None = None,
    torn: bool = False,
) -> PatchFit:
    """The wavefronts of one patch, from scratch or from a `pilot`'s. `shifts` is the whole field's motion in pixels.

    A patch is `torn` from its pilot if that is said, or if its motion and its first round show high layers. It then
    needs nearly the whole fit. In focus alone it does not get that, for there a longer fit drifts toward more blur.
    """
    size, basis, strengths = method.patch, method.basis, np.maximum(exposures.strengths, _WEAKEST_PRIOR)
    cutouts = Cutouts(exposures, corner + np.rint(shifts).astype(int), size, _FALL * size)
    fitted = cutouts.has_structure() and len(strengths) * len(exposures.cubes) > 1
    if fitted:
        shifts = track(exposures.cubes[0], corner, size, shifts, exposures.cutoff)
    offsets, tilt = np.rint(shifts).astype(int), basis.tilt_per_pixel(exposures.cutoff)
    start = Wavefronts(np.zeros((len(strengths), len(basis))), np.zeros(len(strengths)), exposures.aberrations)
    start.modes[:, :2] = tilt * (shifts - offsets)[:, ::-1]
    if not fitted:
        return PatchFit(corner, shifts, start.modes, [], start.cameras, start.gusts)

    leeway, rounds, usual = exposures.leeway, ROUNDS, exposures.strengths.mean()
    if pilot := pilot if pilot and pilot.misfits else None:
        # Correlation takes part of a coma for motion, and the pilot has found how much.
        own_tilt = pilot.coefficients[:, :2] - tilt * (pilot.shifts - pilot.offsets)[:, ::-1]
        modes = np.c_[start.modes[:, :2] + own_tilt, pilot.coefficients[:, 2:]]
        start, leeway = Wavefronts(modes, pilot.gusts / usual, pilot.aberrations), min(leeway, ACROSS_FIELD)
        rounds = FOLLOWING
    elif not exposures.blur:
        # In focus the sign of the even modes does not show, so at zero their gradient vanishes.
        kick = np.random.default_rng([method.seed, 2]).standard_normal(start.modes.shape)
        start.modes[:, 2:] = (_KICK * kick * np.sqrt(np.outer(strengths, basis.variances)))[:, 2:]
    cutouts = Cutouts(exposures, corner + offsets, size, _FALL * size)
    # Where single frames are noise at the highest frequencies, leaving those out makes every grid smaller.
    band = Band(size, exposures.cutoff, PASSBAND if cutouts.signal_at(_SHORT_BAND) > 1 else _SHORT_BAND)
    samples = band.width if method.kind == "random" else _pupil_samples(len(basis), strengths, exposures.blur)
    transfer = transfer_for(basis, band, len(exposures.cubes), samples)
    model = PatchModel(cutouts, transfer, tail_model(exposures, method, transfer))
    fit = partial(fit_wavefronts, model, start, strengths, basis.variances, leeway)
    course, done = fit(rounds), []
    if pilot and not torn and exposures.blur and np.std(shifts - pilot.shifts) * exposures.cutoff > _APART:
        done.append(next(course))
        torn = quadratic_excess(np.var(done[0][0].modes - start.modes, axis=0)) > _TORN
    done = list(fit(ROUNDS[1:])) if pilot and torn else [*done, *course]
    found, misfits = done[-1][0], [misfit for _, misfit in done]
    found.modes[:, :2] -= np.mean(found.modes[:, :2] + tilt * offsets[:, ::-1], axis=0)
    return PatchFit(
        corner, shifts, found.modes, misfits, found.cameras, usual * (found.gusts - found.gusts.mean()), pilot, torn
    )


def quadratic_excess(differences: Array) -> float:
    """From the variance of each mode's difference between patches: that of `QUADRATIC` beyond the fits' own noise."""
    if len(differences) < 3 * QUADRATIC.stop:
        return 0.0
    return float(differences[QUADRATIC].mean() - differences[2 * len(differences) // 3 :].mean())


def solve_object(exposures: Exposures, method: Method, fit: PatchFit, frames: Array | None = None) -> PatchModel:
    """An object from all its frames or from these, through the fitted wavefronts, on a canvas."""
    frames = np.arange(len(exposures.instants)) if frames is None else frames
    band, own, scale = Band(canvas_size(method), exposures.cutoff), exposures.instants[frames], exposures.phase_scale
    channels = len(exposures.cubes)
    transfer = transfer_for(method.basis, band, channels, band.width)
    tail = tail_model(exposures, method, transfer, fit.gusts[own] * scale**2, frames)
    model = PatchModel(canvas_cutouts(exposures, method, fit, frames), transfer, tail)
    model.update(Wavefronts(fit.coefficients[own] * scale, np.zeros(len(own)), fit.aberrations[:channels]))
    model.reweight()
    # Where the noise is low, false edges are the largest error at high frequencies, and fade only slowly.
    for _ in range(_MOST_REFILLS):
        model.refill()
        if model.reweight() > 0.93:
            break
    return model


def canvas_size(method: Method) -> int:
    """The side in pixels of the canvas on which an object is solved for. Its margin keeps the window off the patch."""
    return fast_size(method.patch + 2 * np.clip(method.patch // 8, 8, 24))


def canvas_cutouts(exposures: Exposures, method: Method, fit: PatchFit, frames: Array) -> Cutouts:
    """The canvas around a patch in these frames."""
    size = canvas_size(method)
    margin = (size - method.patch) // 2
    corners = fit.offsets[exposures.instants[frames]] + fit.corner - margin
    return Cutouts(exposures, corners, size, max(margin, 0.1 * size), frames)


def _pupil_samples(modes: int, strengths: Array, defocus: float) -> float:
    """The field, in λ/D, that holds the PSF of the fitted modes: as many samples must span the pupil."""
    seeing = np.mean(strengths) ** (3 / 5)
    blur = 8 * np.sqrt(3) / np.pi * defocus
    return float(np.ceil(max(32, 4 * np.sqrt(modes), blur + 2.2 * seeing)))
