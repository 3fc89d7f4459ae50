"""The wavefronts that a field shares: those of the ground layer and of the optics.

They are fitted to a few patches at once, the *pilots*, which also show how much each patch has of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from sd_plugin.field.exposures import Exposures
from sd_plugin.field.patches import PatchGrid, spread_evenly, well_lit
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.canvas import CanvasOptics
from sd_plugin.mfbd.patch.fit import fit_wavefronts
from sd_plugin.mfbd.patch.model import Wavefronts
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.patch.scatter import Scatter, measure_scatter
from sd_plugin.mfbd.patch.start import first_guess, kolmogorov_prior, prior_variance_scales, with_tilt
from sd_plugin.mfbd.patch.tracked import TrackedPatch, metric_of, shows_wavefronts
from sd_plugin.mfbd.settings.fit import SCHEDULE, SHARING
from sd_plugin.restoring.engine import Field


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedWavefronts:
    """What every patch of a field starts from.

    Attributes
    ----------
    wavefronts : Wavefronts
        Their tilt is what correlation misses of the motion: it takes part of a coma for a shift.
    pilots : list of PatchFit
        The patches that they were fitted to.
    scatter : Scatter or None
        How far a patch lies from them, unless there is only one.
    warp : float
        How far patches that are a side or more apart move against each other, in λ/D rms.
    optics : CanvasOptics or None
        Their transfer functions, where the patches take them as they are.
    """

    wavefronts: Wavefronts
    pilots: list[PatchFit]
    scatter: Scatter | None
    warp: float
    optics: CanvasOptics | None

    @property
    def each_is_fitted(self) -> bool:
        """Whether the field has several patches, and each gets a fit of its own."""
        return self.scatter is not None and self.optics is None

    @property
    def isoplanatic(self) -> bool:
        """Whether the pilots show the same seeing, and even move alike."""
        return self.warp < SHARING.least_warp and self.optics is not None

    @property
    def anisoplanatic(self) -> bool:
        """Whether the seeing differs from patch to patch."""
        return self.warp > SHARING.least_warp and self.optics is None


def share_wavefronts(field: Field, method: Method) -> SharedWavefronts | None:
    """The wavefronts of well-lit, calm pilots from all over a field. None if nothing shows them."""
    exposures = field.wide
    shares = PatchGrid(exposures.shape, method.patch).lit_shares(field.lit & ~field.changing)
    count = _pilot_count(exposures, len(shares))
    while shares:
        brightest = sorted(shares, key=shares.__getitem__)[-min(SHARING.pilot_limits) :]
        corners = spread_evenly(sorted({*well_lit(shares), *brightest}), count)
        blank = [corner for corner in corners if not shows_wavefronts(exposures, corner, method.patch, field.shifts)]
        if not blank:
            return fit_shared([TrackedPatch.follow(field, corner) for corner in corners], method)
        shares = {corner: share for corner, share in shares.items() if corner not in blank}
    return None


def _pilot_count(exposures: Exposures, patches: int) -> int:
    images = len(exposures.variance_scales) * len(exposures.cubes)
    for_field = np.clip(patches // SHARING.patches_per_pilot, *SHARING.pilot_limits)
    return max(int(for_field), math.ceil(SHARING.enough_images / images))


def fit_shared(pilots: Sequence[TrackedPatch], method: Method) -> SharedWavefronts:
    """Fit one set of wavefronts to these patches of a burst, from scratch."""
    exposures = pilots[0].exposures
    tilt = method.basis.tilt_per_pixel(exposures.cutoff)
    prior = kolmogorov_prior(exposures, method)
    start = first_guess(exposures, method)
    metric = metric_of(pilots, method)
    starts = [with_tilt(start, pilot.shifts, tilt) for pilot in pilots]
    slow = len(exposures.variance_scales) < SCHEDULE.few_frames or not exposures.has_diversity
    solution = fit_wavefronts(metric, starts, SCHEDULE.shared + SCHEDULE.further * slow, prior)
    moved = np.mean([point.modes - own.modes for point, own in zip(solution.points, starts, strict=True)], axis=0)
    found = zip(pilots, solution.points, solution.misfits, strict=True)
    fits = [pilot.result(method, point, misfits) for pilot, point, misfits in found]
    wavefronts = solution.points[0]._replace(modes=start.modes + moved)
    scatter = measure_scatter(metric, solution, prior) if len(pilots) > 1 else None
    pays = scatter is not None and _own_fit_pays(scatter, exposures, method)
    return SharedWavefronts(
        wavefronts=wavefronts,
        pilots=fits,
        scatter=scatter,
        optics=CanvasOptics.of(exposures, method, wavefronts) if scatter and not pays else None,
        warp=_warp(fits, method.patch, tilt) * exposures.cutoff,
    )


def _own_fit_pays(scatter: Scatter, exposures: Exposures, method: Method) -> bool:
    """In destretched frames it gains nothing in focus, and with a pair only if the shared wavefronts are far off."""
    if scatter.is_slight or not exposures.originals:
        return not scatter.is_slight
    own_variance = scatter.variance * prior_variance_scales(exposures).mean() * method.basis.variances[2:].sum()
    return exposures.has_diversity and bool(own_variance > SHARING.least_own_variance)


def _warp(pilots: Sequence[PatchFit], size: int, tilt_per_pixel: float) -> float:
    """In pixels."""
    if len(pilots) == 1:
        return 0.0
    shifts = np.array([pilot.wavefronts(tilt_per_pixel)[:, :2].ravel() for pilot in pilots]) / tilt_per_pixel
    apart = np.clip(pdist([pilot.corner for pilot in pilots]) / size, SHARING.least_separation, 1)
    return float(np.median(pdist(shifts) / np.sqrt(shifts.shape[1]) / apart))
