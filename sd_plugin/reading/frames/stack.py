"""The frames of one file or array, described without reading their pixels."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from astropy.io import fits

from sd_plugin import limits
from sd_plugin.arrays import Array
from sd_plugin.errors import InputError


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
        Gives the frames with the given numbers as float32, NaN where masked.
    columns : dict
        Keywords that vary from frame to frame.
    path : pathlib.Path or None
        The file.
    hdu : int
        Its place in the file.
    """

    name: str
    header: fits.Header
    shape: tuple[int, int, int]
    read: Callable[[Sequence[int]], Iterable[Array]]
    columns: dict[str, Column] = field(default_factory=dict)
    path: Path | None = None
    hdu: int = 0


def frame_shape(name: str, shape: Sequence[int]) -> tuple[int, int, int]:
    """Frames, rows and columns of an array, whose axes of length one are ignored."""
    axes = [int(length) for length in shape if length != 1]
    if len(axes) not in (2, 3) or min(axes) < 1:
        shown = " x ".join(map(str, shape))
        raise InputError(f"{name}: holds an array of {shown}, not an image or a cube of frames")
    count, rows, columns = [1, *axes][-3:]
    if max(rows, columns) > limits.SIDE:
        raise InputError(f"{name}: frames of {columns} x {rows} pixels are past the limit of {limits.SIDE} a side")
    if count > limits.SERIES_FRAMES:
        raise InputError(f"{name}: {count} frames are past the limit of {limits.SERIES_FRAMES} in a file")
    return count, rows, columns
