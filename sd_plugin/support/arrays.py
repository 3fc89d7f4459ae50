"""The array type of the package, and work on bursts that are too large to hold twice."""

import math
import mmap
import os
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_R = TypeVar("_R")
_MAPPED_FROM = 32 * 2**20  # bytes
_SUMMED_RUNS = 8
_threads = ContextVar("threads", default=1)


def empty_cube(shape: tuple[int, ...], folder: Path | None = None, dtype: type = np.float32) -> Array:
    """An uninitialised array. A large one maps a temporary file in a `folder`, which workers can map too."""
    size = np.dtype(dtype).itemsize * math.prod(shape)
    if size < _MAPPED_FROM:
        return np.empty(shape, dtype)
    handle, name = tempfile.mkstemp(prefix="sd-plugin-", dir=folder)
    path = Path(name)
    alias = Path(f"/proc/{os.getpid()}/fd/{handle}")
    if alias.exists():  # then the file needs no name, and even a killed run leaves nothing behind
        path.unlink()
    try:
        if hasattr(os, "posix_fallocate"):  # a full disk must be an error now, not a SIGBUS later
            os.posix_fallocate(handle, 0, size)
        cube = np.memmap(
            str(path if path.exists() else alias), dtype, "r+" if os.fstat(handle).st_size else "w+", shape=shape
        )
    except OSError as error:
        _discard(handle, path)
        hint = f"no room for {size / 1e6:.0f} MB of frames in {path.parent} ({error.strerror})"
        hint += "" if folder else "; set TMPDIR"
        raise OSError(error.errno, hint) from None
    weakref.finalize(cube.base, _discard, handle, path)
    return cube


def release(cube: Array) -> None:
    """Hand a mapped cube's pages back to the system's file cache. Its content stays."""
    owner: Any = cube
    shared = False
    while isinstance(owner, np.ndarray):
        shared = isinstance(owner, np.memmap) and owner.mode != "c"
        owner = owner.base
    if shared and isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)


def each_frame(cube: Array, numbers: Array | None = None) -> Iterator[Array]:
    """Go through a cube's frames without keeping more than a few of them in memory.

    Parameters
    ----------
    cube : numpy.ndarray
        (frames, rows, columns). A large one is mapped from a file.
    numbers : numpy.ndarray, optional
        Those of the frames that are wanted.

    Yields
    ------
    numpy.ndarray
        A frame.
    """
    stride = _stride(cube)
    for number, frame in enumerate(cube if numbers is None else (cube[each] for each in numbers), start=1):
        yield frame
        if number % stride == 0:
            release(cube)
    release(cube)


def each_plane(array: Array) -> Iterator[Array]:
    """`each_frame` for an array of any number of axes, whose last two are the field."""
    if array.ndim == 2:
        yield array
        return
    for place in np.ndindex(array.shape[:-3]):
        yield from each_frame(array[place])


def map_frames(cube: Array, change: Callable[[int, Array], Array], shape: tuple[int, ...] | None = None) -> Array:
    """Apply a function to every frame, in threads and with little memory.

    Parameters
    ----------
    cube : numpy.ndarray
        (frames, rows, columns).
    change : callable
        Takes a frame's number and its pixels, and returns new pixels.
    shape : tuple of int, optional
        Their rows and columns, if those are not the cube's.

    Returns
    -------
    numpy.ndarray
        A new cube of float32.
    """
    result = empty_cube((len(cube), *(shape or cube.shape[1:])))

    def store(number: int, frame: Array) -> None:
        result[number] = change(number, frame)
        if number % _stride(result) == 0:
            release(result)

    for_frames(cube, store)
    release(result)
    return result


def for_frames(cube: Array, function: Callable[[int, Array], _R]) -> list[_R]:
    """What a function returns for each frame's number and pixels. Runs of large frames go to `in_threads`."""

    def run(numbers: Array) -> list[_R]:
        return [function(int(number), frame) for number, frame in zip(numbers, each_frame(cube, numbers), strict=True)]

    return [each for part in in_threads(run, frame_runs(cube)) for each in part]


def sum_frames(cube: Array, function: Callable[[int, Array], Array]) -> Array:
    """The sum of what a function returns for each frame. Its rounding does not depend on the number of threads."""

    def add_up(numbers: Array) -> Array:
        return np.asarray(sum(map(function, numbers, each_frame(cube, numbers))))

    runs = np.array_split(np.arange(len(cube)), min(len(cube), _SUMMED_RUNS) if cube.nbytes >= _MAPPED_FROM else 1)
    return np.asarray(sum(in_threads(add_up, runs)))


def frame_runs(cube: Array) -> list[Array]:
    """The numbers of a cube's frames in runs, one for each thread that is worth having."""
    return np.array_split(np.arange(len(cube)), min(thread_count(), len(cube)) if cube.nbytes >= _MAPPED_FROM else 1)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let `in_threads` use this many, for reading and preparing frames."""
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


def thread_count() -> int:
    """How many `threads` are allowed here."""
    return _threads.get()


def in_threads(function: Callable[[Any], _R], items: Sequence[Any]) -> list[_R]:
    """The function's result for each item. It may warn, and it should spend its time outside the interpreter."""
    if thread_count() == 1 or len(items) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(thread_count()) as pool:
        return [future.result() for future in [pool.submit(copy_context().run, function, item) for item in items]]


def take_frames(cube: Array, numbers: Array) -> Array:
    """A cube of these frames: the cube itself if they are all of it, in order."""
    if np.array_equal(numbers, np.arange(len(cube))):
        return cube
    result = empty_cube((len(numbers), *cube.shape[1:]))
    for target, frame in zip(each_frame(result), each_frame(cube, numbers), strict=True):
        target[:] = frame
    return result


def _stride(cube: Array) -> int:
    return max(1, _MAPPED_FROM // (4 * math.prod(cube.shape[1:])))


def _discard(handle: int, path: Path) -> None:
    os.close(handle)
    path.unlink(missing_ok=True)


def fast_size(least: float) -> int:
    """The smallest grid side from `least` upward on which FFTW is fast: 16 times a product of 2, 3, 5 and 7."""
    size = 16 * math.ceil(least / 16)
    return size if 210**10 % (size // 16) == 0 else fast_size(size + 1)


def finite_quantiles(values: Array, shares: float | Sequence[float], axis: int = 0) -> Array:
    """The nearest value to each quantile along an axis, without NaN. NumPy's own is a hundred times as slow."""
    last = np.maximum(np.isfinite(values).sum(axis=axis) - 1, 0)
    places = np.rint(np.multiply.outer(np.atleast_1d(shares), last)).astype(int)
    found = np.take_along_axis(np.moveaxis(np.sort(values, axis=axis), axis, 0), places, axis=0)
    return np.asarray(found if np.ndim(shares) else found[0])
