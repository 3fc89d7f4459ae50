"""Which frames can be used, how sharp each is, and how clear the sky was."""

import numpy as np
from scipy import ndimage

from sd_plugin.arrays import Array, each_frame
from sd_plugin.preparation.bad_pixels import find_defects

#: Levels that differ by less than this fraction are left as they are.
STEADY = 0.003

_BLANK = 0.05  # of the usual level, or of the usual rms


def rejections(cube: Array, clouded: float) -> dict[int, str]:
    """The frames that cannot be used, each with the reason. Below `clouded` of the usual level, one is clouded."""
    levels, spreads, saturated = np.zeros((3, len(cube)))
    for number, frame in enumerate(each_frame(cube)):
        values = frame[np.isfinite(frame)]
        saturated[number] = np.isposinf(frame).any() or not np.isnan(frame).any()
        if values.size:
            levels[number], spreads[number] = values.mean(dtype=float), values.std(dtype=float)
    spoilt = find_defects(cube).spoilt
    usual, rms = (np.percentile(each[~spoilt], 75, method="lower") for each in (levels, spreads))
    lit = usual > rms / 100  # frames with their mean taken out have no level to judge by
    reasons = {}
    for number in range(len(cube)):
        if spoilt[number]:
            reasons[number] = "saturated" if saturated[number] else "missing pixels"
        elif spreads[number] < _BLANK * rms or (lit and levels[number] < _BLANK * usual):
            reasons[number] = "blank"
        elif lit and levels[number] < clouded * usual:
            reasons[number] = "clouded"
    return reasons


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
    window, levels = centre_weights(np.ones(high - low, bool)), np.empty(len(cube))
    for number, (frame, (y, x)) in enumerate(zip(each_frame(cube), offsets, strict=True)):
        levels[number] = level(frame[low[0] + y : high[0] + y, low[1] + x : high[1] + x], window)
    return levels / levels.mean() if levels.min() > 0.05 * levels.max() else np.ones(len(cube))


def centre_weights(seen: Array) -> Array:
    """Weights that fall smoothly to the edge of an area, so that light blurred across it changes no level."""
    depth = ndimage.distance_transform_cdt(np.pad(seen, 1))[1:-1, 1:-1]
    return np.asarray(np.sin(np.pi / 2 * depth / depth.max()) ** 2)


def level(frame: Array, weights: Array) -> float:
    """The weighted mean of the finite pixels."""
    finite = np.isfinite(frame)
    return float(np.sum(frame * weights, where=finite) / (np.sum(weights, where=finite) or 1))
