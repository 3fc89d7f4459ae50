"""r0 from the frames themselves.

Modes that the adaptive optics leaves alone have the variances of Kolmogorov turbulence. Some of them are
fitted, and their variance is compared with what the same fit finds in twins of known r0. Where the fit
does not recover them and there is no adaptive optics, the spectral ratio takes over.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.selfcal.conditions import fitted_power
from sd_plugin.mfbd.selfcal.lone_patches import central_patches, central_twin, fit_alone
from sd_plugin.mfbd.selfcal.spectral_ratio import ratio_error, variance_scale_by_ratio
from sd_plugin.mfbd.selfcal.trial import Trial, mean_misfit, run_trials
from sd_plugin.mfbd.selfcal.twin import Twin
from sd_plugin.mfbd.settings.r0 import ESTIMATE, RATIO
from sd_plugin.mfbd.tail_kinds import MEAN
from sd_plugin.motion.tracking import field_motion
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.tail import Tail
from sd_plugin.seeing.settings import HIGH
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY
from sd_plugin.support.workers import Workers


@dataclass(frozen=True, kw_only=True)
class R0Estimate:
    """An estimate, and the signs of how far it can be trusted.

    Attributes
    ----------
    variance_scale : float
        (D/r0)^(5/3) at the frames' wavelength, over the whole burst.
    error : float
        The relative standard error of r0, if the seeing is isoplanatic.
    fidelity : float or None
        The correlation of the fitted modes with the true ones, in the twins. None if the spectral ratio was used.
    coherence : float or None
        Their correlation between neighbouring patches, in the burst.
    excess : float
        The burst's misfit over the twins'.
    """

    variance_scale: float
    error: float
    fidelity: float | None
    coherence: float | None
    excess: float


def modes_needed(ao_modes: int) -> int:
    """How many modes an estimate fits. The last of them only keep the tail off the gauges."""
    return int(ESTIMATE.modes_ratio * _gauges(ao_modes).stop)


def estimate_r0(exposures: Exposures, usual: Method, workers: Workers) -> R0Estimate | None:
    """Improve on the first guess in ``exposures.variance_scales``. None if the field has no structure."""
    method = _gauging_method(usual)
    gauges = _gauges(method.ao_modes)
    burst = exposures.every(math.ceil(len(exposures.variance_scales) / ESTIMATE.most_frames))
    frames = len(burst.variance_scales)
    shifts = field_motion(burst.cubes[0], burst.cutoff)
    corners = central_patches(burst, method.patch, shifts)
    if not corners or frames * len(burst.cubes) == 1:
        return None

    variance_scale = float(np.mean(exposures.variance_scales))
    recovery = 1.0
    for attempt in range(ESTIMATE.most_passes):
        burst = replace(burst, variance_scales=np.full(frames, variance_scale))
        fits = list(workers.map(fit_alone, [(burst, method, corner, shifts) for corner in corners], "estimating r0"))
        twin, trials, ratio, fidelity, recovery = _compare_with_twins(burst, method, fits, recovery, workers)
        # Only the share fidelity² of the fitted variance is the burst's own. The rest follows the guess.
        own_share = max(fidelity**2, ESTIMATE.least_own_share)
        variance_scale *= float(np.clip(ratio ** (1 / own_share), *ESTIMATE.step_limits))
        if attempt and abs(ratio - 1) < ESTIMATE.tolerance:
            break

    draws = (gauges.stop - gauges.start) / (1 / frames + 1 / (ESTIMATE.twins * len(twin.variance_scales)))
    by_gauges = R0Estimate(
        variance_scale=variance_scale,
        error=_gauge_error(draws, ratio, fidelity),
        fidelity=fidelity,
        coherence=_coherence(fits, method, gauges, burst.has_diversity),
        excess=_excess(fits, trials),
    )
    gauges_fail = fidelity < ESTIMATE.least_fidelity or by_gauges.error > RATIO.takeover * ratio_error(frames)
    if gauges_fail and not _is_behind_ao(method) and frames >= RATIO.fewest_frames:
        return R0Estimate(
            variance_scale=variance_scale_by_ratio(burst, method, fits, twin),
            error=ratio_error(frames),
            fidelity=None,
            coherence=None,
            excess=by_gauges.excess,
        )
    return by_gauges


class _Comparison(NamedTuple):
    """The burst's variance in the gauges over its twins'; and the twins' `R0Estimate.fidelity` and `_recovered`."""

    twin: Twin
    trials: list[Trial]
    ratio: float
    fidelity: float
    recovery: float


def _compare_with_twins(
    burst: Exposures, method: Method, fits: Sequence[PatchFit], recovery: float, workers: Workers
) -> _Comparison:
    """At the burst's present r0, and with the `recovery` that the last twins showed."""
    gauges = _gauges(method.ao_modes)
    power = fitted_power(fits, burst.variance_scales, method)
    # The fit shrinks the corrected modes, and a twin that copied them so would be easier than its burst.
    residuals = _residuals(power / recovery, method.ao_modes) if _is_behind_ao(method) else np.ones(len(power))
    twin = central_twin(burst, method, fits, residuals)
    tasks = [(twin, method, number) for number in range(ESTIMATE.twins)]
    trials = [sky[0] for sky in workers.map(run_trials, tasks, "estimating r0")]
    if _is_behind_ao(method):
        recovery = float(np.clip(_recovered(trials, method, slice(2, gauges.start)), ESTIMATE.least_recovery, 1))
    twins_power = fitted_power([trial.fit for trial in trials], twin.variance_scales, method)
    ratio = power[gauges].mean() / (twins_power[gauges].mean() + TINY)
    likeness = [_likeness(each.true, each.fit.coefficients, method, gauges, burst.has_diversity) for each in trials]
    return _Comparison(twin, trials, ratio, float(np.mean(likeness)), recovery)


def _is_behind_ao(method: Method) -> bool:
    return method.ao_modes > 2


def _gauging_method(usual: Method) -> Method:
    """The usual one with enough modes to fit the gauges, and with the tail's mean alone."""
    count = modes_needed(usual.ao_modes)
    obscuration = usual.basis.obscuration
    return replace(usual, basis=kl_basis(count, obscuration), tail=Tail(count, obscuration), kind=MEAN)


def _residuals(power: Array, ao_modes: int) -> Array:
    """The fraction of each mode's amplitude that is left: a line through the corrected modes' `power` beyond tilt."""
    slope, first = np.polyfit(np.arange(2, ao_modes), np.sqrt(power[2:ao_modes]), 1)
    residuals = np.ones(len(power))
    residuals[:ao_modes] = np.clip(first + slope * np.arange(ao_modes), ESTIMATE.least_residual, 1)
    return residuals


def _gauge_error(draws: float, ratio: float, fidelity: float) -> float:
    """The relative error of r0, which goes as the gauges' variance to the power −3/5.

    That variance rests on so many Gaussian `draws`, and was last `ratio` times the twins'.
    """
    variance_error = np.sqrt(2 / draws + (ratio - 1) ** 2 + ESTIMATE.least_variance_error**2)
    return float(3 / 5 * variance_error / max(fidelity, ESTIMATE.fidelity_floor) ** 2)


def _gauges(ao_modes: int) -> slice:
    first = max(ao_modes, 2)
    return slice(first, first + max(ESTIMATE.fewest_gauges, first // ESTIMATE.modes_per_gauge))


def _recovered(trials: Sequence[Trial], method: Method, modes: slice) -> float:
    """The twins' fitted variance in these modes over the true one."""
    found, true = (
        np.mean(np.square(each)[..., modes] / method.basis.variances[modes])
        for each in ([trial.fit.coefficients for trial in trials], [trial.true for trial in trials])
    )
    return float(found / (true + TINY))


def _likeness(first: Array, second: Array, method: Method, gauges: slice, signed: bool) -> float:
    """The correlation of two sets of wavefronts in the gauge modes."""
    products = first * second
    even = method.basis.orders % 2 == 0
    if not signed:  # in focus, each frame's even modes have an arbitrary sign
        products[:, even] *= np.sign(products[:, even].sum(axis=1, keepdims=True))
    norms = np.linalg.norm(first[:, gauges]) * np.linalg.norm(second[:, gauges])
    return float(products[:, gauges].sum() / (norms + TINY))


def _coherence(fits: Sequence[PatchFit], method: Method, gauges: slice, signed: bool) -> float | None:
    apart = [fit for fit in fits[1:] if math.dist(fit.corner, fits[0].corner) > HIGH.least_separation * method.patch]
    pairs = [_likeness(fits[0].coefficients, fit.coefficients, method, gauges, signed) for fit in apart]
    return float(np.mean(pairs)) if pairs else None


def _excess(fits: Sequence[PatchFit], trials: Sequence[Trial]) -> float:
    return float(np.mean([fit.misfits[-1] for fit in fits]) / max(mean_misfit(trials), ESTIMATE.least_misfit))
