"""The step ``tail_correct``."""

import astropy.units as u
import numpy as np
from astropy.nddata import NDData

from sd_plugin import Burst, InputError, Parameter, RestoredImage, Step
from sd_plugin.engine_step.assumptions import HOPELESS, ao_efficiency, tail_behind_ao
from sd_plugin.field.filling import filled
from sd_plugin.field.response import FREQUENCIES, divide
from sd_plugin.kit import as_burst, as_image, cards
from sd_plugin.optics.tail import Tail


class TailCorrectStep(Step):
    """Take the mean halo out of an image that another program has restored.

    That program's fit has already taken part of the tail for low-order modes, so this overshoots.
    """

    needs = ("image", "r0")
    removes = ("frames",)
    solarnet = "TAIL-CORRECTION"

    modes = Parameter(
        int, None, "How many modes that program fitted, tip and tilt included.", minimum=2, maximum=1200, required=True
    )

    def check(self, burst: Burst) -> list[str]:
        """Refuse an image whose halo is out already, or whose r0 is not known or leaves nothing."""
        _check_uncorrected(burst)
        if burst.estimate_r0:
            return ["one image does not show its r0; give a value"]
        if burst.seeing.awaits_frames:
            return [burst.r0_fault.partition(";")[0] + "; give --r0 (r0) as a value such as 12cm, or a log"]
        tail = Tail(self.modes, burst.optics.obscuration, ao_efficiency(burst.optics, self.modes))
        if burst.r0 is not None and tail.variance * burst.optics.strength(burst.r0)[0] > HOPELESS:
            return ["nothing of the image is left under a halo this strong; check r0"]
        return []

    def process(self, data: NDData) -> RestoredImage:
        """Return the corrected image. The data come from `read_burst`, which supplies the optics and r0."""
        _check_uncorrected(data)
        burst = as_burst(data)
        image = as_image(burst)
        optics = burst.optics
        if (faults := self.check(burst)) or burst.r0 is None:
            raise InputError(*faults or [burst.r0_fault])
        tail = tail_behind_ao(optics, self.modes)
        strength = float(optics.strength(burst.r0)[0])
        if (lost := ~np.isfinite(image.data)).all():
            raise InputError("nothing of the image is left under its mask")
        pixels = filled(image.data, lost)
        corrected = divide(pixels, tail.mean_transfer(FREQUENCIES, strength), optics.cutoff)
        image = image.replace(data=corrected, mask=lost, raw=np.array(pixels))
        cards.remove(image.meta, cards.CONTRAST)
        cards.ATMOS_R0.put(image.meta, burst.r0[0].to_value(u.m))
        cards.SDTAIL.put(image.meta, "post")
        cards.SDMODES.put(image.meta, self.modes)
        return image


def _check_uncorrected(data: NDData) -> None:
    if data.meta.get(cards.SDTAIL, "none") != "none":
        raise InputError(f"the halo has already been taken out of this image (SDTAIL = {data.meta[cards.SDTAIL]})")
