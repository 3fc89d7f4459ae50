"""Square pieces of the frames that follow the scene as it moves."""

import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage

from sd_plugin.field.exposures import Exposures
from sd_plugin.field.filling import Filler
from sd_plugin.field.noise import has_structure, measure_noise, power_between
from sd_plugin.support.arrays import Array, each_frame
from sd_plugin.support.jit import kernel

_RIM = 3  # pixels over which the data fade out where the field ends
_LEAST_LIT = 0.1  # of a patch
_CORE = 0.99  # where the window is above this, a cut-out counts in full


def cut(frame: Array, top: int, left: int, size: int) -> Array:
    """A square of a frame, mirrored where it passes the edge."""
    frame = np.asarray(frame)
    rows, columns = frame.shape
    if 0 <= top <= rows - size and 0 <= left <= columns - size:
        return frame[top : top + size, left : left + size]
    piece = np.empty((size, size), frame.dtype)
    _copy_square(frame, top, left, piece)
    return piece


def taper(size: int, width: float) -> Array:
    """A window that is one but for a sine-squared fall over `width` pixels at each end."""
    depth = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return _rise(depth / width)


def opacity(unlit: Array) -> Array:
    """How far each pixel is believed: not where it is `unlit`, and wholly from a few pixels further on."""
    return _rise((ndimage.distance_transform_edt(~unlit) - 0.5) / _RIM)


class Cutouts:
    """One patch in every frame and channel, with the windows that say where its pixels count.

    Parameters
    ----------
    exposures : Exposures
        The frames. Only the patch is copied from them, when it is first needed.
    corners : numpy.ndarray
        The first row and column of the patch in each frame. It may reach beyond the field.
    size : int
        The side of the patch in pixels.
    fall : float
        The width in pixels over which the window falls at the patch's edge.
    frames : numpy.ndarray, optional
        The numbers of the frames that `corners` are for, if not all.
    """

    def __init__(
        self, exposures: Exposures, corners: Array, size: int, fall: float, frames: Array | None = None
    ) -> None:
        self.size = size
        self._cubes = exposures.cubes
        self._frames = np.arange(len(corners)) if frames is None else frames
        self._corners = [(int(y), int(x)) for y, x in corners]
        self._cutoff = exposures.cutoff
        self._taper = taper(size, fall)
        place = corners[:, :, None] + np.arange(size) + 0.5
        whole = (0, exposures.shape[0], 0, exposures.shape[1])
        edges = np.reshape([each or whole for each in exposures.bounds or [None] * len(self._cubes)], (-1, 1, 2, 2, 1))
        depth = np.minimum(place - edges[..., 0, :], edges[..., 1, :] - place)
        self._windows = self._taper * _rise(depth.astype(np.float32) / _RIM)
        top, left = np.maximum(corners.min(axis=0), 0)
        bottom, right = corners.max(axis=0) + size
        self._opacities = [
            each if each is not None and np.any(each[top:bottom, left:right] < 1) else None
            for each in exposures.opacities or [None] * len(self._cubes)
        ]
        usual = [1.0 if each is None else cut(each, *self._corners[0], size) for each in self._opacities]
        self._opacity = usual[0]
        samples = [self._some_pieces(cube) for cube in exposures.originals or self._cubes]
        self._sample = samples[0]
        self.level = np.float32(self._sample.mean())
        channels = zip(samples, usual, strict=True)
        noise = [measure_noise(sample, self._cutoff, own, exposures.leak) for sample, own in channels]
        #: Each channel's noise in a pixel, rms. Resampling a further one hides some, so none has less than the first.
        self.noise = np.maximum(noise, noise[0])
        inside = np.prod(
            self._windows[0][..., self._taper > _CORE].mean(axis=2), axis=1
        ).mean()  # the rest has no noise
        #: The first channel's noise in a point of the transform, rms.
        self.unit = np.float32(self.noise[0] * np.sum(self._taper**2) * np.sqrt(max(inside, _LEAST_LIT)))
        self._flat = np.zeros((size, size), np.float32)
        self._believed: Array | None = None

    def without(self, hidden: Array) -> Self:
        """Cut-outs in which these pixels are filled in, and do not count."""
        fill = Filler(hidden)
        new = copy.copy(self)
        new.pieces = np.array([[fill(piece) for piece in own] for own in self.pieces])
        new._believed = opacity(hidden)
        return new

    def fill(self, images: slice, pixels: Array, behind: Array | None) -> None:
        """Write cut-outs less `level` to `pixels`, fading into the images `behind`, or else into zero."""
        for slot, image in enumerate(range(images.start, images.stop)):
            frame, channel = divmod(image, len(self._cubes))
            piece = self.pieces[channel, frame]
            if behind is None:  # until there is a model to stand in beyond the field, the mirror or the filling does
                _blend(piece, self.level, self._taper, self._taper, self._flat, pixels[slot])
                continue
            down, across = self._windows[channel, frame]
            _blend(piece, self.level, down, across, behind[slot], pixels[slot])
            if (lit := self._opacities[channel]) is not None:
                pixels[slot] += (1 - cut(lit, *self._corners[frame], self.size)) * (behind[slot] - pixels[slot])
            if self._believed is not None:
                pixels[slot] += (1 - self._believed) * (behind[slot] - pixels[slot])

    def has_structure(self) -> bool:
        """Whether single frames show anything above the noise that a wavefront could be fitted to."""
        lit = float(np.mean(self._opacity))
        return lit > _LEAST_LIT and has_structure(self._sample, float(self.noise[0]) * np.sqrt(lit))

    def signal_at(self, frequency: float) -> float:
        """Single frames' signal power over their noise power, just above this fraction of the diffraction limit."""
        start = min(frequency * self._cutoff, 0.5)
        total = power_between(self._sample, start, start + 0.1 * self._cutoff, self._opacity)
        return float(total / self.noise[0] ** 2 - 1)

    @cached_property
    def pieces(self) -> Array:
        """The pixels, as (channels, frames, rows, columns)."""
        pieces = np.empty((len(self._cubes), len(self._corners), self.size, self.size), np.float32)
        for own, cube in zip(pieces, self._cubes, strict=True):
            for piece, frame, corner in zip(own, each_frame(cube, self._frames), self._corners, strict=True):
                _copy_square(np.asarray(frame), *corner, piece)
        return pieces

    def _some_pieces(self, cube: Array) -> Array:
        some = slice(None, None, -(-len(self._frames) // 4))
        frames = zip(each_frame(cube, self._frames[some]), self._corners[some], strict=True)
        return np.array([cut(frame, *corner, self.size).copy() for frame, corner in frames])


def _rise(x: Array) -> Array:
    return np.asarray(np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2, dtype=np.float32)


@kernel
def _blend(cut: Array, level: np.float32, down: Array, across: Array, behind: Array, pixels: Array) -> None:
    """Lay a cut-out, less `level`, over `behind` with the opacity ``down × across``; odd rows are negated."""
    for y in range(len(down)):
        sign = np.float32(1 - 2 * (y % 2))
        row = cut[y]
        for x in range(len(across)):
            pixels[y, x] = behind[y, x] + down[y] * across[x] * (sign * (row[x] - level) - behind[y, x])


@kernel
def _copy_square(frame: Array, top: int, left: int, piece: Array) -> None:
    """`cut` into a piece."""
    rows, columns = frame.shape
    size = len(piece)
    start = min(max(-left, 0), size)
    stop = max(min(columns - left, size), start)
    for y in range(size):
        row = frame[_mirrored(top + y, rows)]
        own = piece[y]
        for x in range(start):
            own[x] = row[_mirrored(left + x, columns)]
        for x in range(start, stop):
            own[np.uint64(x)] = row[np.uint64(left + x)]  # unsigned, so that no test for a negative index is made
        for x in range(stop, size):
            own[x] = row[_mirrored(left + x, columns)]


@kernel
def _mirrored(index: int, length: int) -> int:
    while not 0 <= index < length:
        index = -1 - index if index < 0 else 2 * length - 1 - index
    return index
