"""One patch, from its frames to its wavefronts and objects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sd_plugin.arrays import Array
from sd_plugin.mfbd.exposures import Exposures, Method
from sd_plugin.mfbd.fourier.band import PASSBAND, Band
from sd_plugin.mfbd.fourier.plans import fast_size
from sd_plugin.mfbd.fourier.transfer import transfer_for
from sd_plugin.mfbd.halo import tail_model
from sd_plugin.mfbd.patch.cutouts import Cutouts
from sd_plugin.mfbd.patch.fit import fit_wavefronts
from sd_plugin.mfbd.patch.model import PatchModel
from sd_plugin.mfbd.patch.motion import track

_FALL = 0.2  # of the patch, over which the window falls at each side
_KICK = 0.2  # of the modes' rms without adaptive optics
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
    """

    corner: tuple[int, int]
    shifts: Array
    coefficients: Array
    misfits: list[float]

    @property
    def offsets(self) -> Array:
        """How many whole rows and columns each frame's cut-out is moved."""
        return np.asarray(np.rint(self.shifts), dtype=int)


def restore_patch(
    objects: Sequence[Exposures], method: Method, corner: tuple[int, int], shifts: Array
) -> tuple[PatchFit, list[Array]]:
    """Fit the wavefronts to the first object, and restore each object through them."""
    fit = fit_patch(objects[0], method, corner, shifts)
    images = []
    for exposures in objects:
        image = solve_object(exposures, method, fit).image()
        margin = (len(image) - method.patch) // 2
        images.append(image[margin:-margin, margin:-margin].copy())
    return fit, images


def fit_patch(exposures: Exposures, method: Method, corner: tuple[int, int], shifts: Array) -> PatchFit:
    """The wavefronts of one patch; `shifts` is the whole field's motion in pixels."""
    size, basis, strengths = method.patch, method.basis, np.maximum(exposures.strengths, _WEAKEST_PRIOR)
    cutouts = Cutouts(exposures, corner + np.rint(shifts).astype(int), size, _FALL * size)
    fitted = cutouts.has_structure() and len(strengths) * len(exposures.cubes) > 1
    if fitted:
        shifts = track(exposures.cubes[0], corner, size, shifts, exposures.cutoff)
    offsets, tilt = np.rint(shifts).astype(int), basis.tilt_per_pixel(exposures.cutoff)
    start = np.zeros((len(strengths), len(basis)))
    if fitted and not any(exposures.defocus):
        # In focus the sign of the even modes does not show, so at zero their gradient vanishes.
        kick = np.random.default_rng([method.seed, 2]).standard_normal(start.shape)
        start += _KICK * kick * np.sqrt(np.outer(strengths, basis.variances))
    start[:, :2] = tilt * (shifts - offsets)[:, ::-1]
    if not fitted:
        return PatchFit(corner, shifts, start, [])

    cutouts = Cutouts(exposures, corner + offsets, size, _FALL * size)
    # Where single frames are noise at the highest frequencies, leaving those out makes every grid smaller.
    band = Band(size, exposures.cutoff, PASSBAND if cutouts.signal_at(_SHORT_BAND) > 1 else _SHORT_BAND)
    samples = band.width if method.kind == "random" else _pupil_samples(len(basis), strengths, exposures.defocus)
    transfer = transfer_for(basis, band, exposures.defocus, samples)
    model = PatchModel(cutouts, transfer, tail_model(exposures, method, transfer, fitting=True))
    coefficients, misfits = fit_wavefronts(model, start, strengths, basis.variances)
    coefficients[:, :2] -= np.mean(coefficients[:, :2] + tilt * offsets[:, ::-1], axis=0)
    return PatchFit(corner, shifts, coefficients, misfits)


def solve_object(exposures: Exposures, method: Method, fit: PatchFit) -> PatchModel:
    """An object through the fitted wavefronts, on a canvas wide enough to keep the window off the patch."""
    band = Band(canvas_size(method), exposures.cutoff)
    margin = (band.size - method.patch) // 2
    transfer = transfer_for(method.basis, band, exposures.defocus, band.width)
    corners = fit.offsets[exposures.instants] + fit.corner - margin
    cutouts = Cutouts(exposures, corners, band.size, max(margin, 0.1 * band.size))
    model = PatchModel(cutouts, transfer, tail_model(exposures, method, transfer, fitting=False))
    model.update(fit.coefficients[exposures.instants] * exposures.phase_scale)
    model.reweight()
    # Where the noise is low, false edges are the largest error at high frequencies, and fade only slowly.
    for _ in range(_MOST_REFILLS):
        model.refill()
        if model.reweight() > 0.93:
            break
    return model


def canvas_size(method: Method) -> int:
    """The side in pixels on which a patch's object is solved for."""
    return fast_size(method.patch + 2 * np.clip(method.patch // 8, 8, 24))


def _pupil_samples(modes: int, strengths: Array, defocus: tuple[float, ...]) -> float:
    """The field, in λ/D, that holds the PSF of the fitted modes: as many samples must span the pupil."""
    seeing = np.mean(strengths) ** (3 / 5)
    blur = 8 * np.sqrt(3) / np.pi * np.abs(defocus).max()
    return float(np.ceil(max(32, 4 * np.sqrt(modes), blur + 2.2 * seeing)))
