"""Hot and dead pixels, alone or in clusters and columns, and particle hits: whatever a telescope cannot have drawn."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from sd_plugin.preparation.bad_pixels import BLOCK
from sd_plugin.support.arrays import Array

_REACH = 3  # pixels around a spot that give its background; a cluster may fill under half of that square
_TOUCHING = np.ones((3, 3), bool)
_MOST_CANDIDATES = 0.1  # of the pixels: an image with more is sharp all over


def find_fixed_spots(mean: Array, flicker: Array | None) -> Array:
    """True for the spots in a burst's mean. A bright point flickers with the seeing, and a hot cluster does not."""
    level = float(np.nanmedian(mean[::2, ::2])) if np.isfinite(mean[::2, ::2]).any() else 0.0
    image = np.asarray(mean, np.float32)
    if (lost := ~np.isfinite(image)).any():
        image = image[*ndimage.distance_transform_edt(lost, return_distances=False, return_indices=True)]
    spots = _lone(image, level)
    if flicker is not None:  # a star's speckles make such a pattern by chance
        spots &= flicker <= 10 * np.median(flicker[::3, ::3])
    for pixels, rim, around in _clusters(image, level):
        excess, top = np.abs(around[pixels]), np.abs(around[pixels]).argmax()
        steady = False
        if flicker is not None:
            y, x = pixels[0][top], pixels[1][top]
            usual = np.median(flicker[max(y - _REACH, 0) : y + _REACH + 1, max(x - _REACH, 0) : x + _REACH + 1])
            steady = flicker[y, x] <= 0.04 * excess[top] + 2 * usual
        in_edge_row = any(np.all(pixels[0] == row) for row in (0, len(image) - 1))  # where cameras put counters
        spots[pixels] |= steady or in_edge_row or (flicker is None and rim > 0.6 * excess[top])
    return spots


def find_hits(frame: Array, struck: Array, following: Array) -> Array:
    """True for the spots of one frame within the blocks that are `struck`, which the `following` frame lacks."""
    near = np.kron(ndimage.binary_dilation(struck, _TOUCHING), np.ones((BLOCK, BLOCK), bool))[
        : len(frame), : frame.shape[1]
    ]
    hits, level = np.zeros(frame.shape, bool), float(np.median(frame[::4, ::4]))
    gain = level / (np.median(np.nan_to_num(following[::4, ::4], nan=level)) or 1)
    for pixels, _, excess in _clusters(frame, level, near):
        hits[pixels] = not np.median(np.abs(frame[pixels] - gain * following[pixels]) / np.abs(excess[pixels])) < 0.5
    return hits


def _clusters(
    image: Array, level: float, where: Array | bool = True
) -> Iterator[tuple[tuple[Array, ...], float, Array]]:
    """Each group of pixels that stands out with a sheer edge, its excess there, and the image of all excesses."""
    padded = np.pad(image, 1, mode="reflect")
    bends = np.maximum(np.abs(np.diff(padded[1:-1], 2, axis=1)), np.abs(np.diff(padded[:, 1:-1], 2, axis=0)))
    least = max(8 * float(np.median(bends[::3, ::3])), 0.05 * abs(level))
    if not (sharp := (bends > least) & where).any() or sharp.mean() > _MOST_CANDIDATES:
        return
    near = np.nonzero(ndimage.binary_dilation(sharp, _TOUCHING, 2))
    squares = sliding_window_view(np.pad(image, _REACH, mode="reflect"), (2 * _REACH + 1,) * 2)
    excess = np.zeros(image.shape, np.float32)
    excess[near] = image[near] - np.median(squares[near], axis=(1, 2))
    groups, _ = ndimage.label(np.abs(excess) > least, _TOUCHING)
    for number, box in enumerate(ndimage.find_objects(groups), start=1):
        box = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in box)
        own, size = groups[box] == number, np.abs(excess[box])
        ring = ndimage.binary_dilation(own) & ~own
        rim = float(np.median(size[own & ndimage.binary_dilation(ring)])) if ring.any() else 0
        if rim and rim > 5 * np.median(size[ring]) and _sheerness(image, box) > 2 * rim:
            yield tuple(index + part.start for index, part in zip(np.nonzero(own), box, strict=True)), rim, excess


def _sheerness(image: Array, box: tuple[slice, ...]) -> float:
    """The largest fourth difference in a box: thrice the height of a step, but little of a filament's."""
    part = image[tuple(slice(max(each.start - 3, 0), each.stop + 3) for each in box)]
    return max(float(np.abs(np.diff(part, 4, axis)).max()) for axis in (0, 1))


def _lone(image: Array, level: float) -> Array:
    """True for lone pixels that stand out, however faintly, in a pattern finer than the diffraction limit."""
    padded = np.pad(image, 1, mode="reflect")
    chequer = np.diff(np.diff(padded, 2, axis=0), 2, axis=1) / 4
    rough = 1.48 * np.median(np.abs(chequer[::2, ::2]))
    rows, columns = np.nonzero(np.abs(chequer) > max(8 * rough, 0.02 * abs(level)))
    ring = np.array([padded[rows + y, columns + x] for y in range(3) for x in range(3) if (y, x) != (1, 1)])
    excess = padded[rows + 1, columns + 1] - np.median(ring, axis=0)
    # All of a spike's excess is in the chequer pattern; a third of a sharp star's is.
    lone = (np.abs(chequer[rows, columns] / np.where(excess, excess, np.inf) - 1) < 0.55) & (
        np.abs(excess) > 3 * np.median(np.abs(ring - np.median(ring, axis=0)), axis=0)
    )
    # And a spike's pattern ends at its neighbours, while a bright star's rings go on.
    wide = np.pad(np.abs(chequer), 2, mode="reflect")
    further = [wide[rows + y, columns + x] for y in range(5) for x in range(5) if {y, x} & {0, 4}]
    lone &= np.abs(chequer[rows, columns]) > 6 * np.median(further, axis=0)
    spikes = np.zeros(image.shape, bool)
    spikes[rows[lone], columns[lone]] = True
    return spikes
