"""What the fitted wavefronts say of the sky and of the adaptive optics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.result import QUADRATIC, PatchFit, quadratic_excess
from sd_plugin.mfbd.settings.conditions import AO, HIGH, WIND
from sd_plugin.optics.mode_statistics import mode_statistics
from sd_plugin.optics.pupil import Pupil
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
    first_residual: float
    static: Array
    gusts: Array
    strain: float


def measure_conditions(exposures: Exposures, method: Method, fits: Sequence[PatchFit]) -> Conditions:
    """From the patches that have been fitted."""
    wind = _wind(exposures, method, fits)
    high = _high_share(exposures, method, fits)
    return Conditions(
        wind=wind,
        high=high,
        first_residual=_first_residual(exposures, method, fits, wind=wind, high=high),
        static=_static(fits),
        gusts=np.mean([fit.gusts for fit in fits], axis=0),
        strain=_strain(fits, method.patch),
    )


def signed_modes(exposures: Exposures, method: Method) -> Array:
    """True for the modes beyond tilt that the frames show with their sign. In focus, those are the odd ones."""
    beyond_tilt = np.arange(len(method.basis)) >= 2
    if exposures.has_diversity:
        return beyond_tilt
    return np.asarray(beyond_tilt & (method.basis.orders % 2 == 1))


def shared_power(fits: Sequence[PatchFit], variance_scales: Array, method: Method) -> Array:
    """Each mode's covariance between patches and their pilots, over the variance that free turbulence gives it.

    Unlike a variance, it has little of the fits' own noise. A lone patch is compared with itself.
    """
    pairs = [(fit, fit.pilot) for fit in fits if fit.pilot] or [(fit, fit) for fit in fits]
    total = np.zeros(len(method.basis))
    for pair in pairs:
        one, other = (_varying_part(each.coefficients) for each in pair)
        total += np.mean(one * other / variance_scales[:, None], axis=0)
    return np.asarray(total / len(pairs) / method.basis.variances)


def _varying_part(coefficients: Array) -> Array:
    """Without the mean wavefront, if the frames are enough to tell it."""
    if len(coefficients) < AO.fewest_frames_for_static:
        return coefficients
    return np.asarray(coefficients - coefficients.mean(axis=0))


def _static(fits: Sequence[PatchFit]) -> Array:
    """The mean wavefront beyond tilt, if the frames are enough to tell it."""
    by_frame = np.mean([fit.coefficients for fit in fits], axis=0)
    static = np.zeros(by_frame.shape[1])
    if len(by_frame) >= AO.fewest_frames_for_static:
        static[2:] = by_frame.mean(axis=0)[2:]
    return static


def _first_residual(
    exposures: Exposures, method: Method, fits: Sequence[PatchFit], *, wind: float | None, high: float
) -> float:
    """From the low modes' variance, with the exposure's smear undone and the tail's and high layers' parts removed."""
    low = np.intersect1d(AO.low_modes, np.flatnonzero(signed_modes(exposures, method)))
    if not len(low):
        return AO.usual_first_residual
    sweep = exposures.exposure * (WIND.usual if wind is None else wind) / method.diameter
    power = shared_power(fits, exposures.variance_scales, method) / mode_statistics(method.basis).kept_along(sweep)
    variance = power[low].mean() - AO.variance_from_tail - AO.uncorrected_high_share * high
    return float(np.sqrt(np.clip(variance, AO.least_residual**2, 1)))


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


def _high_share(exposures: Exposures, method: Method, fits: Sequence[PatchFit]) -> float:
    """From how much tilt and the low modes differ between patches and their pilots."""
    seen, due = np.zeros((2, len(method.basis)))
    tilt = method.basis.tilt_per_pixel(exposures.cutoff)
    for fit in fits:
        if fit.pilot and (distance := math.dist(fit.corner, fit.pilot.corner)) > HIGH.least_separation * method.patch:
            due += np.mean(exposures.variance_scales) * method.basis.variances * _decorrelation(method, distance)
            seen += np.var(fit.wavefronts(tilt) - fit.pilot.wavefronts(tilt), axis=0)
    if not due.any():
        return 0.0
    # Tilt is measured best, but a warp without the other modes is not from turbulence.
    by_tilt = seen[:2].sum() / due[:2].sum()
    by_quadratic = HIGH.quadratic_shortfall * quadratic_excess(seen) / due[QUADRATIC].mean()
    share = min(by_tilt, by_quadratic, HIGH.most_share)
    if share > HIGH.least_share:
        return float(HIGH.usual_share * (share / HIGH.usual_share) ** HIGH.measured_weight)
    return 0.0


def _decorrelation(method: Method, distance: float) -> Array:
    """In high layers: the variance of each mode's difference between patches so many pixels apart, over its own."""
    statistics = mode_statistics(method.basis)
    by_layer = []
    for layer in HIGH.layers:
        lever = layer.distance * method.pixel / method.diameter  # diameters for each pixel
        spot = HIGH.patch_radius * method.patch * lever
        by_layer.append(2 * (statistics.covariance(spot) - statistics.covariance(spot, distance * lever)))
    return np.asarray(np.mean(by_layer, axis=0))


def _strain(fits: Sequence[PatchFit], patch: int) -> float:
    """From the motion of patches against their pilots, where the two overlap."""
    slopes = [
        np.mean((fit.pilot.shifts - fit.shifts) ** 2) / distance**2
        for fit in fits
        if fit.pilot and HIGH.least_separation * patch < (distance := math.dist(fit.pilot.corner, fit.corner)) < patch
    ]
    return float(np.sqrt(np.median(slopes))) if slopes else 0.0
