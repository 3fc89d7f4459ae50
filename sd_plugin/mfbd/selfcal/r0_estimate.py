"""r0 from the frames themselves.

Modes that the adaptive optics leaves alone have the variances of Kolmogorov turbulence. Some of them are
fitted, and their variance is compared with what the same fit finds in twins of known variance_scale. Where the fit
does not recover them and there is no adaptive optics, the spectral ratio takes over.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sd_plugin.field.cutouts import Cutouts, cut
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.mosaic import patch_corners
from sd_plugin.field.motion import field_motion
from sd_plugin.mfbd import halo
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.canvas import solve_object
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.patch.solve import fit_patch
from sd_plugin.mfbd.selfcal.conditions import measure_conditions, shared_power
from sd_plugin.mfbd.selfcal.spectral_ratio import RATIO_ERROR, variance_scale_by_ratio
from sd_plugin.mfbd.selfcal.trial import Trial, run_trials
from sd_plugin.mfbd.selfcal.twin import Twin, scene_size
from sd_plugin.mfbd.tail_kinds import MEAN
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.tail import Tail
from sd_plugin.support.arrays import Array
from sd_plugin.support.workers import Workers

#: The least correlation of fitted and true modes at which their variance tells r0.
LEAST_FIDELITY = 0.5
_FRAMES_FOR_RATIO = 20
_PATCHES = 4
_TWINS = 2
_PASSES = 5
_MOST_FRAMES = 100
_GAUGES = 24  # the fewest uncorrected modes whose variance is measured


@dataclass(frozen=True)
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
    return 3 * int(_gauges(ao_modes).stop) // 2


def estimate_r0(exposures: Exposures, usual: Method, workers: Workers) -> R0Estimate | None:
    """Improve on the first guess in ``exposures.variance_scales``. None if the field has no structure."""
    count = modes_needed(usual.ao_modes)
    gauges = _gauges(usual.ao_modes)
    hole = usual.basis.obscuration
    method = replace(usual, basis=kl_basis(count, hole), tail=Tail(count, hole), kind=MEAN)
    burst = exposures.every(-(-len(exposures.variance_scales) // _MOST_FRAMES))
    patch = method.patch
    frames = len(burst.variance_scales)
    variance_scale = float(np.mean(exposures.variance_scales))
    shifts = field_motion(burst.cubes[0], burst.cutoff)
    if not (corners := _central_patches(burst, patch, shifts)) or frames * len(burst.cubes) == 1:
        return None

    signed = burst.has_diversity
    corrected = slice(2, gauges.start)
    shrinkage = 1.0
    for attempt in range(_PASSES):
        burst = replace(burst, variance_scales=np.full(frames, variance_scale))
        fits = list(workers.map(fit_patch, [(burst, method, corner, shifts) for corner in corners], "estimating r0"))
        canvas = solve_object(burst, method, fits[0]).image()
        size = scene_size(method, burst.cutoff)
        margin = (len(canvas) - patch) // 2
        sharp = halo.divide(canvas[margin:-margin, margin:-margin], halo.mean_halo(burst, method), burst.cutoff)
        conditions = measure_conditions(burst, method, [fits[0], *(replace(fit, pilot=fits[0]) for fit in fits[1:])])
        power = _power(fits, burst.variance_scales, method)
        residuals = np.ones(count)
        if method.ao_modes > 2:
            # The fit shrinks the corrected modes, and a twin that copied them so would be easier than its burst.
            slope, first = np.polyfit(np.arange(count)[corrected], np.sqrt(power[corrected] / shrinkage), 1)
            residuals[: gauges.start] = np.clip(first + slope * np.arange(gauges.start), 0.05, 1)
        start = (patch - size) // 2
        twin = Twin.of(burst, method, fits[0], [cut(sharp, start, start, size)], conditions, residuals)
        trials = [
            sky[0] for sky in workers.map(run_trials, [(twin, method, k) for k in range(_TWINS)], "estimating r0")
        ]
        if method.ao_modes > 2:
            shrinkage = float(np.clip(_recovered(trials, method, corrected), 0.5, 1))
        ratio = power[gauges].mean() / (
            _power([trial.fit for trial in trials], twin.variance_scales, method)[gauges].mean() + 1e-30
        )
        fidelity = np.mean([_likeness(trial.true, trial.fit.coefficients, method, gauges, signed) for trial in trials])
        # Only the share fidelity² of the fitted variance is the burst's own. The rest follows the guess.
        variance_scale *= float(np.clip(ratio ** (1 / max(fidelity**2, 0.6)), 0.2, 5))
        if attempt and abs(ratio - 1) < 0.05:
            break

    draws = (gauges.stop - gauges.start) / (1 / frames + 1 / (_TWINS * len(twin.variance_scales)))
    error = 3 / 5 * np.sqrt(2 / draws + (ratio - 1) ** 2 + 0.03**2) / max(float(fidelity), 0.1) ** 2
    by_ratio = RATIO_ERROR * np.sqrt(max(50 / frames, 1))
    if (fidelity < LEAST_FIDELITY or error > 2 * by_ratio) and method.ao_modes <= 2 and frames >= _FRAMES_FOR_RATIO:
        return R0Estimate(
            variance_scale_by_ratio(burst, method, fits, twin), by_ratio, None, None, _excess(fits, trials)
        )
    return R0Estimate(
        variance_scale, float(error), float(fidelity), _coherence(fits, method, gauges, signed), _excess(fits, trials)
    )


def _gauges(ao_modes: int) -> slice:
    first = max(ao_modes, 2)
    return slice(first, first + max(_GAUGES, first // 4))


def _central_patches(burst: Exposures, patch: int, shifts: Array) -> list[tuple[int, int]]:
    middle = [(side - patch) / 2 for side in burst.shape]
    chosen = []
    for corner in sorted(patch_corners(burst.shape, patch), key=lambda corner: math.dist(corner, middle)):
        if Cutouts(burst, corner + np.rint(shifts).astype(int), patch, 1).has_structure():
            chosen.append(corner)
        if len(chosen) == _PATCHES:
            break
    return chosen


def _power(fits: Sequence[PatchFit], variance_scales: Array, method: Method) -> Array:
    """Each fitted mode's variance over what free turbulence of these (D/r0)^(5/3) would give it."""
    return np.asarray(np.mean([shared_power([fit], variance_scales, method) for fit in fits], axis=0))


def _recovered(trials: Sequence[Trial], method: Method, modes: slice) -> float:
    """The twins' fitted variance in these modes over the true one."""
    found, true = (
        np.mean(np.square(each)[..., modes] / method.basis.variances[modes])
        for each in ([trial.fit.coefficients for trial in trials], [trial.true for trial in trials])
    )
    return float(found / (true + 1e-30))


def _likeness(first: Array, second: Array, method: Method, gauges: slice, signed: bool) -> float:
    """The correlation of two sets of wavefronts in the gauge modes."""
    products = first * second
    even = method.basis.orders % 2 == 0
    if not signed:  # in focus, each frame's even modes have an arbitrary sign
        products[:, even] *= np.sign(products[:, even].sum(axis=1, keepdims=True))
    norms = np.linalg.norm(first[:, gauges]) * np.linalg.norm(second[:, gauges])
    return float(products[:, gauges].sum() / (norms + 1e-30))


def _coherence(fits: Sequence[PatchFit], method: Method, gauges: slice, signed: bool) -> float | None:
    apart = [fit for fit in fits[1:] if math.dist(fit.corner, fits[0].corner) > method.patch / 4]
    pairs = [_likeness(fits[0].coefficients, fit.coefficients, method, gauges, signed) for fit in apart]
    return float(np.mean(pairs)) if pairs else None


def _excess(fits: Sequence[PatchFit], trials: Sequence[Trial]) -> float:
    simulated = np.mean([trial.fit.misfits[-1:] or [0] for trial in trials])
    return float(np.mean([fit.misfits[-1] for fit in fits]) / max(float(simulated), 0.01))
