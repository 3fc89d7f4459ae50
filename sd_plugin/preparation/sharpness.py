"""How sharp each frame is."""

import numpy as np

from sd_plugin.support.arrays import Array, each_frame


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
