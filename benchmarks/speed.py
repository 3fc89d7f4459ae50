"""Speed and memory, as ratios measured in one run.

Run ``python benchmarks/speed.py [evaluation] [command] [workers] [chromis] [crisp] [stokes] [rerun]`` on an idle
machine. ``chromis`` and ``crisp`` take some five minutes each, and so do the others together. A cost is CPU time in
millions of 128 x 128 complex64 FFTs.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import shutil
import sys
import tempfile
from dataclasses import replace
from functools import cache
from itertools import cycle, product, starmap
from pathlib import Path
from unittest import mock

import numpy as np
import reference
from astropy.io import fits
from common import restore, table
from scipy import ndimage
from timing import best_time, costs, enlarged, fft_seconds, run

from sd_plugin.data.times import iso
from sd_plugin.mfbd.patch.metric import Metric
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.simulation import Simulation

SIDE = 288  # pixels that are simulated
#: A fifth of the turbulence lies in high layers.
SKY = Atmosphere(60, ao_residual=0.15, ao_last=0.6, wind=8, high=0.2)
#: Frames like those of SST/CHROMIS. Their scene is periodic, so that they can be repeated to fill any field.
CHROMIS = Simulation(
    shape=(SIDE, SIDE),
    margin=0,
    frames=100,
    r0=(0.11, 0.16),
    diameter=0.97,
    wavelength=395e-9,
    pixel=0.0379,
    atmosphere=SKY,
)
#: Frames like those of SST/CRISP, with a narrow band beside them.
CRISP = replace(CHROMIS, frames=96, wavelength=630e-9, pixel=0.059, defocus=0, noise=0, linked=((None, 630e-9),))
COMMON = "restore focus.fits --diameter 0.97m --ao-modes 60 --r0 13cm -q --overwrite"
BURST = f"{COMMON} --defocused defocused.fits --defocus 1 --modes 60 --patch 128"
SCAN = f"{COMMON} --modes 51 --patch 88 -o scan.fits"
NIGHT = """\
bursts: raw*.fits
input: {files: "{burst}", diameter: 1 m}
steps: [{step: kl_basis, modes: 10}, {step: sd_tail, tail: none}, mfbd_restore]
output: "restored/{name}.fits"
"""

simulated = cache(Simulation.run)


def evaluation(_):
    """One evaluation of the metric and its gradient, against the transforms that it executes."""
    with mock.patch.object(Metric, "at", autospec=True, side_effect=Metric.at) as calls:
        restore(
            simulated(replace(CHROMIS, shape=(128, 128), atmosphere=Atmosphere(60))), modes=60, patch=128, tail="mean"
        )
    metric, [point] = calls.call_args.args
    [model] = metric.models
    transfer = model.transfer
    images = len(model.data)
    points = cycle([point, point._replace(modes=1.01 * point.modes)])
    plans = [*transfer._to_focus, transfer.psf.forward, transfer.psf.backward, *transfer._to_pupil]

    def transforms():
        for _ in range(images // (transfer.step * transfer.channels)):
            transfer._fields[...] = 0  # the round trip would otherwise grow without bound
            for execute in plans:
                execute()

    plain = reference.PlainOptics(kl_basis(60), model.band)
    seconds = {
        "Its bare FFTW transforms": best_time(transforms, 5),
        "An evaluation": best_time(lambda: (metric.at([next(points)]), metric.gradient()), 6),
        "Plain double-precision NumPy": best_time(lambda: reference.metric_and_gradient(model, plain, point), 1),
    }
    unit = fft_seconds()
    bare = seconds["Its bare FFTW transforms"]
    rows = [(name, f"{each / images / unit:.2f}", f"{each / bare:.2f}") for name, each in seconds.items()]
    table(("For each image", "128 x 128 FFTs", "Over the bare transforms"), rows)


def write_burst(folder, shape):
    """The CHROMIS burst at another size."""
    burst = simulated(CHROMIS)
    for name, cube in (("focus", burst.focus), ("defocused", burst.defocused)):
        fits.writeto(folder / f"{name}.fits", enlarged(cube, shape), burst.header(), overwrite=True)


def command(folder):
    """The whole command on one core, and what its first run adds."""
    write_burst(folder, (256, 256))
    words = f"{BURST} -o a.fits --workers 1"
    with mock.patch.dict(os.environ, SD_PLUGIN_CACHE=str(folder / "cache")):
        first = run(folder, words).cpu
        for path in (folder / "cache").glob("skies-*"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        skies = run(folder, words).cpu
        commands = {"`--help`": "--help", "`restore`": words, "`restore --method speckle`": f"{words} --method speckle"}
        table(("Command", "CPU seconds", "Cost"), costs(folder, commands))
    print(f"\nWith an empty cache it takes {first:.0f} s, and with one that lacks only the skies {skies:.0f} s.")


def compare_workers(folder, shape):
    """A burst and a quick look at it, by one worker and by two. Amdahl's law gives the serial share."""
    write_burst(folder, shape)
    run(folder, f"{BURST} -o warm.fits --quick")
    run(folder, f"{BURST} -o warm.fits")

    def timed(words, workers):
        seconds, _, peak = run(folder, f"{BURST} -o {workers}{words}.fits --workers {workers} {words}")
        contrast = fits.getval(folder / f"{workers}{words}.fits", "CONTRAST")
        return f"{shape[1]} × {shape[0]}", words, workers, seconds, peak, f"{100 * contrast:.2f}"

    titles = ("Pixels", "Option", "Workers", "Seconds", "Peak MB", "Contrast [%]")
    one, two, quick_one, quick_two = (row[3] for row in table(titles, starmap(timed, product(("", "--quick"), (1, 2)))))
    same = np.array_equal(*(fits.getdata(folder / f"{workers}.fits") for workers in (1, 2)))
    serial = 2 * two / one - 1
    print(f"\nTwo workers are {one / two:.2f} times as fast, and the images are {'equal' if same else 'UNEQUAL'}.")
    print(f"The serial share is {serial:.0%}, so 16 cores would gain {1 / (serial + (1 - serial) / 16):.1f} times.")
    print(f"A quick look is {one / quick_one:.1f} times as fast with one worker, and {two / quick_two:.1f} with two.")


def workers(folder):
    compare_workers(folder, (810, 810))


def chromis(folder):
    compare_workers(folder, (1200, 1920))


def write_scan(folder, side, tunings, cameras=("line",)):
    """A 16-bit scan of four states of six frames in each tuning. Returns its MB."""
    burst = simulated(CRISP)
    rng = np.random.default_rng(0)
    instants = np.arange(24 * tunings)
    # High layers are not periodic, and the seams would be sharper than the telescope draws.
    passed = np.hypot(np.fft.fftfreq(SIDE)[:, None], np.fft.rfftfreq(SIDE)) < CRISP.cutoff()

    def write(path, cube, own, **cards):
        header = burst.header()
        path = folder / path
        header.update({"DATE-BEG": iso(CRISP.start + CRISP.cadence * own[0])} | cards)
        frames = np.fft.irfft2(np.fft.rfft2(cube[own % len(cube)]) * passed)
        frames = enlarged(frames + rng.normal(0, 5, frames.shape), (side, side))
        path.parent.mkdir(exist_ok=True)
        fits.writeto(path, np.rint(frames).astype(np.int16), header, overwrite=True)

    write("focus.fits", burst.focus, instants)
    narrow = ndimage.shift(burst.linked[0], (0, 0.2, 0.3), mode="grid-wrap")
    for camera, (tuning, state) in product(cameras, np.ndindex(tunings, 4)):
        name = f"6300_+{40 * tuning}_lc{state}"
        own = instants.reshape(tunings, -1, 4)[tuning, :, state]
        write(f"{camera}/{name}.fits", narrow, own, STATE=name, CADENCE=4 * CRISP.cadence)
    return 2 * side**2 * len(instants) * (1 + len(cameras)) / 1e6


def crisp(folder):
    """A full scan with two narrow-band cameras. One with a fifth of its states comes first, and fills the cache."""

    def sized(tunings):
        size = write_scan(folder, 1024, tunings, ("T", "R"))
        seconds, _, peak = run(folder, f"{SCAN} --workers 2 --scan T --scan R")
        return 4 * tunings, 24 * tunings, round(size), round(seconds), peak

    table(("States", "Frames", "Raw MB", "Seconds", "Peak MB"), map(sized, (4, 20)))


def stokes(folder):
    """What the calibration adds to a scan, with matrices that were fitted before."""
    words = "--stokes --tunings 9 --scan-cameras 2 --frames 216 --size 400 --defocus 0 --pixel-scale 0.059arcsec"
    run(folder, f"simulate -q -o . --wavelength 617.3nm --r0 13cm --ao-residual 0.2 --ao-last 0.6 --warp 0.7 {words}")
    plain = "restore focus.fits --diameter 1m --r0 r0.csv -q --overwrite -o a.fits --workers 1"
    plain += " --dark wide-dark.fits --flat wide-flat.fits"
    calibration = "--cavity fit --prefilter fit --atlas atlas.fits --telescope-matrix telescope.txt"
    for name in ("camera1", "camera2"):
        fitting = run(folder, f"polcal -q {name}-polcal --dark {name}-dark.fits -o {name}-matrices.fits")
        plain += f" --scan {name} --scan-dark {name}-dark.fits --scan-flat {name}-flats"
        calibration += f" --modulation {name}-matrices.fits"
    run(folder, plain)
    runs = {"Restoration": run(folder, plain), "With the calibration": run(folder, f"{plain} {calibration}")}
    table(("400 × 400 pixels", "CPU seconds", "Peak MB"), [(name, *each[1:]) for name, each in runs.items()])
    print(f"\nA camera's polcal takes {fitting.cpu:.1f} s.")


def rerun(folder):
    """A finished night of 300 small bursts."""
    burst = simulated(Simulation(shape=(48, 48), frames=4, defocus=0))
    for number in range(300):
        fits.writeto(folder / f"raw{number:03}.fits", burst.focus, burst.header())
    (folder / "night.yaml").write_text(NIGHT)
    runs = [(name, run(folder, "run night.yaml -q --workers 1").cpu) for name in ("The first", "The second")]
    table(("Run", "CPU seconds"), runs)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (evaluation, command, workers, chromis, crisp, stokes, rerun)}
    for part in sys.argv[1:] or ("evaluation", "command", "workers"):
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
