"""Values for lost pixels that give the fit no false edges."""

import numpy as np
from scipy import ndimage

from sd_plugin.support.arrays import Array
from sd_plugin.support.jit import careful_kernel

_SWEEPS = 30
#: The biharmonic stencil: rows, columns and weight.
_STENCIL = [
    *((y, x, 8 / 20) for y, x in ((0, 1), (0, -1), (1, 0), (-1, 0))),
    *((y, x, -2 / 20) for y, x in ((1, 1), (1, -1), (-1, 1), (-1, -1))),
    *((y, x, -1 / 20) for y, x in ((0, 2), (0, -2), (2, 0), (-2, 0))),
]


def filled(image: Array, lost: Array) -> Array:
    """An image as float32, with the pixels that are `lost` filled."""
    return Filler(lost)(image) if lost.any() else np.asarray(image, np.float32)


class Filler:
    """Fills the pixels where `lost` is true from their rim: the further from it, the smoother.

    The filling has no detail of its own, so it misleads no search for motion.
    """

    def __init__(self, lost: Array) -> None:
        self._lost = lost
        self._holes = np.flatnonzero(lost)
        shallow = lost & ndimage.maximum_filter(~lost, 5)
        self._shallow = np.flatnonzero(shallow)
        places = np.array(np.nonzero(shallow))
        around = [places + np.array([[y], [x]]) for y, x, _ in _STENCIL]
        self._around = np.array([np.ravel_multi_index(tuple(each), lost.shape, mode="clip") for each in around])
        self._weights = np.array([weight for *_, weight in _STENCIL], np.float32)
        self._nearest = None
        if np.array_equal(shallow, lost):
            nearest = ndimage.distance_transform_edt(lost, return_distances=False, return_indices=True)
            self._nearest = np.ravel_multi_index(tuple(nearest[:, lost]), lost.shape)

    def __call__(self, frame: Array) -> Array:
        """A filled copy of the frame."""
        pixels = np.array(frame, np.float32, order="C").ravel()
        if self._nearest is None:
            pixels[self._holes] = 0
            pixels = _extended(pixels.reshape(frame.shape), (~self._lost).astype(np.float32)).ravel()
        else:
            pixels[self._holes] = pixels[self._nearest]
        _relax(pixels, self._shallow, self._around, self._weights)
        return pixels.reshape(frame.shape)


def _extended(weighted: Array, weights: Array) -> Array:
    """An image from its product with weights up to one. What they lack comes from an image half as fine."""
    if weights.min() == 1 or weights.size == 1:
        return np.asarray(weighted / np.maximum(weights, np.float32(1e-20)))
    sums = _halved(weighted)
    counts = _halved(weights)
    excess = np.maximum(counts, 1)
    _complete(weighted, weights, _extended(sums / excess, counts / excess))
    return weighted


@careful_kernel
def _halved(image: Array) -> Array:
    """The sum of each four pixels."""
    sums = np.zeros(((image.shape[0] + 1) // 2, (image.shape[1] + 1) // 2), np.float32)
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            sums[y // 2, x // 2] += image[y, x]
    return sums


@careful_kernel
def _complete(weighted: Array, weights: Array, coarse: Array) -> None:
    """Add what the weights lack of one, times the coarse image interpolated."""
    for y in range(weights.shape[0]):
        near = coarse[y // 2]
        far = coarse[min(max(y // 2 + 2 * (y % 2) - 1, 0), coarse.shape[0] - 1)]
        for x in range(weights.shape[1]):
            if weights[y, x] < 1:
                beside = min(max(x // 2 + 2 * (x % 2) - 1, 0), coarse.shape[1] - 1)
                value = (9 * near[x // 2] + 3 * near[beside] + 3 * far[x // 2] + far[beside]) / 16
                weighted[y, x] += (1 - weights[y, x]) * value


@careful_kernel
def _relax(pixels: Array, holes: Array, around: Array, weights: Array) -> None:
    """Damped sweeps of the stencil over the holes."""
    steps = np.empty(len(holes), np.float32)
    for _ in range(_SWEEPS):
        for hole in range(len(holes)):
            steps[hole] = -pixels[holes[hole]]
            for k in range(len(weights)):
                steps[hole] += weights[k] * pixels[around[k, hole]]
        for hole in range(len(holes)):
            pixels[holes[hole]] += 0.55 * steps[hole]
