"""What the fitted wavefronts say of the sky and of the adaptive optics."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.spatial.distance import pdist

from sd_plugin.field.exposures import Exposures
from sd_plugin.field.patches import PatchGrid
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.selfcal.low_modes import LowModes
from sd_plugin.optics.pupil import Pupil
from sd_plugin.seeing.settings import AO, HIGH, WIND
from sd_plugin.seeing.usual_sky import high_layers
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import NEGLIGIBLE


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditions:
    """The sky and the telescope during a burst.

    Attributes
    ----------
    wind : float or None
        At the ground in m/s, if the frames show it.
    high : float
        The share of r0^(−5/3) that is in high layers.
    lock_point : numpy.ndarray
        The row and column at which the adaptive optics looks.
    first_residual : float
        The fraction of the low modes' amplitude that the adaptive optics leaves.
    static : numpy.ndarray
        Each mode's mean in radians.
    gusts : numpy.ndarray
        By how much each frame's (D/r0)^(5/3) exceeds what its r0 says.
    strain : float
        How much the image motion differs across the field, rms, in pixels for each pixel.
    """

    wind: float | None
    high: float
    lock_point: Array
    first_residual: float
    static: Array
    gusts: Array
    strain: float


def measure_conditions(exposures: Exposures, method: Method, fits: Sequence[PatchFit], grid: PatchGrid) -> Conditions:
    """From the patches of a grid that have been fitted."""
    middles = np.array([grid.middle(fit.corner) for fit in fits])
    known = Conditions(
        wind=_wind(exposures, method, fits),
        high=0.0,
        lock_point=np.divide(grid.shape, 2),
        first_residual=AO.usual_first_residual,
        static=_static(fits),
        gusts=np.mean([fit.gusts for fit in fits], axis=0),
        strain=_strain(fits, middles, method.patch),
    )
    numbers = np.intersect1d(AO.low_modes, np.flatnonzero(signed_modes(exposures, method)))
    if not len(numbers):
        return known
    low = LowModes(
        numbers=numbers,
        coefficients=np.array([_relative(fit, exposures.variance_scales, method)[:, numbers] for fit in fits]),
        middles=middles,
        high=high_layers(exposures, method, known.wind),
        found=1 if exposures.has_diversity else HIGH.found_in_focus,
    )
    high = low.high_share()
    lock_point = low.lock_point(high, grid.shape) if high and method.ao_modes > numbers[0] else known.lock_point
    return replace(known, high=high, lock_point=lock_point, first_residual=low.residual(high, lock_point))


def _relative(fit: PatchFit, variance_scales: Array, method: Method) -> Array:
    """Each over its rms in free turbulence, and without the mean wavefront if the frames are enough to tell it."""
    coefficients = fit.coefficients
    if len(coefficients) >= AO.fewest_frames_for_static:
        coefficients = coefficients - coefficients.mean(axis=0)
    return np.asarray(coefficients / np.sqrt(np.outer(variance_scales, method.basis.variances)))


def fitted_power(fits: Sequence[PatchFit], variance_scales: Array, method: Method) -> Array:
    """Each mode's variance in these patches, over the variance that free turbulence gives it."""
    return np.asarray(np.mean([_relative(fit, variance_scales, method) ** 2 for fit in fits], axis=(0, 1)))


def signed_modes(exposures: Exposures, method: Method) -> Array:
    """True for the modes beyond tilt that the frames show with their sign. In focus, those are the odd ones."""
    beyond_tilt = np.arange(len(method.basis)) >= 2
    if exposures.has_diversity:
        return beyond_tilt
    return np.asarray(beyond_tilt & (method.basis.orders % 2 == 1))


def _static(fits: Sequence[PatchFit]) -> Array:
    """The mean wavefront beyond tilt, if the frames are enough to tell it."""
    by_frame = np.mean([fit.coefficients for fit in fits], axis=0)
    static = np.zeros(by_frame.shape[1])
    if len(by_frame) >= AO.fewest_frames_for_static:
        static[2:] = by_frame.mean(axis=0)[2:]
    return static


def _wind(exposures: Exposures, method: Method, fits: Sequence[PatchFit]) -> float | None:
    """From the shift that best turns each wavefront into the next."""
    steps = np.diff([] if exposures.times is None else exposures.times)
    used = np.flatnonzero(signed_modes(exposures, method)[: WIND.most_modes])
    if len(steps) < WIND.fewest_steps or len(used) < WIND.fewest_modes or exposures.exposure < WIND.instant:
        return None
    cadence = np.median(steps)
    if cadence <= 0:
        return None
    coefficients = np.mean([fit.coefficients[:, used] for fit in fits], axis=0)
    seen = _lagged_correlation(coefficients, follows=np.abs(steps / cadence - 1) < WIND.cadence_tolerance)
    due, distance = _shifted_correlation(method, used)
    possible = (distance > 0) & (distance < min(WIND.longest_shift, WIND.fastest * cadence / method.diameter))
    score = np.where(possible, np.tensordot(seen, due, 2) / (np.linalg.norm(due, axis=(0, 1)) + NEGLIGIBLE), 0)
    if score.max() > WIND.least_peak:
        return float(distance.flat[score.argmax()] * method.diameter / cadence)
    return None


def _lagged_correlation(coefficients: Array, follows: Array) -> Array:
    """In standard errors: how each mode goes with each one of the frame before, where it `follows` that directly."""
    whitened = (coefficients - coefficients.mean(axis=0)) / (coefficients.std(axis=0) + NEGLIGIBLE)
    whitened /= np.sqrt(np.mean(whitened**2, axis=1, keepdims=True)) + NEGLIGIBLE
    return np.asarray(whitened[1:][follows].T @ whitened[:-1][follows] / np.sqrt(max(follows.sum(), 1)))


def _shifted_correlation(method: Method, used: Array) -> tuple[Array, Array]:
    """How each of these modes goes with each other one at every shift, and that shift's length in diameters."""
    side = WIND.pupil_samples
    maps = method.basis.sample(side)[used] * Pupil(side, method.basis.obscuration).amplitude.astype(np.float32)
    spectra = scipy.fft.rfft2(maps, (2 * side, 2 * side))
    due = np.fft.fftshift(scipy.fft.irfft2(spectra[:, None] * spectra.conj()), axes=(2, 3))
    due[np.diag_indices(len(used))] -= np.trace(due) / len(used)  # errors of the fit last, and must not pass for calm
    return due, np.hypot(*np.mgrid[-side:side, -side:side]) / side


def _strain(fits: Sequence[PatchFit], middles: Array, patch: int) -> float:
    """From the motion of patches against each other, where they overlap."""
    distances = pdist(middles)
    near = (distances > HIGH.least_separation * patch) & (distances < patch)
    shifts = np.array([fit.shifts.ravel() for fit in fits])
    slopes = pdist(shifts, "sqeuclidean")[near] / shifts.shape[1] / distances[near] ** 2
    return float(np.sqrt(np.median(slopes))) if near.any() else 0.0
