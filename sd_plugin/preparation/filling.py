"""Values for lost pixels that give the fit no false edges."""

import numpy as np
from scipy import ndimage

from sd_plugin.support.arrays import Array
from sd_plugin.support.jit import careful_kernel

_MIRRORED = 24.0  # pixels into a large hole, over which its mirrored rim fades to a constant
_SWEEPS = 30
#: The biharmonic stencil: rows, columns and weight.
_STENCIL = [
    *((y, x, 8 / 20) for y, x in ((0, 1), (0, -1), (1, 0), (-1, 0))),
    *((y, x, -2 / 20) for y, x in ((1, 1), (1, -1), (-1, 1), (-1, -1))),
    *((y, x, -1 / 20) for y, x in ((0, 2), (0, -2), (2, 0), (-2, 0))),
]


class Filler:
    """Fills the pixels where `bad` is true: small holes smoothly, and large ones with a mirror of their rim."""

    def __init__(self, bad: Array) -> None:
        self.bad = bad
        depth, nearest = ndimage.distance_transform_edt(bad, return_indices=True)
        self._holes = np.flatnonzero(bad)
        place, nearest, depth = np.array(np.nonzero(bad)), nearest[:, bad], depth[bad]
        mirrored = np.ravel_multi_index(tuple(2 * nearest - place), bad.shape, mode="clip")
        self._rim = np.ravel_multi_index(tuple(nearest), bad.shape)
        self._sources = np.where(bad.ravel()[mirrored], self._rim, mirrored)
        self._fade = (np.sin(np.pi / 2 * np.clip(depth / _MIRRORED - 0.25, 0, 1)) ** 2).astype(np.float32)
        shallow = place[:, depth <= 2]
        self._shallow = self._holes[depth <= 2]
        around = [shallow + np.array([[y], [x]]) for y, x, _ in _STENCIL]
        self._around = np.array([np.ravel_multi_index(tuple(each), bad.shape, mode="clip") for each in around])
        self._weights = np.array([weight for *_, weight in _STENCIL], np.float32)

    def __call__(self, frame: Array) -> Array:
        """A filled copy of the frame."""
        filled = np.array(frame, np.float32).ravel()
        values = filled[self._sources]
        if self._fade.any():
            values += self._fade * (filled[self._rim].mean() - values)
        filled[self._holes] = values
        _relax(filled, self._shallow, self._around, self._weights)
        return filled.reshape(frame.shape)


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
