"""Pixels that show no image, found in the frames themselves."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sd_plugin.support.arrays import Array, each_frame, frame_runs, in_threads
from sd_plugin.support.jit import careful_kernel

#: The side in pixels of the blocks in which a frame is searched for particle hits.
BLOCK = 32
#: A frame that has lost this much more of its pixels than the typical one is beyond repair.
SPOILT = 0.05
_PLATEAU = 25  # pixels at exactly the highest value, before that is taken for saturation
_AREA = np.ones((5, 5), bool)


@dataclass(frozen=True, eq=False)
class Defects:
    """What is wrong with a camera's frames.

    Attributes
    ----------
    fixed : numpy.ndarray
        True for pixels that are dead or stuck in every frame.
    blank : numpy.ndarray
        True for whole areas of them, such as a black border or a saturated patch.
    ceiling : float
        The level at which the camera saturates, or infinity.
    spoilt : numpy.ndarray
        True for frames with too many pixels saturated or missing.
    lost : bool
        Whether any other frame has such pixels.
    mean : numpy.ndarray
        The mean of the frames, NaN where none has a value.
    flicker : numpy.ndarray or None
        Each pixel's mean change from one frame to the next, if there are enough frames.
    struck : numpy.ndarray
        (frames, rows, columns) of blocks, true where something far sharper than usual comes or goes.
    """

    fixed: Array
    blank: Array
    ceiling: float
    spoilt: Array
    lost: bool
    mean: Array
    flicker: Array | None
    struck: Array


def find_defects(cube: Array) -> Defects:
    """Look through raw frames."""
    count, shape = len(cube), cube.shape[1:]
    missing, peaks = np.zeros(count), np.zeros(count)
    jolts = np.zeros((count, *(-(-side // BLOCK) for side in shape)), np.float32)

    def tally(numbers: Array) -> tuple[Array, Array]:
        total, sums = np.zeros(shape), np.zeros((3, *shape), np.float32)
        previous = np.ascontiguousarray(cube[numbers[0] - 1], np.float32)  # the first follows the last
        for number, frame in zip(numbers, each_frame(cube, numbers), strict=True):
            frame = np.ascontiguousarray(frame, np.float32)
            missing[number], peaks[number] = _tally(frame, previous, total, sums, jolts[number])
            previous = frame
        return total, sums

    total, (unseen, repeats, changes) = (sum(each) for each in zip(*in_threads(tally, frame_runs(cube)), strict=True))  # type: ignore[misc]
    mean = np.divide(total, count - unseen, out=np.full(shape, np.nan), where=unseen < count)
    ceiling, share, spoilt = saturation(cube, peaks, missing)
    blank = ndimage.binary_opening(unseen == count, _AREA) if unseen.any() else np.zeros(shape, bool)
    stuck, flat = _constant(cube, repeats)
    blank |= flat | _unlit_margins(mean)
    usual = np.median(ndimage.maximum_filter(jolts, (1, 3, 3)), axis=0)
    struck = (jolts > np.maximum(4 * usual, 0.05 * abs(_typical(mean)))) & (count >= 5)
    flicker = changes / count if count >= 4 else None
    return Defects(blank | stuck, blank, ceiling, spoilt, bool(share[~spoilt].any()), mean, flicker, struck)


def saturation(cube: Array, peaks: Array, missing: Array) -> tuple[float, Array, Array]:
    """From each frame's peak and missing share: the ceiling, the share lost in all, and the frames past repair."""
    top, clipped, piled = peaks.max(), np.zeros(len(cube)), False
    highest = np.flatnonzero(peaks == top)
    for number, frame in zip(highest, each_frame(cube, highest), strict=True):
        clipped[number] = np.count_nonzero(frame == top)
        if not piled and clipped[number] >= _PLATEAU:  # whole counts, and copies of a scene, repeat every value
            piled = clipped[number] >= 3 * np.count_nonzero(frame == frame.max(initial=-np.inf, where=frame < top))
    saturates = piled and np.median(clipped) < cube[0].size
    share = missing + saturates * clipped / cube[0].size
    return float(top) if saturates else np.inf, share, share > np.median(share) + SPOILT


def _constant(cube: Array, repeats: Array) -> tuple[Array, Array]:
    """Lone pixels, and whole areas, that keep their value from frame to frame."""
    count, constant = len(cube), repeats >= 0.7 * len(cube) - 1
    constant &= repeats > 0
    if not constant.any():
        return constant, constant
    level = np.nan_to_num(cube[count // 2])
    flat = constant & (ndimage.maximum_filter(level, 5) == ndimage.minimum_filter(level, 5))
    # Where the noise is below one count, as in dim frames of 8 bits, pixels repeat by chance.
    chance = ndimage.uniform_filter(np.where(flat, 0, repeats / count), 15) > 0.25
    coarse = not flat.all() and np.median(repeats[~flat]) > 0.15 * count and count > 1
    if coarse:
        flat &= (repeats == count) & ((level == level.min()) | (level == level.max()))
        flat &= np.abs(level - np.median(level)) > 0.5 * abs(np.median(level))
    return constant & ~chance & (count >= 8 and not coarse), ndimage.binary_dilation(flat, _AREA) & (not flat.all())


def _unlit_margins(mean: Array) -> Array:
    """Rows and columns at an edge that are dark up to a step which is sharper than any limb."""
    unlit = np.zeros(mean.shape, bool)
    filled = np.nan_to_num(mean, nan=_typical(mean))
    for turns in range(4):
        strip = np.rot90(filled, turns)[: mean.shape[turns % 2] // 3 + 8]
        profile = np.median(strip[:, :: 1 + strip.shape[1] // 256], axis=1)  # a mean would follow a hot pixel
        steps = np.diff(profile)
        edge = int(steps[:-6].argmax())
        others = np.abs(np.r_[steps[: max(edge - 1, 0)], steps[edge + 2 : edge + 6]])
        if steps[edge] > 0.4 * abs(profile[edge + 2]) and steps[edge] > 12 * others.max():
            np.rot90(unlit, turns)[: edge + 1 + int(steps[edge + 1] > 0.1 * steps[edge])] = True
    return unlit


def _typical(image: Array) -> float:
    sample = image[::3, ::3][np.isfinite(image[::3, ::3])]
    return float(np.median(sample)) if sample.size else 0.0


@careful_kernel
def _tally(frame: Array, previous: Array, total: Array, sums: Array, jolts: Array) -> tuple[float, float]:
    """Add a frame to each pixel's sums. `jolts` gets each block's sharpest bend in the change since the last frame."""
    rows, columns = frame.shape
    changes, bends, peaks = (
        np.zeros((3, columns + 2), np.float32),
        np.zeros(columns, np.float32),
        np.full(columns, -np.inf, np.float32),
    )
    zero, one, missing = np.float32(0), np.float32(1), 0
    for y in range(rows):
        now, before, row, above, higher = (
            frame[y],
            previous[y],
            changes[y % 3],
            changes[(y - 1) % 3],
            changes[(y - 2) % 3],
        )
        added, unseen, repeats, moved = total[y], sums[0, y], sums[1, y], sums[2, y]
        for x in range(columns):
            seen = abs(now[x]) < np.inf
            added[x] += now[x] if seen else zero
            unseen[x] += zero if seen else one
            missing += not seen
            peaks[x] = now[x] if seen and now[x] > peaks[x] else peaks[x]
        for x in range(columns):
            change = now[x] - before[x]
            repeats[x] += one if change == 0 else zero
            change = change if abs(change) < np.inf else zero
            row[x + 1] = change
            moved[x] += abs(change)
        row[0], row[columns + 1] = row[2], row[columns - 1]
        inside = one if y >= 2 else zero
        for x in range(columns):
            bend = max(
                abs(row[x] - 2 * row[x + 1] + row[x + 2]), inside * abs(row[x + 1] - 2 * above[x + 1] + higher[x + 1])
            )
            bends[x] = max(bends[x], np.float32(bend))
        if (y + 1) % BLOCK == 0 or y == rows - 1:
            for x in range(columns):
                jolts[y // BLOCK, x // BLOCK] = max(jolts[y // BLOCK, x // BLOCK], bends[x])
                bends[x] = 0
    return missing / frame.size, float(peaks.max())
