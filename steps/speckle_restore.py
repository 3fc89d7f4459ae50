"""The step ``speckle_restore``."""

from typing import ClassVar

import astropy.units as u
import numpy as np

from sd_plugin import Burst, InputError, RestoredImage, Workers, warn
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.model import FieldModel
from sd_plugin.kit import cards, remark, restored_image
from sd_plugin.seeing.settings import HIGH
from sd_plugin.speckle.restoration import Reconstruction, reconstruct_field, variance_scale_by_ratio
from sd_plugin.speckle.settings import SIMULATION, SPECKLE
from sd_plugin.steps._shared.assumptions import usual_variance_scale, with_found_r0
from sd_plugin.steps._shared.engine import EngineStep, Restorer, frames_in_words
from sd_plugin.steps._shared.results import camera_result, patch_table, record_efficiency, with_budget
from sd_plugin.steps._shared.solver import exposures_of, field_model, states_of
from sd_plugin.support.arrays import Array

_FAR = 1.6  # a factor on the turbulence, which is a quarter of r0


class SpeckleRestoreStep(EngineStep):
    """Restore the image by speckle reconstruction, and every linked object and scan by speckle deconvolution."""

    needs = ("frames", "one grid", "basis", "r0")
    solarnet = "SPECKLE-DECONVOLUTION"

    _other_engine = ("sd_tail", "mfbd_restore")
    _fewest_frames = SPECKLE.fewest_frames
    _patch_doubts: ClassVar = {
        "scene changes": "the frames differ far more than the seeing elsewhere explains, so the Sun may change there. "
        "The image then has too much contrast there; shorter bursts would follow the change"
    }

    def check(self, burst: Burst) -> list[str]:
        """Also refuse too few frames, further cameras of another colour, and an r0 that the frames cannot show."""
        faults = super().check(burst)
        if len(burst.data) < SPECKLE.fewest_frames:
            faults.append(
                f"speckle reconstruction needs at least {SPECKLE.fewest_frames} frames, but "
                f"{frames_in_words(burst)}; MFBD can restore fewer"
            )
        faults += [
            f"{each.name}: is at {each.wavelength:.4g}, so the wide band's frames do not show its PSFs; restore it by "
            "itself, or by MFBD"
            for each in burst.cameras.unfitted
            if abs(each.wavelength / burst.optics.wavelength - 1) > SPECKLE.same_colour
        ]
        if burst.estimate_r0 and not burst.seeing.unknown and burst.optics.ao_modes != 0:
            faults.append(
                "behind adaptive optics, speckle reconstruction cannot estimate r0; give --r0 a value, a log or "
                "'unknown', or give --ao-modes 0 if there is none"
            )
        return faults

    def _restore(self, burst: Burst) -> tuple[RestoredImage, Exposures, Restorer]:
        _warn_of_burst(burst)
        if burst.r0 is None:
            raise InputError(burst.r0_fault)
        variance_scales = burst.optics.strength(burst.r0)
        wide = self._with_static(exposures_of(burst, [burst.cameras.focus], variance_scales))
        others = [states_of(burst, channel, variance_scales) for channel in burst.cameras.unfitted]
        model = self._for_seeing(field_model(burst, self._usual_patch(burst)), wide)
        workers = Workers(self.workers)
        field = reconstruct_field(wide, others, model, workers)
        _warn_of_sky(field)

        def restore_again(some: Exposures) -> Array:
            return np.asarray(reconstruct_field(some, [], model, workers, with_error=False).wide.images[0])

        return _image_of(burst, model, field), wide, restore_again

    def _with_r0(self, burst: Burst) -> Burst:
        if not burst.estimate_r0:
            return burst
        model = field_model(burst, self._usual_patch(burst))
        usual = np.full(len(burst.data), usual_variance_scale(burst.optics))
        found = variance_scale_by_ratio(self._with_static(exposures_of(burst, [burst.cameras.focus], usual)), model)
        if found is None and not burst.seeing.unknown:
            raise InputError("r0 cannot be estimated from these frames: they show no structure; give --r0 a value")
        variance_scale, error = found or (usual[0], 2 * SIMULATION.guess_error)
        burst = with_found_r0(burst, variance_scale, error, "from the spectral ratio")
        remark(f"the spectral ratio gives an r0 of {burst.r0[0].to_value(u.cm):.1f} cm at 500 nm, to {error:.0%}")
        return burst


def _warn_of_burst(burst: Burst) -> None:
    if burst.defocused:
        remark("speckle reconstruction leaves out the defocused frames")
    if burst.optics.ao_efficiency is not None:
        warn("ao_efficiency has no effect, since speckle reconstruction finds the efficiency from the spectral ratio")
    if len(burst.data) < SPECKLE.enough_frames:
        warn(
            f"{len(burst.data)} frames are few for speckle reconstruction, and the image will be grainy; "
            f"it takes {SPECKLE.enough_frames} or more, or else MFBD"
        )


def _warn_of_sky(field: Reconstruction) -> None:
    if not 1 / _FAR < field.mismatch < _FAR:
        more = "more" if field.mismatch > 1 else "less"
        warn(f"the frames vary far {more} than this r0 and adaptive optics allow; check r0 and --ao-modes")
    if field.sky.warp >= HIGH.most_share:
        warn(
            "parts of the field move against each other more than this r0 explains, so the contrast is unsure; "
            "check r0, or use MFBD, which depends less on that"
        )


def _image_of(burst: Burst, model: FieldModel, field: Reconstruction) -> RestoredImage:
    keywords = {cards.SDMETHOD: "speckle", cards.SDMODES: max(model.ao_modes, 3)}
    results = [
        camera_result(burst, each, model, field.grid, field.lit, keywords) for each in (field.wide, *field.others)
    ]
    image = with_budget(restored_image(burst, results, lit=field.lit), burst, field.budget, field.wide)
    cards.SDHIGH.put(image.meta, field.sky.high if len(field.records) > 1 else None)
    ratios, residuals, flags = zip(*field.records, strict=True)
    columns = {"SPECTRAL_RATIO": ratios}
    if model.ao_modes:
        efficiency = 1 - field.sky.residuals(field.residual, model.ao_modes)
        error = (1 - field.residual) * SIMULATION.rise_error * np.linspace(0, 1, model.ao_modes)
        record_efficiency(image, efficiency, np.hypot(error, SIMULATION.residual_error))
        columns["EFFICIENCY"] = tuple(1 - field.sky.residuals(each, model.ao_modes).mean() for each in residuals)
    return image.replace(patches=patch_table(field.grid, image.mask, flags, columns))
