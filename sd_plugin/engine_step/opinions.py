"""Second opinions on an image: from the even and the odd frames apart, and from another engine."""

import astropy.units as u
import numpy as np
from astropy.table import Table

from sd_plugin.data import cards
from sd_plugin.data.optics import Optics
from sd_plugin.optics.imaging import PASSBAND
from sd_plugin.optics.measures import contrast, half_point, ring_correlation
from sd_plugin.products.restored import RestoredImage
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import warn

_AGREEING = 2.0  # standard errors
_NO_VERDICT = 0.3  # of the contrast: if the errors allow more, agreeing would mean nothing


def add_halves(image: RestoredImage, good: Array, halves: list[Array], optics: Optics) -> None:
    """What the even and the odd frames give apart, where the image is `good`."""
    even, odd = halves
    frequency, correlation = ring_correlation(even, odd, good if good.any() else None)
    image.check = Table({"FREQUENCY": frequency / u.pix, "CORRELATION": correlation})
    finest = half_point(frequency, correlation, PASSBAND * optics.cutoff)
    cards.SDRESOL.put(image.meta, optics.pixel_scale.to_value(u.arcsec) / finest)
    for card, half in ((cards.CONTREVN, even), (cards.CONTRODD, odd)):
        _add_rendition(image, card, half, good)


def add_second_opinion(image: RestoredImage, good: Array, other: RestoredImage) -> None:
    """The error of r0 is left out of the comparison, since both engines share it."""
    _add_rendition(image, cards.CONTROTH, other.data, good)
    cards.SDOTHERR.put(image.meta, other.meta.get(cards.SDRELERR))
    if not image.meta[cards.CONTROTH] or not image.data[good].std():
        return
    cards.SDENGCOR.put(image.meta, np.corrcoef(image.data[good], other.data[good])[0, 1])
    if not all("ERRORS" in each.tables for each in (image, other)):
        return
    terms = [row["ERROR"] for each in (image, other) for row in each.tables["ERRORS"] if row["TERM"] != "r0"]
    allowed = _AGREEING * np.linalg.norm(terms)
    apart = image.meta[cards.CONTROTH] / contrast(image.data[good]) - 1
    both = f"the other method's contrast differs by {apart:+.1%}, where their errors allow {allowed:.1%}"
    if abs(apart) > allowed:
        cards.SDAGREE.put(image.meta, False)
        warn(f"{both}; check r0, the exposure and the adaptive optics' modes")
    elif allowed > _NO_VERDICT:
        warn(f"{both}. That is too wide to tell whether the two agree")
    else:
        cards.SDAGREE.put(image.meta, True)


def _add_rendition(image: RestoredImage, card: cards.Card, pixels: Array, good: Array) -> None:
    image.renditions = {**image.renditions, card: pixels}
    card.put(image.meta, contrast(pixels[good]) if good.any() and pixels[good].mean() > 0 else 0)
