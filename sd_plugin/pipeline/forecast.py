"""What a burst will take on this machine. The constants are from benchmarks/speed.py, under high layers."""

import timeit
from functools import cache

import numpy as np
import scipy.fft

from sd_plugin.data.burst import Burst

_SIDE = 128  # of the transform that is timed
_FOR_EACH_BURST = 50_000  # such transforms
_FOR_EACH_SQUARE = 28  # of that side, in any camera's frame
_SERIAL_SHARE = 0.5
_PROCESS_BYTES = 450e6
_WORKER_BYTES = 150e6  # for each further one
_BYTES_FOR_EACH_PIXEL = 200  # of the field


def forecast(burst: Burst, workers: int) -> tuple[float, float]:
    """The seconds, to within a factor of two, and the bytes of memory that restoring a burst is expected to take."""
    field = burst.data[0].size
    pixels = field * sum(len(channel.data) for channel in burst.channels)
    transforms = _FOR_EACH_BURST + _FOR_EACH_SQUARE * pixels / _SIDE**2
    seconds = transforms * _transform_time() * (_SERIAL_SHARE + (1 - _SERIAL_SHARE) / workers)
    return seconds, 4.0 * pixels + _PROCESS_BYTES + _WORKER_BYTES * (workers - 1) + _BYTES_FOR_EACH_PIXEL * field


@cache
def _transform_time() -> float:
    field = np.ones((_SIDE, _SIDE), np.complex64)
    return min(timeit.repeat(lambda: scipy.fft.fft2(field), number=20, repeat=10)) / 20
