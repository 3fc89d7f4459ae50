"""One pass through a camera's raw frames, and what it says of each pixel."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sd_plugin.preparation.spots import CHEQUER_GAIN
from sd_plugin.support.arrays import Array, each_frame, frame_runs, in_threads
from sd_plugin.support.jit import careful_kernel

#: A frame that has lost this much more of its pixels than the typical one is beyond repair.
SPOILT = 0.05
#: With fewer frames than this, they cannot tell what is usual.
FEWEST_FRAMES = 4

_BLOCK = 32  # pixels along the side of the blocks in which a frame is searched for particle hits
_PEAK = 3.5  # the highest of a block's noise, over its rms
_PLATEAU = 25  # pixels at exactly the highest value, before that is taken for saturation
_AREA = np.ones((5, 5), bool)


@dataclass(frozen=True, eq=False)
class Tally:
    """What a camera's frames show when they are taken together.

    Attributes
    ----------
    mean : numpy.ndarray
        Their mean, NaN where none has a value.
    repeats : numpy.ndarray
        The share of them in which each pixel has just its value in the frame before.
    flicker : numpy.ndarray
        Each pixel's mean change from one frame to the next.
    missing, peaks : numpy.ndarray
        Each frame's share of pixels without a value, and its highest value.
    jolts : numpy.ndarray
        (frames, rows, columns) of blocks: the largest `spots.chequer` of the change since the frame before.
    """

    mean: Array
    repeats: Array
    flicker: Array
    missing: Array
    peaks: Array
    jolts: Array

    def usual_jolts(self) -> Array:
        """For each block, in it or in a neighbour that its scene may move to. It is zero if the frames are too few."""
        usual = np.median(ndimage.maximum_filter(self.jolts, (1, 3, 3)), axis=0)
        return np.asarray(usual) if len(self.jolts) > FEWEST_FRAMES else np.zeros_like(usual)

    def noise(self) -> Array:
        """Each pixel's noise in one frame, rms, with the photon noise of whatever bright thing is near."""
        return self.spread(self.usual_jolts() / np.float32(_PEAK * CHEQUER_GAIN * np.sqrt(2)))

    def struck(self) -> Array:
        """Like `jolts`: true where something far sharper than usual comes or goes."""
        return np.asarray((self.jolts > 2 * self.usual_jolts()) & (len(self.jolts) > FEWEST_FRAMES))

    def spread(self, blocks: Array) -> Array:
        """For each pixel, its block's value."""
        rows, columns = self.mean.shape
        return np.asarray(blocks.repeat(_BLOCK, axis=0)[:rows].repeat(_BLOCK, axis=1)[:, :columns])


def tally_frames(cube: Array) -> Tally:
    """Look through raw frames."""
    count, rows, columns = cube.shape
    missing, peaks = np.zeros((2, count))
    jolts = np.zeros((count, -(-rows // _BLOCK), -(-columns // _BLOCK)), np.float32)

    def add_up(numbers: Array) -> tuple[Array, Array]:
        total = np.zeros((rows, columns))
        sums = np.zeros((3, rows, columns), np.float32)
        previous = np.ascontiguousarray(cube[numbers[0] - 1], np.float32)  # the first follows the last
        for number, frame in zip(numbers, each_frame(cube, numbers), strict=True):
            frame = np.ascontiguousarray(frame, np.float32)
            missing[number], peaks[number] = _add_frame(frame, previous, total, sums, jolts[number])
            previous = frame
        return total, sums

    parts = in_threads(add_up, frame_runs(cube))
    total = np.sum([total for total, _ in parts], axis=0)
    unseen, repeats, changes = np.sum([sums for _, sums in parts], axis=0)
    mean = np.divide(total, count - unseen, out=np.full(total.shape, np.nan), where=unseen < count)
    return Tally(mean=mean, repeats=repeats / count, flicker=changes / count, missing=missing, peaks=peaks, jolts=jolts)


def saturation(cube: Array, peaks: Array) -> tuple[float, Array]:
    """From each frame's peak: the level at which the camera saturates, or infinity, and each frame's share at it."""
    top = peaks.max()
    clipped = np.zeros(len(cube))
    piled = False
    highest = np.flatnonzero(peaks == top)
    for number, frame in zip(highest, each_frame(cube, highest), strict=True):
        clipped[number] = np.count_nonzero(frame == top)
        if not piled and clipped[number] >= _PLATEAU:  # whole counts, and copies of a scene, repeat every value
            piled = clipped[number] >= 3 * np.count_nonzero(frame == frame.max(initial=-np.inf, where=frame < top))
    if not piled or np.median(clipped) == cube[0].size:
        return np.inf, np.zeros(len(cube))
    return float(top), clipped / cube[0].size


def beyond_repair(lost: Array) -> Array:
    """True for the frames that have lost too large a share of their pixels."""
    return np.asarray(lost > np.median(lost) + SPOILT)


def wide_areas(pixels: Array) -> Array:
    """Those of some pixels that form areas, rather than spots or lines."""
    return np.asarray(ndimage.binary_opening(pixels, _AREA)) if pixels.any() else pixels


def unchanging(tally: Tally) -> tuple[Array, Array]:
    """Lone pixels, and flat areas, that never change while the others do. Light always has noise."""
    frames = len(tally.peaks)
    constant = tally.repeats == 1
    # Where the noise is below one count, as in dim frames of 8 bits, pixels repeat by chance.
    if not constant.any() or constant.all() or np.median(tally.repeats[~constant]) > 0.15:
        return np.zeros_like(constant), np.zeros_like(constant)
    level = np.nan_to_num(tally.mean)
    flat = constant & (ndimage.maximum_filter(level, 5) == ndimage.minimum_filter(level, 5))
    chance = ndimage.uniform_filter(np.where(constant, 0, tally.repeats), 15) + 0.1
    lone = constant & (chance ** (frames - 1) * constant.size < 0.01) & (chance < 0.25)
    return lone, ndimage.binary_dilation(flat, _AREA)


@careful_kernel
def _add_frame(frame: Array, previous: Array, total: Array, sums: Array, jolts: Array) -> tuple[float, float]:
    """Add a frame to each pixel's sums, fill its `jolts`, and return its missing share and its highest value."""
    rows, columns = frame.shape
    changes = np.zeros(columns + 2, np.float32)
    bends = np.zeros((3, columns), np.float32)
    largest = np.zeros(columns, np.float32)
    peaks = np.full(columns, -np.inf, np.float32)
    zero = np.float32(0)
    one = np.float32(1)
    missing = 0
    for y in range(rows):
        now = frame[y]
        before = previous[y]
        added = total[y]
        unseen = sums[0, y]
        repeats = sums[1, y]
        moved = sums[2, y]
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
            changes[x + 1] = change
            moved[x] += abs(change)
        changes[0] = changes[2]
        changes[columns + 1] = changes[columns - 1]
        row = bends[y % 3]
        above = bends[(y - 1) % 3]
        higher = bends[(y - 2) % 3]
        inside = one if y >= 2 else zero
        for x in range(columns):
            row[x] = changes[x] - changes[x + 1] - changes[x + 1] + changes[x + 2]
            largest[x] = max(largest[x], inside * abs(row[x] - above[x] - above[x] + higher[x]))
        if (y + 1) % _BLOCK == 0 or y == rows - 1:
            for x in range(columns):
                jolts[y // _BLOCK, x // _BLOCK] = max(jolts[y // _BLOCK, x // _BLOCK], largest[x])
                largest[x] = 0
    return missing / frame.size, float(peaks.max())
