"""What the fitted wavefronts say of the sky and of the adaptive optics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.result import QUADRATIC, PatchFit, quadratic_excess
from sd_plugin.optics.mode_statistics import mode_statistics
from sd_plugin.optics.pupil import Pupil
from sd_plugin.support.arrays import Array

#: Two layers that stand for all high turbulence in equal parts: the distance in metres, and the wind over the ground's.
HIGH_LAYERS = ((3e3, 1.3), (10e3, 2.0))
#: In m/s, for frames that do not show it.
USUAL_WIND = 9.0
#: Seconds in which no wind smears a wavefront.
INSTANT = 0.002

_MAP = 32  # samples across the pupil and modes, for the wavefronts' cross-correlation
_MAPPED_MODES = 44  # samples across the pupil and modes, for the wavefronts' cross-correlation
_GALE = 30.0  # m/s
_CLEAR_PEAK = 4.0  # standard errors
_SPOT = 0.22  # of a patch: the rms radius of the part that its wavefront stands for
_LOW = np.arange(5, 14)  # the modes from coma on, which every fit finds well
_LEAST_HIGH = 0.04  # the fits' own noise looks like this much high turbulence
_USUAL_HIGH = 0.28
_TRUST = 0.55
_UNSEEN = (
    5.0  # a fit in focus may follow as little as a fifth of the variance by which defocus differs from the pilot's
)
_UNSENSED = 0.33  # of a high layer's low modes differs from the wavefront sensor's mean over its field
_FROM_TAIL = 0.015  # of a low mode's free variance is fitted even where the mode is absent


@dataclass(frozen=True, eq=False)
class Conditions:
    """The sky and the telescope during a burst.

    Attributes
    ----------
    wind : float or None
        At the ground in m/s, if the frames show it.
    high : float
        The share of r0^(−5/3) that is in `HIGH_LAYERS`.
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
    mean = np.mean([fit.coefficients for fit in fits], axis=0)
    wind = _wind(exposures, method, fits)
    sweep = exposures.exposure * (USUAL_WIND if wind is None else wind) / method.diameter
    power = shared_power(fits, exposures.variance_scales, method) / mode_statistics(method.basis).kept_along(sweep)
    low = _low_modes(exposures, method)
    high = _high_share(exposures, method, fits)
    first = float(np.sqrt(np.clip(power[low].mean() - _FROM_TAIL - _UNSENSED * high, 0.1**2, 1))) if len(low) else 0.5
    static = mean.mean(axis=0) * (np.arange(len(method.basis)) >= 2) * (len(mean) > 3)
    gusts = np.mean([fit.gusts for fit in fits], axis=0)
    return Conditions(wind, high, first, static, gusts, _strain(fits, method.patch))


def signed_modes(exposures: Exposures, method: Method) -> Array:
    """True for the modes beyond tilt that the frames show with their sign. In focus, those are the odd ones."""
    signed = (method.basis.orders % 2 == 1) | exposures.has_diversity
    return np.asarray(signed & (np.arange(len(method.basis)) >= 2))


def shared_power(fits: Sequence[PatchFit], variance_scales: Array, method: Method) -> Array:
    """Each mode's covariance between patches and their pilots, over the variance that free turbulence gives it.

    Unlike a variance, it has little of the fits' own noise. A lone patch is compared with itself.
    """
    pairs = [(fit, fit.pilot) for fit in fits if fit.pilot] or [(fit, fit) for fit in fits]
    total = np.zeros(len(method.basis))
    for pair in pairs:
        one, other = (each.coefficients - each.coefficients.mean(axis=0) * (len(variance_scales) > 3) for each in pair)
        total += np.mean(one * other / variance_scales[:, None], axis=0)
    return np.asarray(total / len(pairs) / method.basis.variances)


def _low_modes(exposures: Exposures, method: Method) -> Array:
    return np.intersect1d(_LOW, np.flatnonzero(signed_modes(exposures, method)))


def _wind(exposures: Exposures, method: Method, fits: Sequence[PatchFit]) -> float | None:
    """From the shift that best turns each wavefront into the next."""
    steps = np.diff([] if exposures.times is None else exposures.times)
    used = np.flatnonzero(signed_modes(exposures, method)[:_MAPPED_MODES])
    if len(steps) < 8 or len(used) < 4 or (cadence := np.median(steps)) <= 0 or exposures.exposure < INSTANT:
        return None
    whitened = np.mean([fit.coefficients[:, used] for fit in fits], axis=0)
    whitened = (whitened - whitened.mean(axis=0)) / (whitened.std(axis=0) + 1e-9)
    whitened /= np.sqrt(np.mean(whitened**2, axis=1, keepdims=True)) + 1e-9
    follows = np.abs(steps / cadence - 1) < 0.2
    seen = whitened[1:][follows].T @ whitened[:-1][follows] / np.sqrt(max(follows.sum(), 1))

    maps = method.basis.sample(_MAP)[used] * Pupil(_MAP, method.basis.obscuration).amplitude.astype(np.float32)
    spectra = scipy.fft.rfft2(maps, (2 * _MAP,) * 2)
    due = np.fft.fftshift(scipy.fft.irfft2(spectra[:, None] * spectra.conj()), axes=(2, 3))
    due[np.diag_indices(len(used))] -= np.trace(due) / len(used)  # errors of the fit last, and must not pass for calm
    distance = np.hypot(*np.mgrid[-_MAP:_MAP, -_MAP:_MAP]) / _MAP
    score = (
        np.tensordot(seen, due, 2)
        / (np.linalg.norm(due, axis=(0, 1)) + 1e-9)
        * (distance > 0)
        * (distance < min(0.8, _GALE * cadence / method.diameter))
    )
    return float(distance.flat[score.argmax()] * method.diameter / cadence) if score.max() > _CLEAR_PEAK else None


def _high_share(exposures: Exposures, method: Method, fits: Sequence[PatchFit]) -> float:
    """From how much tilt and the low modes differ between patches and their pilots."""
    statistics = mode_statistics(method.basis)
    levers = [far * method.pixel / method.diameter for far, _ in HIGH_LAYERS]
    seen, due = np.zeros((2, len(method.basis)))
    tilt = method.basis.tilt_per_pixel(exposures.cutoff)
    for fit in fits:
        if fit.pilot and (distance := math.dist(fit.corner, fit.pilot.corner)) > method.patch / 4:
            spots = [(_SPOT * method.patch * lever, distance * lever) for lever in levers]
            apart = [2 * (statistics.covariance(spot) - statistics.covariance(spot, shift)) for spot, shift in spots]
            due += np.mean(exposures.variance_scales) * method.basis.variances * np.mean(apart, axis=0)
            seen += np.var(fit.wavefronts(tilt) - fit.pilot.wavefronts(tilt), axis=0)
    if not due.any():
        return 0.0
    # Tilt is measured best, but a warp without the other modes is not from turbulence.
    share = min(seen[:2].sum() / due[:2].sum(), _UNSEEN * quadratic_excess(seen) / due[QUADRATIC].mean(), 0.9)
    # Tilt differs as the square of the layers' height, which is not known, so the usual share has a say too.
    return float(_USUAL_HIGH * (share / _USUAL_HIGH) ** _TRUST) if share > _LEAST_HIGH else 0.0


def _strain(fits: Sequence[PatchFit], patch: int) -> float:
    slopes = [
        np.mean((fit.pilot.shifts - fit.shifts) ** 2) / distance**2
        for fit in fits
        if fit.pilot and patch / 4 < (distance := math.dist(fit.pilot.corner, fit.corner)) < patch
    ]
    return float(np.sqrt(np.median(slopes))) if slopes else 0.0
