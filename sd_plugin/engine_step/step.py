"""The base class of the steps that restore a burst."""

import copy
import re
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from astropy.table import Table

from sd_plugin.data import cards
from sd_plugin.data.burst import Burst
from sd_plugin.engine_step.assumptions import usual_variance_scale
from sd_plugin.engine_step.inputs import exposures_of, field_model, read_aberrations, states_of, workers_parameter
from sd_plugin.engine_step.opinions import add_halves, add_second_opinion
from sd_plugin.engine_step.r0 import with_look, with_r0_of_frames
from sd_plugin.engine_step.results import image_of
from sd_plugin.engine_step.sky_results import record_sky
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.model import FieldModel
from sd_plugin.field.patches import patch_size
from sd_plugin.optics.imaging import CAMERA_MODES, FOCUS, PASSBAND, is_aliased
from sd_plugin.options.parameter import Parameter
from sd_plugin.pipeline.registry import get_step
from sd_plugin.pipeline.step import Step
from sd_plugin.products.restored import RestoredImage
from sd_plugin.reading.survey import as_burst
from sd_plugin.restoring.driver import Restoration, restore_field
from sd_plugin.restoring.engine import Engine
from sd_plugin.seeing.look import Look, look_at
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, gather_faults, some_of, warn
from sd_plugin.support.workers import Workers

__all__ = ["EngineStep"]

_COARSEST = 1.26  # the diffraction limit in cycles per pixel: beyond it, aliases swamp the detail that shows the seeing
_SAME_COLOUR = 0.03  # of the wavelength: a camera that differs by no more has the wide band's PSFs
_DISC = 0.3  # of the lit field's median, below which a place may be an umbra or the sky
_NEGATIVE = 0.001  # of the disc's pixels


class EngineStep(Step):
    """A step that turns a burst's frames into an image by an `Engine`, with a part for each linked object and scan.

    A subclass implements `engine`. It has the parameters ``patch``, ``static_aberration``, ``taper``, ``check``,
    ``check_engines`` and ``workers``.

    Attributes
    ----------
    method : str
        The value of ``SDMETHOD``. By default, the class's name.
    fewest_frames : int
        A burst with fewer is refused.
    uses_defocused : bool
        Whether the engine is given the defocused cameras.
    """

    needs: tuple[str, ...] = ("frames", "one grid", "r0")
    adds = ("image",)
    removes = ("frames",)
    method = ""
    fewest_frames = 1
    uses_defocused = True

    patch = Parameter(
        int,
        None,
        "The side of a patch in pixels. By default about 5 arcsec.",
        minimum=32,
        maximum=1024,
    )
    static_aberration = Parameter(
        list,
        None,
        "The focused camera's static aberration, as measured on a pinhole: Noll's Zernike coefficients 2 to 11 in rad "
        "rms. The other cameras are taken to share it. In focus alone, the frames hardly show it.",
    )
    taper = Parameter(
        float,
        0.0,
        "The share of the passband over which the image's detail fades out. With 0, stars and limbs ring; with 1 they "
        "hardly do, but the image is softer and its contrast lower.",
        minimum=0,
        maximum=1,
    )
    check_ = Parameter(
        bool, False, "Also restore the even and the odd frames apart, and report how alike they come out."
    )
    check_engines = Parameter(
        bool,
        False,
        "Also restore the wide band by the other method, MFBD or speckle, and report whether the two agree.",
    )
    workers = workers_parameter()

    #: The steps that give the second opinion, the engine last.
    _other_engine: tuple[str, ...] = ("kl_basis", "sd_tail", "mfbd_restore")
    #: What a patch's flag means, where it deserves a warning.
    _patch_doubts: ClassVar[dict[str, str]] = {
        "scene changes": "the Sun changes during the burst. That part was not used to measure the seeing. The image "
        "shows its mean over time, which the error bar does not cover; shorter bursts would follow it"
    }
    _most_colour_difference = _SAME_COLOUR
    _night_patch: int | None = None

    @abstractmethod
    def engine(self, burst: Burst) -> Engine:
        """The engine for this burst."""

    def keep_alike(self, header: fits.Header) -> Self:
        """Keep to the patch that the night began with."""
        step = copy.copy(self)
        step._night_patch = header.get(cards.SDPATCH)
        return step

    def check(self, burst: Burst) -> list[str]:
        """Refuse frames that are too coarsely sampled or too few, and further cameras of another colour."""
        faults = []
        needed = _critical_scale(burst)
        scale = burst.optics.pixel_scale.to_value(u.arcsec)
        if scale > 2 * _COARSEST * needed:
            faults.append(
                f"the frames are undersampled: {scale:.4g} arcsec per pixel, where {needed:.4g} samples the "
                f"diffraction limit and {2 * _COARSEST * needed:.4g} is the coarsest that works. Check the diameter "
                "and wavelength"
            )
        if len(burst.data) < self.fewest_frames:
            faults.append(
                f"the method {self._method} needs at least {self.fewest_frames} frames, but {_frames_in_words(burst)}; "
                "MFBD can restore fewer"
            )
        faults += [
            f"{each.name}: is at {each.wavelength:.4g}, so the wide band's frames do not show its PSFs; restore it by "
            "itself, or by MFBD"
            for each in burst.cameras.unfitted
            if abs(each.wavelength / burst.optics.wavelength - 1) > self._most_colour_difference
        ]
        if self.check_ and len(burst.data) < (least := 2 * max(self.fewest_frames, 2)):
            faults.append(f"check: needs at least {least} frames, but {_frames_in_words(burst)}")
        if self.check_engines and burst.r0 is None and not burst.seeing.awaits_frames:
            faults.append("check_engines: needs r0; give --r0 a value, a log, or 'unknown'")
        elif self.check_engines:
            faults += [f"check_engines: {each}" for each in self._other_steps()[-1].check(_wide_band(burst))]
        with gather_faults(faults):
            self._static()
        return list(dict.fromkeys(faults))

    def process(self, data: NDData) -> RestoredImage:
        """Return the restored image."""
        burst = as_burst(data)
        if faults := self.check(burst):
            raise InputError(*faults)
        _warn_of_frames(burst)
        workers = Workers(self.workers)
        engine = self.engine(burst)
        wide = self._wide(burst)
        model = self._model(burst, wide)
        look = None
        if engine.calibrated:
            burst, look = with_look(burst, wide, model, workers)
            if not burst.seeing.is_checked or burst.r0 is None:
                burst = self._with_r0(burst, look, wide, model, workers)
                wide = replace(wide, variance_scales=self._variance_scales(burst))
        others = [states_of(burst, channel, wide.variance_scales) for channel in burst.cameras.unfitted]
        found = restore_field(engine, wide, others, model, look=look, workers=workers)
        keywords = {cards.SDMETHOD: self._method, **self._keywords(burst, model)}
        image = image_of(burst, found, keywords, self._gusts(found))
        if look and found.skies:
            record_sky(image, burst, found.skies, look, model)
        image = self._described(image, burst, wide, found)
        good = found.lit & ~image.mask
        _warn_of_result(image, found)
        self._warn_of_patches(image.patches, len(burst.data))
        if self.check_:
            halves = [_restored(engine, wide.every(2, first), model, workers) for first in (0, 1)]
            add_halves(image, good, halves, burst.optics)
        if self.check_engines:
            add_second_opinion(image, good, self._by_other_engine(burst))
        return image

    @property
    def _method(self) -> str:
        return self.method or type(self).__name__

    def _with_r0(self, burst: Burst, look: Look, wide: Exposures, model: FieldModel, workers: Workers) -> Burst:
        if burst.r0 is None and not burst.seeing.awaits_frames:
            raise InputError(burst.r0_fault)
        return with_r0_of_frames(burst, look, wide, model, workers)

    def _variance_scales(self, burst: Burst) -> Array:
        """Each frame's (D/r0)^(5/3), or the usual one."""
        if burst.r0 is None:
            return np.full(len(burst.data), usual_variance_scale(burst.optics))
        return burst.optics.strength(burst.r0)

    def _wide(self, burst: Burst) -> Exposures:
        """The wide band's frames, with the aberrations that are given."""
        cameras = burst.cameras.fitted if self.uses_defocused else [burst.cameras.focus]
        wide = exposures_of(burst, cameras, self._variance_scales(burst))
        static = self._static()
        return wide if static is None else replace(wide, aberrations=wide.aberrations + static, static_known=True)

    def _model(self, burst: Burst, wide: Exposures) -> FieldModel:
        return replace(field_model(burst, self._usual_patch(burst)), taper=self.taper)

    def _usual_patch(self, burst: Burst) -> int:
        """As asked, or as the night began, or else before the seeing is known."""
        pixel = burst.optics.pixel_scale.to_value(u.arcsec)
        return patch_size(burst.data.shape[1:], pixel, self.patch or self._night_patch)

    def _keywords(self, burst: Burst, model: FieldModel) -> dict[cards.Card, Any]:
        """The engine's own, for every camera's header."""
        return {}

    def _gusts(self, found: Restoration) -> Array | None:
        """By how much each frame's (D/r0)^(5/3) exceeds what its r0 says, if the engine has found that."""
        return None

    def _described(self, image: RestoredImage, burst: Burst, wide: Exposures, found: Restoration) -> RestoredImage:
        """With whatever else the engine has found."""
        return image

    def _warn_of_patches(self, patches: Table, frames: int) -> None:
        for flag, meaning in self._patch_doubts.items():
            if places := [f"({row['X']:.0f}, {row['Y']:.0f})" for row in patches if row["FLAG"] == flag]:
                warn(f"in {len(places)} of {len(patches)} patches, around x, y = {some_of(places, 6)}, {meaning}")
        if frames > 1 and set(patches["FLAG"]) == {"no structure"}:
            warn("the frames show no structure above their noise anywhere; are they darks or flats?")

    def _static(self) -> Array | None:
        """Without tip and tilt, which would only move the image."""
        if self.static_aberration is None:
            return None
        if len(rows := read_aberrations(self.static_aberration, "static_aberration")) != 1:
            raise InputError(f"static_aberration: is not made of {CAMERA_MODES} numbers")
        return np.asarray(rows[0] * (np.arange(CAMERA_MODES) >= FOCUS))

    def _other_steps(self) -> list[Step]:
        shared = {name: getattr(self, name) for name in ("patch", "static_aberration", "taper", "workers")}
        kinds = [get_step(name) for name in self._other_engine]
        return [kind(**{name: shared[name] for name in shared if name in kind.parameters()}) for kind in kinds]

    def _by_other_engine(self, burst: Burst) -> Any:
        data = _wide_band(burst)
        for step in self._other_steps():
            data = step.process(data)
        return data


def _frames_in_words(burst: Burst) -> str:
    return f"{'a quick look' if cards.SDQUICK in burst.meta else 'the burst'} has {len(burst.data)}"


def _wide_band(burst: Burst) -> Burst:
    return burst.replace(cameras=list(burst.cameras.fitted))


def _restored(engine: Engine, wide: Exposures, model: FieldModel, workers: Workers) -> Array:
    look = look_at(wide, model, workers) if engine.calibrated else None
    return np.asarray(restore_field(engine, wide, [], model, look=look, workers=workers).wide.images[0])


def _critical_scale(burst: Burst) -> float:
    shortest = min(channel.wavelength for channel in burst.cameras)
    return float((shortest / (2 * burst.optics.diameter) * u.rad).to_value(u.arcsec))


def _warn_of_frames(burst: Burst) -> None:
    needed = _critical_scale(burst)
    if burst.optics.pixel_scale.to_value(u.arcsec) > needed / PASSBAND:
        blur = ", and the pixels' own blur is taken out" if is_aliased(burst.optics.cutoff) else ""
        warn(f"the frames are undersampled, so the finest detail is lost{blur}; {needed:.4g} arcsec per pixel would do")
    steps = " ".join(str(value) for key, value in burst.meta.items() if re.fullmatch(r"PRSTEP\d+|VBIPROCD", key))
    if done := re.search(r"(?i)\w*(speckle|MFBD|deconv)\w*", steps):
        warn(f"the header says that the frames are already restored ({done[0]}), so the halo would be taken out twice")


def _warn_of_result(image: RestoredImage, found: Restoration) -> None:
    if found.skies and found.skies.is_unlike:
        warn(
            "the frames vary unlike any simulated burst with this r0 and adaptive optics, as they do if they are "
            "compressed or the Sun changes between them. The contrast rests on r0 alone, and its error allows for "
            "that; check r0, --ao-modes and the flat"
        )
    if image.raw is None or not found.lit.any() or np.any(image.raw[found.lit] <= 0):
        return
    disc = found.lit & (image.raw > _DISC * np.median(image.raw[found.lit]))
    if (share := np.mean(image.data[disc] < 0)) > _NEGATIVE:
        warn(f"{share:.1%} of the disc comes out negative, so too much halo was taken out; check r0 and the dark")
