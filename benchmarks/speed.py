"""Speed and memory, as ratios measured in one run.

Run ``python benchmarks/speed.py [evaluation] [command] [scaling] [chromis]`` on an idle machine. The first three
take about ten minutes together, and are the default. A cost is CPU time in millions of 128 x 128 complex64 FFTs.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import subprocess
import sys
import tempfile
import time
import timeit
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import cycle
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pyfftw
import reference
from astropy.io import fits
from common import restore, table

from sd_plugin.mfbd.fourier import kernels
from sd_plugin.mfbd.patch import fit
from sd_plugin.mfbd.patch.model import PatchModel
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.zernike import ONE_WAVE
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.simulation import Simulation

#: Nine patches of 128 pixels, in 100 pairs of frames like those of SST/CHROMIS.
SETUP = Simulation(
    frames=100,
    r0=(0.11, 0.16),
    diameter=0.97,
    wavelength=395e-9,
    pixel=0.0379,
    atmosphere=Atmosphere(60, motion=1.5, warp=1),
)
OPTIONS = "restore focus.fits --defocused defocused.fits --defocus 1 --diameter 0.97m --r0 13cm --modes 60 --patch 128"
WITH_PLAIN_MODEL = (
    f"import sys; sys.path.append({str(Path(__file__).parent.resolve())!r}); import speed; speed.plain_command()"
)


@cache
def burst():
    return SETUP.run()


def best_time(function, number):
    return min(timeit.repeat(function, number=number, repeat=7)) / number


def fft_seconds():
    """The unit of cost: the best of several buffers, since an unlucky place in memory would flatter the costs."""
    pairs = pyfftw.zeros_aligned((12, 2, 128, 128), np.complex64, n=64)
    return min(best_time(pyfftw.FFTW(*pair, (0, 1), flags=["FFTW_PATIENT"]).execute, 200) for pair in pairs)


def evaluation():
    """One evaluation of the metric and its gradient, against the transforms that it executes."""
    with mock.patch.object(PatchModel, "evaluate", autospec=True, side_effect=PatchModel.evaluate) as calls:
        patches = len(restore(burst(), modes=60, patch=128, tail="mean").patches)
    model, point = calls.call_args.args
    transfer, images, points = model.transfer, len(model.data), cycle([point, 1.01 * point])
    plans = [*transfer._to_focus, transfer.psf.forward, transfer.psf.backward, *transfer._to_pupil]

    def transforms():
        for _ in range(images // (transfer.step * transfer.channels)):
            transfer._fields[...] = 0  # the round trip would otherwise grow without bound
            for execute in plans:
                execute()

    plain = reference.PlainOptics(kl_basis(60), model.band, (0, ONE_WAVE))
    seconds = {
        "Its bare FFTW transforms": best_time(transforms, 5),
        "An evaluation": best_time(lambda: model.evaluate(next(points)), 6),
    }
    with mock.patch.multiple(kernels, **reference.numpy_kernels()):
        seconds["The same, NumPy between the transforms"] = best_time(lambda: model.evaluate(next(points)), 6)
    seconds["Plain double-precision NumPy"] = best_time(lambda: reference.metric_and_gradient(model, plain, point), 1)
    unit, bare = fft_seconds(), seconds["Its bare FFTW transforms"]
    rows = [(name, f"{each / images / unit:.2f}", f"{each / bare:.2f}") for name, each in seconds.items()]
    table(("For each image", "128 x 128 FFTs", "Over the bare transforms"), rows)
    print(f"\n{calls.call_count / patches:.0f} evaluations for each patch, in {len(fit.ROUNDS)} rounds.")
    print(f"One 128 x 128 FFT takes {1e6 * unit:.1f} microseconds.")


def run(folder, words, launcher=("-m", "sd_plugin")):
    """A command's wall-clock seconds, its own CPU seconds, and its processes' number and peak memory together."""
    before, started, peak, count = os.times(), time.perf_counter(), 0, 1
    process = psutil.Popen([sys.executable, *launcher, *words.split()], cwd=folder, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *(each for each in process.children() if "LokyProcess" in str(each.cmdline()))]
            peak, count = max(peak, sum(each.memory_info().rss for each in family)), max(count, len(family))
        with suppress(psutil.TimeoutExpired):
            process.wait(0.1)
    if process.returncode:
        sys.exit(f"failed: {words}")
    return time.perf_counter() - started, sum(os.times()[2:4]) - sum(before[2:4]), count, peak


def write_burst(folder, shape=(256, 256), frames=100):
    """The burst at another size, by mirroring and repeating it. Returns its bytes."""
    for name, cube in (("focus", burst().focus), ("defocused", burst().defocused)):
        pads = [(0, max(0, want - have)) for want, have in zip((frames, *shape), cube.shape, strict=True)]
        larger = np.pad(cube, pads, mode="symmetric")[:frames, : shape[0], : shape[1]]
        fits.writeto(Path(folder, f"{name}.fits"), larger, replace(burst(), truth=larger[0]).header(), overwrite=True)
    return 2 * larger.nbytes


def restoration(folder, workers=1, **options):
    return run(folder, f"{OPTIONS} -q --overwrite -o {workers}.fits --workers {workers}", **options)


def plain_command():
    from sd_plugin.cli.main import main

    with mock.patch("sd_plugin.mfbd.patch.PatchModel", reference.plain_model(kl_basis(60), (0, ONE_WAVE))):
        main()


def command(folder):
    """The whole command on one core."""
    write_burst(folder)
    restoration(folder)  # fills the cache
    commands = {
        "`--help`": lambda: run(folder, "--help"),
        "Start-up: importing the steps": lambda: run(folder, "steps"),
        "`restore`": lambda: restoration(folder),
    }
    # The machine's speed varies, so the best of several turns is held against the best.
    turns = [[*(each()[1] for each in commands.values()), fft_seconds()] for _ in range(3)]
    *best, unit = np.min(turns, axis=0)
    cpu = dict(zip(commands, best, strict=True))
    cpu["`restore` with the plain NumPy evaluation"] = restoration(folder, launcher=("-c", WITH_PLAIN_MODEL))[1]
    table(
        ("Command", "CPU seconds", "Cost"),
        [(name, f"{each:.2f}", f"{each / unit / 1e6:.3f}") for name, each in cpu.items()],
    )
    print(f"\nOne 128 x 128 FFT takes {1e6 * unit:.1f} microseconds.")


def sized(folder, shape, frames, workers):
    size = write_burst(folder, shape, frames)
    seconds, _, processes, peak = restoration(folder, workers)
    patches = len(fits.getdata(Path(folder, f"{workers}.fits"), "PATCHES"))
    name = f"{shape[1]} x {shape[0]}, {frames} pairs"
    per_image = f"{1e3 * seconds / (patches * 2 * frames):.2f}"
    return name, workers, patches, seconds, per_image, round(peak / 1e6), round(1.5 * size / 1e6 + 400 * processes)


TITLES = ("Burst", "Workers", "Patches", "Seconds", "ms for each image of a patch", "Peak MB", "Allowed MB")


def compare_workers(folder, sizes):
    """Tabulate the runs, of which the last two differ in their workers alone."""
    *_, one, two = table(TITLES, (sized(folder, *each) for each in sizes))
    same = np.array_equal(*(fits.getdata(Path(folder, f"{workers}.fits")) for workers in (1, 2)))
    print(f"\nTwo workers are {one[3] / two[3]:.2f} times as fast; the images are {'equal' if same else 'UNEQUAL'}.")


def scaling(folder):
    """Ten times the area, ten times the frames, and two workers."""
    sizes = [((256, 256), 100, 1), ((256, 256), 1000, 1), ((810, 810), 100, 1), ((810, 810), 100, 2)]
    compare_workers(folder, sizes)


def chromis(folder):
    """A full burst."""
    compare_workers(folder, [((1200, 1920), 100, workers) for workers in (1, 2)])


if __name__ == "__main__":
    parts = {"evaluation": lambda _: evaluation(), "command": command, "scaling": scaling, "chromis": chromis}
    for part in sys.argv[1:] or ("evaluation", "command", "scaling"):
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](scratch)
