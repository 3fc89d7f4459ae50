"""The frames of one file or array, described without reading their pixels."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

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
    times : numpy.ndarray or None
        Each frame's time in seconds since 1970, if the format has them outside the header.
    """

    name: str
    header: fits.Header
    shape: tuple[int, int, int]
    read: Callable[[Sequence[int], Window], Iterable[Array]]
    columns: dict[str, Column] = field(default_factory=dict)
    path: Path | None = None
    hdu: int = 0
    seekable: bool = False
    times: Array | None = None

    def values(self, key: str) -> list[Any]:
        """A keyword's value in each frame: from a table, or else from the header, or else None."""
        if (column := self.columns.get(key)) is not None and column.times is None and len(column.values):
            return [each.decode("latin-1") if isinstance(each, bytes) else each for each in column.values.tolist()]
        return [self.header.get(key)] * self.shape[0]

    def within(self, part: Window) -> Self:
        """The stack of this part of each frame."""

        def read(numbers: Sequence[int], window: Window) -> Iterable[Array]:
            return (frame[window] for frame in self.read(numbers, part))

        rows, columns = window_shape(self.shape[1:], part)
        return replace(self, shape=(self.shape[0], rows, columns), read=read)


@contextmanager
def failures_named(path: Path, kind: str) -> Iterator[None]:
    """Turn a library's failure on a file of this kind into a refusal."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries and their decompressors raise every kind on a damaged file
        raise InputError(
            f"{path}: is damaged, truncated or not {kind}, or its header promises more than it holds ({error})"
        ) from None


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


def slice_in(name: str, choice: str) -> slice | None:
    """The slice that a text such as ``1::2`` is, as in Python."""
    if not re.fullmatch(r"( *(-?\d{1,9})? *:){1,2} *(-?\d{1,9})? *", choice):
        return None
    part = slice(*(int(each) if each.strip() else None for each in choice.split(":")))
    if part.step == 0:
        raise InputError(f"{name}: the slice [{choice}] has a step of zero")
    return part
