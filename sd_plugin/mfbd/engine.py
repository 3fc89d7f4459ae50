"""Multi-frame blind deconvolution with statistical diversity, as an engine.

References
----------
.. [1] Löfdahl, M. G. & Hillberg, T. (2022), "Multi-frame blind deconvolution and phase diversity with statistical
   inclusion of uncorrected high-order modes". arXiv:2205.13650
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sd_plugin.field.patches import PatchGrid
from sd_plugin.field.response import FREQUENCIES
from sd_plugin.mfbd import halo
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.own import fit_patch
from sd_plugin.mfbd.patch.canvas import solve_object
from sd_plugin.mfbd.patch.states import images_of, solve_states
from sd_plugin.mfbd.settings.fit import SHARING
from sd_plugin.mfbd.shared import SharedWavefronts, share_wavefronts
from sd_plugin.mfbd.tail_kinds import TailKind
from sd_plugin.mfbd.twins import response_of_fit
from sd_plugin.optics.sky import moments
from sd_plugin.optics.tail import Tail
from sd_plugin.restoring.engine import Engine, Field, Patch, PatchResult
from sd_plugin.seeing.conditions import STATIC_MODES
from sd_plugin.seeing.inference import Estimate, Skies
from sd_plugin.support.arrays import Array
from sd_plugin.support.workers import Workers

_STATIC_ERROR = 0.015  # rad² by which a fit may misjudge a static aberration, apart from chance


@dataclass(frozen=True, eq=False, kw_only=True)
class MFBDEngine(Engine):
    """Fits wavefronts to the wide band, and restores it and every other object through them.

    Attributes
    ----------
    tail, kind
        As in `Method`.
    quick : bool
        Whether it is for a quick look, which gets fewer patches and no twins.
    shared : SharedWavefronts or None
        Those that a field's patches share, once it is `prepared` and if anything shows them.
    """

    tail: Tail
    kind: TailKind
    quick: bool = False
    shared: SharedWavefronts | None = None

    @property
    def calibrated(self) -> bool:
        """The paper's methods are not."""
        return self.kind.self_calibrates

    @property
    def is_threaded(self) -> bool:
        """The paper's methods fit every patch, which keeps the interpreter busy."""
        return self.calibrated

    def prepared(self, field: Field) -> Self:
        """With the shared wavefronts."""
        return replace(self, shared=share_wavefronts(field, self._method(field)))

    def grid(self, field: Field) -> PatchGrid:
        """A patch's own wavefronts hold only near its middle, so the rim then needs middles too."""
        shape, patch, shared = field.wide.shape, field.model.patch, self.shared
        if self.quick or (shared and shared.isoplanatic):
            return PatchGrid(shape, patch, spacing=SHARING.wide_spacing)
        return PatchGrid(shape, patch, round(SHARING.overhang * patch) if shared and shared.anisoplanatic else 0)

    def restore(self, patch: Patch) -> PatchResult:
        """The record is the patch's `PatchFit`."""
        field = patch.field
        method = self._method(field)
        fit = fit_patch(field, method, patch.corner, self.shared)
        model = solve_object(field.wide, method, fit, known=self.shared.optics if self.shared else None)
        cameras = [images_of(model, model.band), *(solve_states(model, each, method, fit) for each in field.others)]
        return PatchResult(
            cameras[0].images[0],
            flag="ok" if fit.misfits else "no structure",
            columns={"MISFIT": fit.misfits[-1] if fit.misfits else 0.0},
            record=fit,
            cameras=cameras,
        )

    def stated_response(self, field: Field, frequency: Array) -> Array:
        """The patches leave the burst's mean halo in their object."""
        return np.asarray(np.interp(frequency, FREQUENCIES, halo.mean_halo(field.wide, self._method(field))))

    def narrowed(self, skies: Skies) -> Skies:
        """With phase diversity, the wavefronts' mean over the frames shows the static aberration."""
        if not self.shared or len(self.shared.wavefronts.cameras) == 1 or "static" not in skies.unknowns:
            return skies
        return skies.given("static", _static_variance(self.shared.wavefronts.modes[:, 2:STATIC_MODES]))

    def simulated_response(
        self, field: Field, image: Array, skies: Skies, workers: Workers
    ) -> tuple[Array, Array] | None:
        """That of twins, if the fit finds the wavefronts and the seeing is the same all over the field.

        Under high layers, twins differ among themselves by more than the frames' mean leaves in doubt.
        """
        if self.quick or not self.shared or field.is_destretched or self.shared.each_is_fitted:
            return None
        if not (field.wide.has_diversity or _is_frozen(field, skies)):
            return None
        return response_of_fit(field, self._method(field), self.shared, image=image, skies=skies, workers=workers)

    def _method(self, field: Field) -> Method:
        return Method(**vars(field.model), tail=self.tail, kind=self.kind)


def _is_frozen(field: Field, skies: Skies) -> bool:
    """Whether the wind moves the air so little in an exposure that a focused frame alone shows its wavefront."""
    strength = float(field.wide.variance_scales.mean())
    typical = skies.typical(1, strength, np.random.default_rng(0))
    return len(moments(typical.layers[0].speed * typical.exposure, strength, most=2)) == 1


def _static_variance(modes: Array) -> Estimate:
    """In rad², as the product of the means of the burst's two halves, which have no seeing in common."""
    if len(modes) < 2:
        return Estimate(0, math.inf)
    early, late = (each.mean(axis=0) for each in np.array_split(modes, 2))
    chance = (early - late) ** 2 / 2
    error = np.sqrt(np.sum(chance**2 / 3 + 2 * chance * np.abs(early * late)))
    return Estimate(float(early @ late), float(np.hypot(error, _STATIC_ERROR)))
