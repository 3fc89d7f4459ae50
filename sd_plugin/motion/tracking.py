"""Image motion, by cross-correlation."""

from itertools import compress

import numpy as np
import scipy.fft

from sd_plugin.field.cutouts import cut, taper
from sd_plugin.field.filling import Filler
from sd_plugin.field.noise import has_structure, measure_noise
from sd_plugin.support.arrays import Array, each_frame

_ROUNDS = 4


def field_motion(cube: Array, cutoff: float, *, hidden: Array | None = None) -> Array:
    """Each frame's shift as a whole, in pixels along rows and columns, with a mean of zero. `hidden` does not count."""
    rows, columns = cube.shape[1:]
    size = min(rows, columns, 1024)
    corner = (rows - size) // 2, (columns - size) // 2
    still = np.zeros((len(cube), 2))
    sample = np.array([cut(cube[j], *corner, size) for j in (0, -1)])
    if not has_structure(sample, measure_noise(sample, cutoff)):
        return still
    hidden = None if hidden is None else cut(hidden, *corner, size)
    return track(cube, corner, size, still, min(cutoff, 200 / size), hidden=hidden)


def track(
    cube: Array, corner: tuple[int, int], size: int, start: Array, cutoff: float, *, hidden: Array | None = None
) -> Array:
    """Where the scene of one patch is in each frame.

    Parameters
    ----------
    cube : numpy.ndarray
        The frames.
    corner : tuple of int
        The patch's first row and column.
    size : int
        Its side in pixels.
    start : numpy.ndarray
        A first guess of the result.
    cutoff : float
        The diffraction limit in cycles per pixel.
    hidden : numpy.ndarray, optional
        True for the patch's pixels that are not to count.

    Returns
    -------
    numpy.ndarray
        Each frame's shift in pixels along rows and columns, with a mean of zero.
    """
    if len(cube) == 1:
        return np.zeros((1, 2))
    low = _LowFrequencies(size, cutoff)
    fill = None if hidden is None or hidden.all() or not hidden.any() else Filler(hidden)
    shifts = np.array(start, float)
    offsets = np.rint(shifts).astype(int)
    spectra = np.empty((len(cube), len(low.rows), len(low.columns)), np.complex64)
    stale = np.ones(len(cube), bool)
    for attempt in range(_ROUNDS):
        for j, frame in compress(enumerate(each_frame(cube)), stale):
            piece = cut(frame, corner[0] + offsets[j, 0], corner[1] + offsets[j, 1], size)
            spectra[j] = low.transform(fill(piece) if fill else piece)
        rest = (shifts - offsets) * (2j * np.pi / size)
        undo = np.exp(rest[:, :1] * low.rows)[:, :, None] * np.exp(rest[:, 1:] * low.columns)[:, None, :]
        aligned = spectra * undo.astype(np.complex64)
        if attempt:
            reference = aligned.sum(axis=0) - aligned  # a frame's own noise would hold it where it is
        else:
            power = np.sum(np.abs(spectra) ** 2 * low.emphasis, axis=(1, 2))
            reference = aligned[np.argsort(power)[3 * len(power) // 4]]
        found = _peaks(aligned * reference.conj() * low.emphasis, low.rows) * size
        moves = found * (1 - 1 / len(cube)) if attempt else found
        shifts += moves - (shifts + moves).mean(axis=0)
        stale = np.abs(shifts - offsets).max(axis=1) > size / 32
        offsets[stale] = np.rint(shifts[stale])
        if attempt and np.abs(moves).max() < 1 and not stale.any():
            break
    return shifts


class _LowFrequencies:
    """A patch's windowed transform where frames are alike, which is at low frequencies. They fit on a small grid."""

    def __init__(self, size: int, cutoff: float) -> None:
        reach = int(np.clip(0.25 * cutoff * size, min(6, size // 4), size // 4))
        self.rows = np.r_[: reach + 1, -reach:0]
        self.columns = np.arange(reach + 1)
        pixels = np.arange(size)
        window = taper(size, size / 4)
        self._along = (window[:, None] * np.exp(-2j * np.pi * np.outer(pixels, self.columns) / size)).astype(
            np.complex64
        )
        self._down = (window * np.exp(-2j * np.pi * np.outer(self.rows, pixels) / size)).astype(np.complex64)
        self._flat = self._down @ np.ones((size, size), np.float32) @ self._along
        radius = np.hypot(self.rows[:, None], self.columns) / reach
        # The rise keeps a sunspot or a gradient, which the window pins in place, from outweighing the granules.
        self.emphasis = (radius * np.cos(np.pi / 2 * np.minimum(radius, 1)) ** 2).astype(np.float32)

    def transform(self, piece: Array) -> Array:
        """Without the piece's level."""
        spectrum = self._down @ (piece @ self._along.view(np.float32)).view(np.complex64)
        return np.asarray(spectrum - self._flat * (spectrum[0, 0] / self._flat[0, 0]))


def _peaks(cross: Array, rows: Array) -> Array:
    """The place of each correlation's peak, as a fraction of the patch's side."""
    side = scipy.fft.next_fast_len(3 * cross.shape[2], real=True)
    padded = np.zeros((len(cross), side, side // 2 + 1), np.complex64)
    padded[:, rows, : cross.shape[2]] = cross
    correlation = scipy.fft.irfft2(padded, (side, side))
    each = np.arange(len(cross))
    y, x = np.unravel_index(correlation.reshape(len(cross), -1).argmax(axis=1), (side, side))
    top = correlation[each, y, x]
    places = []
    for whole, before, after in (
        (y, correlation[each, y - 1, x], correlation[each, (y + 1) % side, x]),
        (x, correlation[each, y, x - 1], correlation[each, y, (x + 1) % side]),
    ):
        curvature = 2 * top - before - after
        places.append(whole + np.divide(after - before, 2 * curvature, out=np.zeros(len(top)), where=curvature > 0))
    return np.asarray((np.transpose(places) / side + 0.5) % 1 - 0.5)
