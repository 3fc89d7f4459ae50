"""What the steps that restore a burst have in common: their options, their checks, and their second opinions."""

import copy
import re
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from astropy.table import Table

from sd_plugin import Burst, InputError, Parameter, RestoredImage, Step, get_step, warn
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.light import lit_part
from sd_plugin.field.model import FieldModel
from sd_plugin.field.patches import patch_size
from sd_plugin.kit import as_burst, cards, gather_faults, some_of
from sd_plugin.optics.imaging import CAMERA_MODES, FOCUS, PASSBAND, is_aliased
from sd_plugin.optics.measures import contrast, half_point, ring_correlation
from sd_plugin.seeing.strain import patch_for_seeing
from sd_plugin.steps._shared.solver import workers_parameter
from sd_plugin.support.arrays import Array

#: Restores some of a burst's frames, and returns the wide band's pixels.
Restorer = Callable[[Exposures], Array]

_Model = TypeVar("_Model", bound=FieldModel)
_COARSEST = 1.26  # the diffraction limit in cycles per pixel: beyond it, aliases swamp the detail that shows the seeing
_AGREEING = 2.0  # standard errors


class EngineStep(Step):
    """A step that turns a burst's frames into an image, with a part for each linked object and scan."""

    adds = ("image",)
    removes = ("frames",)

    patch = Parameter(
        int,
        None,
        "The side of a patch in pixels. By default about 5 arcsec, or less where the image motion shows high layers.",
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
    _other_engine: tuple[str, ...]
    #: The fewest frames that it can restore, and what a patch's flag means where it deserves a warning.
    _fewest_frames: int
    _patch_doubts: ClassVar[dict[str, str]]
    _night_patch: int | None = None

    def keep_alike(self, header: fits.Header) -> Self:
        """Keep to the patch that the night began with."""
        step = copy.copy(self)
        step._night_patch = header.get(cards.SDPATCH)
        return step

    def check(self, burst: Burst) -> list[str]:
        """Refuse frames that are too coarsely sampled or too few."""
        faults = []
        needed = _critical_scale(burst)
        scale = burst.optics.pixel_scale.to_value(u.arcsec)
        if scale > 2 * _COARSEST * needed:
            faults.append(
                f"the frames are undersampled: {scale:.4g} arcsec per pixel, where {needed:.4g} samples the "
                f"diffraction limit and {2 * _COARSEST * needed:.4g} is the coarsest that works. Check the diameter "
                "and wavelength"
            )
        if self.check_ and len(burst.data) < (least := 2 * max(self._fewest_frames, 2)):
            faults.append(f"check: needs at least {least} frames, but {frames_in_words(burst)}")
        if self.check_engines and burst.r0 is None and not burst.estimate_r0:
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
        burst = self._with_r0(burst)
        image, wide, restore_again = self._restore(burst)
        self._warn_of_patches(image.patches, len(burst.data))
        if self.check_ or self.check_engines:
            good = lit_part(image.data, wide.seen, wide.cutoff) & ~image.mask
            if self.check_:
                _add_halves(image, good, [restore_again(wide.every(2, first)) for first in (0, 1)], burst)
            if self.check_engines:
                _add_second_opinion(image, good, self._by_other_engine(burst))
        return image

    @abstractmethod
    def _restore(self, burst: Burst) -> tuple[RestoredImage, Exposures, Restorer]:
        """The image, the wide band's frames as the engine took them, and what restores some of those likewise."""

    def _with_r0(self, burst: Burst) -> Burst:
        """An engine that finds r0 by itself does so here, so that the other engine gets the same."""
        return burst

    def _usual_patch(self, burst: Burst) -> int:
        """As asked, or as the night began, or else before the seeing is known."""
        pixel = burst.optics.pixel_scale.to_value(u.arcsec)
        return patch_size(burst.data.shape[1:], pixel, self.patch or self._night_patch)

    def _for_seeing(self, model: _Model, wide: Exposures) -> _Model:
        """The model with the taper, and with the patch that the seeing calls for unless that is settled."""
        patch = model.patch if self.patch or self._night_patch else patch_for_seeing(wide, model)
        return replace(model, patch=patch, taper=self.taper)

    def _warn_of_patches(self, patches: Table, frames: int) -> None:
        for flag, meaning in self._patch_doubts.items():
            if places := [f"({row['X']:.0f}, {row['Y']:.0f})" for row in patches if row["FLAG"] == flag]:
                warn(f"in {len(places)} of {len(patches)} patches, around x, y = {some_of(places, 6)}, {meaning}")
        if frames > 1 and set(patches["FLAG"]) == {"no structure"}:
            warn("the frames show no structure above their noise anywhere; are they darks or flats?")

    def _with_static(self, wide: Exposures) -> Exposures:
        static = self._static()
        return wide if static is None else replace(wide, aberrations=wide.aberrations + static, static_known=True)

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


def read_aberrations(value: Any, name: str) -> list[Array]:
    """Each camera's Zernike coefficients, from a parameter of this name."""
    try:
        rows = np.array(value, float).reshape(-1, CAMERA_MODES)
    except (TypeError, ValueError):
        raise InputError(f"{name}: is not made of {CAMERA_MODES} numbers for each camera") from None
    if not np.all(np.abs(rows) < 20):
        raise InputError(f"{name}: has a coefficient that is not finite, or is over 20 rad")
    return list(rows)


def frames_in_words(burst: Burst) -> str:
    """How many frames there are, for a refusal."""
    return f"{'a quick look' if cards.SDQUICK in burst.meta else 'the burst'} has {len(burst.data)}"


def _wide_band(burst: Burst) -> Burst:
    return burst.replace(cameras=list(burst.cameras.fitted))


def _add_halves(image: RestoredImage, good: Array, halves: list[Array], burst: Burst) -> None:
    """What the even and the odd frames give apart."""
    even, odd = halves
    frequency, correlation = ring_correlation(even, odd, good if good.any() else None)
    image.check = Table({"FREQUENCY": frequency / u.pix, "CORRELATION": correlation})
    finest = half_point(frequency, correlation, PASSBAND * burst.optics.cutoff)
    cards.SDRESOL.put(image.meta, burst.optics.pixel_scale.to_value(u.arcsec) / finest)
    for card, half in ((cards.CONTREVN, even), (cards.CONTRODD, odd)):
        _add_rendition(image, card, half, good)


def _add_second_opinion(image: RestoredImage, good: Array, other: RestoredImage) -> None:
    """The error of r0 is left out of the comparison, since both engines share it."""
    _add_rendition(image, cards.CONTROTH, other.data, good)
    cards.SDOTHERR.put(image.meta, other.meta.get(cards.SDRELERR))
    if not image.meta[cards.CONTROTH] or not image.data[good].std():
        return
    cards.SDENGCOR.put(image.meta, np.corrcoef(image.data[good], other.data[good])[0, 1])
    if all("ERRORS" in each.tables for each in (image, other)):
        terms = [row["ERROR"] for each in (image, other) for row in each.tables["ERRORS"] if row["TERM"] != "r0"]
        apart = image.meta[cards.CONTROTH] / contrast(image.data[good]) - 1
        agree = bool(abs(apart) <= _AGREEING * np.linalg.norm(terms))
        cards.SDAGREE.put(image.meta, agree)
        if not agree:
            warn(
                f"the other method's contrast differs by {apart:+.1%}, where their errors allow "
                f"{_AGREEING * np.linalg.norm(terms):.1%}; check r0, the exposure and the adaptive optics' modes"
            )


def _add_rendition(image: RestoredImage, card: cards.Card, pixels: Array, good: Array) -> None:
    image.renditions = {**image.renditions, card: pixels}
    card.put(image.meta, contrast(pixels[good]) if good.any() and pixels[good].mean() > 0 else 0)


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
