"""How sharp each frame is, and how clear the sky was."""

import numpy as np
from scipy import ndimage

from sd_plugin.support.arrays import Array, each_frame, for_frames

#: Levels that differ by less than this fraction are left as they are.
STEADY = 0.003


def sharpness(cube: Array, cutoff: float) -> Array:
    """Each frame's power at about a fifth of the diffraction limit, over its squared mean."""
    side = max(1, round(1 / cutoff))
    rows, columns = (length // side for length in cube.shape[1:])
    result = []
    for frame in each_frame(cube):
        binned = (
            frame[: rows * side, : columns * side].reshape(rows, side, columns, side).mean(axis=(1, 3), dtype=float)
        )
        steps = sum(np.nanmean((each[2:] - each[:-2]) ** 2) for each in (binned, binned.T))
        result.append(steps / (np.nanmean(binned) ** 2 or 1))
    return np.array(result)


def transparency(cube: Array, shifts: Array) -> Array:
    """Each frame's level over the burst's, in the part of the scene that stays in view as it moves by `shifts`."""
    offsets = np.rint(shifts).astype(int)
    low, high = -offsets.min(axis=0), cube.shape[1:] - offsets.max(axis=0)
    if np.any(high - low < 8):
        return np.ones(len(cube))
    window = centre_weights(np.ones(high - low, bool))

    def in_view(number: int, frame: Array) -> float:
        (top, left), (bottom, right) = low + offsets[number], high + offsets[number]
        return level(frame[top:bottom, left:right], window)

    levels = np.array(for_frames(cube, in_view))
    return levels / levels.mean() if levels.min() > 0.05 * levels.max() else np.ones(len(cube))


def centre_weights(seen: Array) -> Array:
    """Weights that fall smoothly to the edge of an area, so that light blurred across it changes no level."""
    depth = ndimage.distance_transform_cdt(np.pad(seen, 1))[1:-1, 1:-1]
    weights = np.sin(np.pi / 2 * np.minimum(2 * depth / depth.max(), 1)) ** 2
    return np.asarray(weights / weights.sum(), np.float32)


def level(frame: Array, weights: Array) -> float:
    """The mean of the finite pixels, with weights that sum to one."""
    if np.isfinite(mean := np.einsum("yx,yx->y", frame, weights).sum(dtype=float)):
        return float(mean)
    finite = np.isfinite(frame)
    return float(np.sum(frame * weights, where=finite) / (np.sum(weights, where=finite) or 1))
