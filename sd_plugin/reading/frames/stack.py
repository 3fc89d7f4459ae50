"""The frames of one file or array, described without reading their pixels."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from astropy.io import fits

from sd_plugin.support import limits
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError

#: The rows and columns of a frame that are read.
Window = tuple[slice, slice]
WHOLE: Window = (slice(None), slice(None))


@dataclass(frozen=True, eq=False)
class Column:
    """A keyword's values in a table: one for each frame or, with `times`, a series of their own."""

    values: Array
    unit: str = ""
    times: Array | None = None


@dataclass(frozen=True, eq=False)
class Stack:
    """One or more frames with one header.

    Attributes
    ----------
    name : str
        For messages.
    header : astropy.io.fits.Header
        With what it inherits.
    shape : tuple of int
        Frames, rows and columns.
    read : callable
        Gives a window of the frames with the given numbers as float32, NaN where masked.
    columns : dict
        Keywords that vary from frame to frame.
    path : pathlib.Path or None
        The file.
    hdu : int
        Its place in the file.
    seekable : bool
        Whether a frame can be read without those before it, so that threads may share the work.
    """

    name: str
    header: fits.Header
    shape: tuple[int, int, int]
    read: Callable[[Sequence[int], Window], Iterable[Array]]
    columns: dict[str, Column] = field(default_factory=dict)
    path: Path | None = None
    hdu: int = 0
    seekable: bool = False

    def values(self, key: str) -> list[Any]:
        """A keyword's value in each frame: from a table, or else from the header, or else None."""
        if (column := self.columns.get(key)) is not None and column.times is None and len(column.values):
            return [each.decode("latin-1") if isinstance(each, bytes) else each for each in column.values.tolist()]
        return [self.header.get(key)] * self.shape[0]


def frame_shape(name: str, shape: Sequence[int]) -> tuple[int, int, int]:
    """Frames, rows and columns of an array, whose axes of length one are ignored."""
    axes = [int(length) for length in shape if length != 1]
    if len(axes) not in (2, 3) or min(axes) < 1:
        shown = " x ".join(map(str, shape))
        raise InputError(f"{name}: holds an array of {shown}, not an image or a cube of frames; check its axes")
    count, rows, columns = [1, *axes][-3:]
    if max(rows, columns) > limits.SIDE:
        raise InputError(f"{name}: frames of {columns} x {rows} pixels are past the limit of {limits.SIDE} a side")
    if count > limits.RECORDING_FRAMES:
        raise InputError(f"{name}: {count} frames are past the limit of {limits.RECORDING_FRAMES} in a file")
    return count, rows, columns


def window_shape(shape: Sequence[int], window: Window) -> tuple[int, ...]:
    """The rows and columns of a window in a frame of this shape."""
    return tuple(len(range(side)[part]) for side, part in zip(shape, window, strict=True))
