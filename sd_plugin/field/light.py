"""Which part of a field is lit: the disc of the Sun or of a planet, as against the sky."""

import numpy as np
from scipy import ndimage

from sd_plugin.field.exposures import Exposures
from sd_plugin.support.arrays import Array

_SAMPLE = 200_000  # pixels
_SKY = 0.1  # of the lit level: the sky gets darker than this, and an umbra hardly does
_LIMB = 0.4  # of the lit level, where the disc is taken to end
_EDGE = 3.0  # λ/D within the limb, over which the image still falls toward the sky
_SMALLEST_DISC = 8.0  # λ/D across; less is a point


def lit_level(image: Array) -> float:
    """The level of the quiet Sun, however much of the field is sky or flare: a quarter of the light is dimmer."""
    values = image.ravel()[:: 1 + image.size // _SAMPLE]
    values = np.sort(values[np.isfinite(values) & (values > 0)])
    if not values.size:
        return 0.0
    light = np.cumsum(values, dtype=float)
    return float(values[np.searchsorted(light, light[-1] / 4)])


def touching_border(region: Array, of: Array | None = None) -> Array:
    """The connected parts of a region that reach the field's edge, or the area `of`."""
    labels, _ = ndimage.label(region)
    near = np.pad(np.zeros(np.subtract(region.shape, 2), bool), 1, constant_values=True)
    if of is not None:
        near |= ndimage.binary_dilation(of)
    return np.isin(labels, np.unique(labels[near & region]))


def lit_part(image: Array, seen: Array, cutoff: float, *, sky: float = _SKY) -> Array:
    """True on the disc, spots and all, where the image was `seen`. It is nowhere true for a star.

    `cutoff` is D/λ in cycles per pixel. A dim area at the edge is sky if it gets darker than `sky` of the disc.
    """
    level = lit_level(np.where(seen, image, np.nan))
    if not level or not np.any(seen & (image < sky * level)):
        return seen
    smooth = ndimage.gaussian_filter(np.where(seen, image, level).astype(np.float32), 1 / cutoff)
    level = lit_level(np.where(seen, smooth, np.nan))
    dim = touching_border(seen & (smooth < _LIMB * level), ~ndimage.binary_fill_holes(seen))
    labels, _ = ndimage.label(dim)
    beyond = np.isin(labels, np.unique(labels[dim & (smooth < sky * level)]))
    if not beyond.any():
        return seen
    depth = ndimage.distance_transform_edt(~beyond) * cutoff
    return np.asarray(seen & (depth > _EDGE) & np.any(depth[seen] > _SMALLEST_DISC / 2 + _EDGE))


def light_of(exposures: Exposures) -> Array:
    """The `lit_part` of a burst's frames. For a star it is the pixels that hold most of its light."""
    cube = exposures.cubes[0]
    mean = np.mean([cube[number] for number in range(0, len(cube), -(-len(cube) // 4))], axis=0)
    seen = exposures.seen
    # The seeing's halo fills the sky, so here the sky need only be dim.
    lit = lit_part(mean, seen, exposures.cutoff, sky=_LIMB / 2)
    return lit if lit.any() else seen & (mean >= lit_level(mean))
