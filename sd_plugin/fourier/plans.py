"""Planned FFTW transforms in single precision, and the wisdom that is kept between runs."""

import math
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache as once
from functools import lru_cache
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import llvmlite.binding
import numpy as np

from sd_plugin.fourier import kernels
from sd_plugin.support import cache
from sd_plugin.support.arrays import Array
from sd_plugin.support.files.locks import locked

# pyFFTW would import Dask's arrays for an interface that is not used here, which takes a tenth of the start-up.
_hidden = sys.modules.setdefault("dask.array.fft", None) is None  # type: ignore[arg-type]
try:
    import pyfftw
finally:
    if _hidden:
        del sys.modules["dask.array.fft"]

_P = ParamSpec("_P")
_R = TypeVar("_R")


def aligned(*shape: int, dtype: type = np.complex64) -> Array:
    """Zeros at an address that suits FFTW's vector instructions."""
    return np.asarray(pyfftw.zeros_aligned(shape, dtype, n=64))


def plan(source: Array, target: Array, axis: int, *, inverse: bool = False) -> Callable[[], None]:
    """A function that transforms `source` into `target` along an axis, unnormalised. Planning zeroes both."""

    def make(*flags: str) -> Callable[[], None]:
        direction = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD"
        execute: Callable[[], None] = pyfftw.FFTW(source, target, (axis,), direction, ("FFTW_MEASURE", *flags)).execute
        source[...] = 0
        target[...] = 0
        return execute

    _start_from_stored_wisdom()
    with suppress(RuntimeError):
        return make("FFTW_WISDOM_ONLY")
    # Plans differ in their rounding. One process measures and the others follow, so that all get one image.
    with ExitStack() as stack:
        with suppress(OSError):
            cache.folder().mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(_wisdom_path().with_suffix(".lock"), timeout=20))
        _import_wisdom()
        execute = make()
        cache.store(_wisdom_path(), pyfftw.export_wisdom()[1])
    return execute


def reused(make: Callable[_P, _R]) -> Callable[_P, _R]:
    """Keep what `make` returns, so that buffers are allocated and planned once. Threads do not share them."""
    own = threading.local()

    def kept(*args: Any) -> Any:
        if not hasattr(own, "make"):
            own.make = lru_cache(maxsize=12)(make)
        return own.make(*args)

    return cast("Callable[_P, _R]", kept)


class BandTransform:
    """Real images to the frequencies within ``reach`` samples of zero, and back, for a block of images at a time.

    Rows of zeros and columns outside the band are never transformed. Odd rows of `pixels` carry a minus sign,
    which moves zero frequency to the middle row and makes the band one unbroken run of `spectrum`. Neighbouring pixels
    are transformed as one complex number and parted afterward, which takes half the time of FFTW's real transforms.

    Parameters
    ----------
    block : int
        How many images are transformed at once.
    rows : int
        How many rows of each image are not zero.
    size : int
        The side of the whole grid, even.
    reach : int
        The band has ``2 * reach + 1`` rows and ``reach + 1`` columns.
    """

    def __init__(self, block: int, rows: int, size: int, reach: int) -> None:
        half = size // 2
        columns = reach + 1
        stride = 8 * math.ceil((half + 1) / 8)
        self.pixels, self.pixels_back = (aligned(block, rows, size, dtype=np.float32) for _ in range(2))
        self._pairs, self._pairs_back = (aligned(block, rows, stride) for _ in range(2))
        self._middle, self._middle_back = (aligned(block, size, stride) for _ in range(2))
        spectrum, spectrum_back = (aligned(block, size, columns) for _ in range(2))
        self._along = plan(self.pixels.view(np.complex64), self._pairs[..., :half], 2)
        self._down = plan(self._middle[..., :columns], spectrum, 1)
        self._down_back = plan(spectrum_back, self._middle_back[..., :columns], 1, inverse=True)
        self._along_back = plan(self._pairs_back[..., :half], self.pixels_back.view(np.complex64), 2, inverse=True)
        turns = 1j * np.exp(-2j * np.pi * np.arange(half) / size)
        self._part = np.array([1 - turns[:columns], 1 + turns[:columns]], np.complex64) / 2
        self._join = np.array([1 - turns, 1 + turns], np.complex64).conj()
        self._join[:, 0] = (1 + 1j) / 2  # a row's sum is real
        self._half = half
        self.spectrum = spectrum.reshape(block, -1)
        self.spectrum_back = spectrum_back.reshape(block, -1)
        self.start = (half - reach) * columns
        self.band = self.spectrum[:, self.start : self.start + (2 * reach + 1) * columns]

    def forward(self) -> None:
        """Transform `pixels` into `spectrum`."""
        self._along()
        kernels.mix_mirrored(self._pairs, self._part, self._half, self._middle)
        self._down()

    def backward(self) -> None:
        """Transform `spectrum_back` into `pixels_back`."""
        self._down_back()
        kernels.mix_mirrored(self._middle_back, self._join, self._half, self._pairs_back)
        self._along_back()


@once
def _wisdom_path() -> Path:
    return cache.entry("wisdom", pyfftw.__version__, pyfftw.fftw_version, llvmlite.binding.get_host_cpu_name())


@once
def _start_from_stored_wisdom() -> None:
    _import_wisdom()


def _import_wisdom() -> None:
    if stored := cache.load(_wisdom_path()):
        pyfftw.import_wisdom((b"", stored, b""))
