"""One patch, from its frames to its wavefronts and objects."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.motion import track
from sd_plugin.field.steep import detail_around, is_steep
from sd_plugin.mfbd.fourier.band import Band
from sd_plugin.mfbd.fourier.transfer import transfer_for
from sd_plugin.mfbd.halo import tail_for_fit, tail_for_object
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.fit import FOLLOWING, ROUNDS, Round, fit_wavefronts
from sd_plugin.mfbd.patch.model import PatchModel, Wavefronts
from sd_plugin.optics.imaging import PASSBAND
from sd_plugin.support.arrays import Array, fast_size

#: By how many rad rms each of a camera's aberrations may differ from one part of the field to another.
ACROSS_FIELD = 0.05

#: Defocus and astigmatism, in which high layers show best after tilt.
QUADRATIC = slice(2, 5)
_FALL = 0.2  # of the patch, over which the window falls at each side
_KICK = 0.5  # of the modes' rms without adaptive optics
_APART = 0.07  # against the pilot: λ/D of motion, rms; and rad² of `quadratic_excess`
_TORN = 0.004  # against the pilot: λ/D of motion, rms; and rad² of `quadratic_excess`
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
    anisoplanatic : bool
        Whether high layers make its wavefronts differ much from the pilot's.
    """

    corner: tuple[int, int]
    shifts: Array
    coefficients: Array
    misfits: list[float]
    aberrations: Array
    gusts: Array
    pilot: "PatchFit | None" = None
    anisoplanatic: bool = False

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
    anisoplanatic: bool = False,
) -> PatchFit:
    """The wavefronts of one patch, from scratch or from a `pilot`'s. `shifts` is the whole field's motion in pixels.

    A patch is `anisoplanatic` if that is said, or if it shows high layers. It then needs nearly the whole fit.
    One without structure has its pilot's wavefronts.
    """
    size = method.patch
    pilot = pilot if pilot and pilot.misfits else None
    has_structure = Cutouts(exposures, corner + np.rint(shifts).astype(int), size, _FALL * size).has_structure()
    if not has_structure or len(exposures.variance_scales) * len(exposures.cubes) == 1:
        if pilot:
            return replace(pilot, corner=corner, misfits=[], pilot=None, anisoplanatic=False)
        still = _unaberrated(exposures, method, shifts)
        return PatchFit(corner, shifts, still.modes, [], still.cameras, still.gusts)

    place = corner
    if is_steep(exposures.cubes[0][0], corner, size, exposures.cutoff):
        exposures, place = detail_around(exposures, corner, size, shifts)
    shifts = track(exposures.cubes[0], place, size, shifts, exposures.cutoff)
    offsets = np.rint(shifts).astype(int)
    start = _first_guess(exposures, method, shifts, pilot)
    model = _fitting_model(exposures, method, Cutouts(exposures, place + offsets, size, _FALL * size))
    aberration_error = min(exposures.aberration_error, ACROSS_FIELD) if pilot else exposures.aberration_error
    fit = partial(
        fit_wavefronts, model, start, _prior_variance_scales(exposures), method.basis.variances, aberration_error
    )
    if pilot is None:
        done = list(fit(ROUNDS))
    elif anisoplanatic:
        done = list(fit(ROUNDS[1:]))
    else:
        # In focus alone a longer fit drifts toward more blur, so there it is never chosen.
        moves_apart = exposures.has_diversity and np.std(shifts - pilot.shifts) * exposures.cutoff > _APART
        done, anisoplanatic = _follow(fit, start, suspect=moves_apart)
    found = done[-1][0]
    tilt = method.basis.tilt_per_pixel(exposures.cutoff)
    found.modes[:, :2] -= np.mean(found.modes[:, :2] + tilt * offsets[:, ::-1], axis=0)
    return PatchFit(
        corner=corner,
        shifts=shifts,
        coefficients=found.modes,
        misfits=[misfit for _, misfit in done],
        aberrations=found.cameras,
        gusts=exposures.variance_scales.mean() * (found.gusts - found.gusts.mean()),
        pilot=pilot,
        anisoplanatic=anisoplanatic,
    )


def _follow(
    fit: Callable[[Sequence[Round]], Iterator[tuple[Wavefronts, float]]], start: Wavefronts, *, suspect: bool
) -> tuple[list[tuple[Wavefronts, float]], bool]:
    """The rounds of the short fit; or of the long one, if a `suspect` patch's first round shows high layers."""
    done: list[tuple[Wavefronts, float]] = []
    for found, misfit in fit(FOLLOWING):
        if suspect and not done and quadratic_excess(np.var(found.modes - start.modes, axis=0)) > _TORN:
            return list(fit(ROUNDS[1:])), True
        done.append((found, misfit))
    return done, False


def _prior_variance_scales(exposures: Exposures) -> Array:
    return np.asarray(np.maximum(exposures.variance_scales, _WEAKEST_PRIOR))


def _unaberrated(exposures: Exposures, method: Method, shifts: Array) -> Wavefronts:
    """Wavefronts with no more than the tilts that are left once the cut-outs have moved by whole pixels."""
    modes = np.zeros((len(shifts), len(method.basis)))
    modes[:, :2] = method.basis.tilt_per_pixel(exposures.cutoff) * (shifts - np.rint(shifts))[:, ::-1]
    return Wavefronts(modes, np.zeros(len(shifts)), exposures.aberrations)


def _first_guess(exposures: Exposures, method: Method, shifts: Array, pilot: PatchFit | None) -> Wavefronts:
    start = _unaberrated(exposures, method, shifts)
    if pilot:
        # Correlation takes part of a coma for motion, and the pilot has found how much.
        modes = start.modes + pilot.coefficients - _unaberrated(exposures, method, pilot.shifts).modes
        return Wavefronts(modes, pilot.gusts / exposures.variance_scales.mean(), pilot.aberrations)
    if not exposures.has_diversity:
        # In focus the sign of the even modes does not show, so at zero their gradient vanishes.
        kick = np.random.default_rng([method.seed, 2]).standard_normal(start.modes.shape)
        spread = np.sqrt(np.outer(_prior_variance_scales(exposures), method.basis.variances))
        start.modes[:, 2:] = (_KICK * kick * spread)[:, 2:]
    return start


def _fitting_model(exposures: Exposures, method: Method, cutouts: Cutouts) -> PatchModel:
    # Where single frames are noise at the highest frequencies, leaving those out makes every grid smaller.
    band = Band(method.patch, exposures.cutoff, PASSBAND if cutouts.signal_at(_SHORT_BAND) > 1 else _SHORT_BAND)
    samples = _pupil_samples(len(method.basis), _prior_variance_scales(exposures), exposures.largest_defocus)
    transfer = transfer_for(
        method.basis, band, len(exposures.cubes), band.width if method.kind.in_fit.needs_fine_pupil else samples
    )
    return PatchModel(cutouts, transfer, tail_for_fit(exposures, method, transfer))


def quadratic_excess(differences: Array) -> float:
    """From the variance of each mode's difference between patches: that of `QUADRATIC` beyond the fits' own noise."""
    if len(differences) < 3 * QUADRATIC.stop:
        return 0.0
    return float(differences[QUADRATIC].mean() - differences[2 * len(differences) // 3 :].mean())


def solve_object(exposures: Exposures, method: Method, fit: PatchFit, frames: Array | None = None) -> PatchModel:
    """An object from all its frames or from these, through the fitted wavefronts, on a canvas."""
    frames = np.arange(len(exposures.instants)) if frames is None else frames
    band = Band(canvas_size(method), exposures.cutoff)
    own = exposures.instants[frames]
    scale = exposures.phase_scale
    channels = len(exposures.cubes)
    transfer = transfer_for(method.basis, band, channels, band.width)
    tail = tail_for_object(exposures, method, transfer, frames, gusts=fit.gusts[own] * scale**2)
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


def _pupil_samples(modes: int, variance_scales: Array, defocus: float) -> float:
    """The field, in λ/D, that holds the PSF of the fitted modes: as many samples must span the pupil."""
    seeing = np.mean(variance_scales) ** (3 / 5)
    blur = 8 * np.sqrt(3) / np.pi * defocus
    return float(np.ceil(max(32, 4 * np.sqrt(modes), blur + 2.2 * seeing)))
