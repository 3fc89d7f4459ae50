"""The step ``contrast_evaluate``."""

from pathlib import Path

import numpy as np
from astropy.nddata import NDData
from astropy.table import Table

from sd_plugin import Burst, InputError, Parameter, RestoredImage, Step, warn
from sd_plugin.field.light import lit_level, lit_part
from sd_plugin.kit import as_image, cards, open_frames, size_in_words
from sd_plugin.optics.measures import contrast, point_measures, radial_power
from sd_plugin.support.arrays import Array

_NO_SKY = 0.5  # of the disc's level: the seeing's halo does not lift a sky that high


class ContrastEvaluateStep(Step):
    """Measure the contrast (rms over mean) and the radial power spectrum, against a reference if given.

    The sky beyond a limb is left out. A star has its width and its rings measured instead.
    """

    needs = ("image",)
    adds = ("contrast",)
    solarnet = "CONTRAST-EVALUATION"

    region = Parameter(
        list,
        None,
        "Measure within [x0, x1, y0, y1]: pixels from 0, without x1 and y1. By default, everywhere. Masked pixels "
        "and the sky are left out.",
        items={"type": "integer", "minimum": 0},
    )
    reference = Parameter(Path, None, "An image on the same grid to compare with, such as a simulation's truth.")

    def check(self, burst: Burst) -> list[str]:
        """Refuse a region or a reference that does not fit the frames."""
        return self._faults(burst.data.shape[1:])

    def process(self, data: NDData) -> RestoredImage:
        """Return the image with ``CONTRAST`` in its header, and the spectrum as ``power``."""
        image = as_image(data)
        if faults := self._faults(image.shape):
            raise InputError(*faults)
        reference = None if self.reference is None else open_frames(self.reference).mean()
        lit = _disc(image, np.s_[:, :])
        if self.region is not None and lit.any():
            own = _disc(image, self._cut)
            lit = np.zeros_like(lit)
            lit[self._cut] = own if own.any() else True
        # The wide band shows where the disc ends, which a line's core may not.
        linked = {name: self._measured(each, None, lit) for name, each in image.linked.items()}
        scans = {name: each.measured(lit) for name, each in image.scans.items()}
        return self._measured(image, reference, lit).replace(linked=linked, scans=scans)

    @property
    def _cut(self) -> tuple[slice, slice]:
        x0, x1, y0, y1 = self.region or (0, None, 0, None)
        return slice(y0, y1), slice(x0, x1)

    def _faults(self, shape: tuple[int, ...]) -> list[str]:
        faults = []
        size = size_in_words(shape)
        if self.region is not None:
            x0, x1, y0, y1 = self.region if len(self.region) == 4 else (0, 0, 0, 0)
            if not (x0 + 4 <= x1 <= shape[1] and y0 + 4 <= y1 <= shape[0]):
                faults.append(f"region: {self.region} is not [x0, x1, y0, y1] of 4 pixels or more within {size}")
        if self.reference is not None and (recording := open_frames(self.reference)).shape[1:] != shape:
            faults.append(f"reference: {recording.name} is not of the image's {size}")
        return faults

    def _measured(self, image: RestoredImage, reference: Array | None, lit: Array) -> RestoredImage:
        images = {
            "": image.data,
            "RAW_": image.raw,
            "REFERENCE_": reference,
            "OTHER_": image.renditions.get(cards.CONTROTH),
        }
        cuts = {key: each[self._cut] for key, each in images.items() if each is not None and each.shape == image.shape}
        seen = np.all([np.isfinite(each) for each in cuts.values()], axis=0)
        if image.mask is not None:
            seen &= ~np.asarray(image.mask, bool)[self._cut]
        good = seen & lit[self._cut]
        image = image.replace()
        image.void_measures()
        if seen.any() and not lit.any():
            width, ring = point_measures(np.where(seen, cuts[""], np.median(cuts[""][seen])))
            cards.SDFWHM.put(image.meta, width)
            cards.SDRING.put(image.meta, ring)
            return image
        if not good.any() or not all(each[good].mean(dtype=float) > 0 for each in cuts.values()):
            warn("the contrast is not defined, because the region is all masked or its mean is not positive")
            return image
        spectra = {f"{key}POWER": radial_power(each, good) for key, each in cuts.items()}
        image.power = Table({"FREQUENCY": spectra["POWER"][0]} | {key: value for key, (_, value) in spectra.items()})
        image.power["FREQUENCY"].unit = "1 / pix"
        value = contrast(cuts[""][good])
        cards.CONTRAST.put(image.meta, value)
        cards.SDLIT.put(image.meta, good.mean() if np.any(seen & ~good) else None)
        if cards.SDRELERR in image.meta:
            cards.CONTRERR.put(image.meta, value * image.meta[cards.SDRELERR])
        for card, plane in image.renditions.items():
            if plane.shape == image.shape and plane[self._cut][good].mean() > 0:
                card.put(image.meta, contrast(plane[self._cut][good]))
        if "RAW_" in cuts:
            cards.CONTRRAW.put(image.meta, contrast(cuts["RAW_"][good]))
        if (true := cuts.get("REFERENCE_")) is not None:
            cards.CONTRREF.put(image.meta, contrast(true[good]))
            cards.REFDIFF.put(image.meta, np.std(cuts[""][good] - true[good]) / (true[good].std() or 1))
        return image


def _disc(image: RestoredImage, part: tuple[slice, slice]) -> Array:
    """True where this part of the image shows a disc, or is masked. It is nowhere true for a star."""
    pixels = image.data[part]
    seen = np.isfinite(pixels) & ~np.broadcast_to(image.mask is not None and image.mask, image.shape)[part].astype(bool)
    cutoff = image.meta.get(cards.SDCUTOFF, 0.5)
    lit = lit_part(pixels, seen, cutoff)
    # Too much sharpening makes dark areas of its own, which a frame does not show.
    raw = image.raw[part] if image.raw is not None and image.raw.shape == image.shape else None
    if raw is not None and not np.array_equal(lit, seen) and np.all(raw[seen] > _NO_SKY * lit_level(raw)):
        lit = seen
    return np.asarray(lit | (~seen & lit.any())) if seen.any() else ~seen
