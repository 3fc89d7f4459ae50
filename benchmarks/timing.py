"""What the benchmarks of speed share: the unit of cost, and a command's time and memory."""

import os
import subprocess
import sys
import time
import timeit
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import psutil
import pyfftw


class Run(NamedTuple):
    """A command's wall-clock and own CPU seconds, and its processes' peak memory together in MB."""

    seconds: float
    cpu: float
    peak: int


def best_time(function, number):
    return min(timeit.repeat(function, number=number, repeat=7)) / number


def fft_seconds():
    """The unit of cost: the best of several buffers, since an unlucky place in memory would flatter the costs."""
    pairs = pyfftw.zeros_aligned((12, 2, 128, 128), np.complex64, n=64)
    return min(best_time(pyfftw.FFTW(*pair, (0, 1), flags=["FFTW_PATIENT"]).execute, 200) for pair in pairs)


def run(folder, words):
    """Run ``sd-plugin`` with these words in a folder."""
    before = os.times()
    started = time.perf_counter()
    peak = 0
    process = psutil.Popen([sys.executable, "-m", "sd_plugin", *words.split()], cwd=folder, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children())))
        with suppress(psutil.TimeoutExpired):
            process.wait(0.25)
    if process.returncode:
        sys.exit(f"failed: {words}")
    return Run(time.perf_counter() - started, sum(os.times()[2:4]) - sum(before[2:4]), round(peak / 1e6))


def costs(folder, commands):
    """Each command's name, CPU seconds and cost. The machine's speed varies, so the best of three turns counts."""
    turns = [[*(run(folder, words).cpu for words in commands.values()), fft_seconds()] for _ in range(3)]
    *best, unit = np.min(turns, axis=0)
    print(f"\nOne 128 x 128 FFT takes {1e6 * unit:.1f} microseconds.")
    return [(name, f"{each:.2f}", f"{each / unit / 1e6:.3f}") for name, each in zip(commands, best, strict=True)]


def enlarged(cube, shape):
    """Periodic frames at another size. Mirroring them would mirror their wavefronts too."""
    pads = [(0, max(0, want - have)) for want, have in zip(shape, cube.shape[1:], strict=True)]
    return np.pad(cube, [(0, 0), *pads], mode="wrap")[:, : shape[0], : shape[1]]
