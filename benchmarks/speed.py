"""Speed and memory, as ratios measured in one run.

Run ``python benchmarks/speed.py [evaluation] [command] [scaling] [layers] [chromis] [hifi] [states] [crisp]`` on an
idle machine. ``chromis``, ``hifi`` and ``crisp`` take some four minutes each, and so do the others together. A cost
is CPU time in millions of 128 x 128 complex64 FFTs.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import tempfile
from dataclasses import replace
from functools import cache
from itertools import cycle, product
from pathlib import Path
from unittest import mock

import numpy as np
import reference
from astropy.io import fits
from common import restore, table
from scipy import ndimage
from timing import best_time, costs, enlarged, fft_seconds, run

import sd_plugin
from sd_plugin.data.times import iso
from sd_plugin.mfbd.patch.metric import Metric
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.simulation import Simulation

#: Frames like those of SST/CHROMIS. Without a margin they are periodic, and can be repeated to fill any field.
CHROMIS = Simulation(
    shape=(288, 288),
    margin=0,
    frames=100,
    r0=(0.11, 0.16),
    diameter=0.97,
    wavelength=395e-9,
    pixel=0.0379,
    atmosphere=Atmosphere(60, motion=1.5, warp=1),
)
#: Frames like those of SST/CRISP, with a narrow band beside them.
CRISP = Simulation(
    shape=(300, 300),
    margin=0,
    frames=192,
    r0=(0.11, 0.14),
    diameter=0.97,
    wavelength=630e-9,
    pixel=0.059,
    defocus=0,
    linked=((None, 630e-9),),
    atmosphere=Atmosphere(84, motion=1, warp=0.3),
)
#: The same under high layers, whose frames are not periodic.
LAYERED = replace(CHROMIS, shape=(256, 256), margin=40, atmosphere=Atmosphere(60, wind=8, high=0.2))
#: Frames like those of one of GREGOR's HiFI cameras.
HIFI = replace(
    CHROMIS, diameter=1.44, wavelength=430.7e-9, pixel=0.0276, defocus=0, atmosphere=Atmosphere(120, motion=1.5, warp=1)
)
COMMON = "restore focus.fits --diameter 0.97m --r0 13cm -q --overwrite"
BURST = f"{COMMON} --defocused defocused.fits --defocus 1 --modes 60 --patch 128"
SCAN = f"{COMMON} --modes 51 --patch 88 -o scan.fits"

simulated = cache(Simulation.run)


def evaluation(_):
    """One evaluation of the metric and its gradient, against the transforms that it executes."""
    with mock.patch.object(Metric, "at", autospec=True, side_effect=Metric.at) as calls:
        restore(simulated(replace(CHROMIS, shape=(128, 128))), modes=60, patch=128, tail="mean")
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


def write_burst(folder, shape=(256, 256), frames=100, setup=CHROMIS):
    """The CHROMIS burst at another size, with fresh noise in the frames that are repeated."""
    burst = simulated(setup)
    rng = np.random.default_rng(0)
    for name, cube in (("focus", burst.focus), ("defocused", burst.defocused))[: 1 + bool(setup.defocus)]:
        repeats = [cube + (n > 0) * rng.standard_normal(cube.shape, np.float32) for n in range(frames // len(cube))]
        fits.writeto(folder / f"{name}.fits", enlarged(np.concatenate(repeats), shape), burst.header(), overwrite=True)


def command(folder):
    """The whole command on one core, and the share of the checks for damaged frames in it."""
    write_burst(folder)
    commands = {
        "`--help`": "--help",
        "`steps`, which imports them": "steps",
        "`restore`": f"{BURST} -o a.fits --workers 1",
    }
    rows = table(("Command", "CPU seconds", "Cost"), costs(folder, commands))
    burst = sd_plugin.read_burst(**simulated(CHROMIS).options())
    checks = best_time(lambda: sd_plugin.SelectFramesStep()(sd_plugin.CalibrateStep()(burst)), 1)
    print(f"\n`calibrate` and `select_frames` take {100 * checks / float(rows[-1][1]):.1f} % of `restore`.")
    write_burst(folder, setup=LAYERED)
    table(("Sky", "CPU seconds", "Cost"), costs(folder, {"High layers": commands["`restore`"]}))


def compare_workers(folder, sizes):
    """Tabulate the runs, of which the last two differ in their workers alone."""

    def sized(shape, frames, workers):
        write_burst(folder, shape, frames)
        seconds, _, peak = run(folder, f"{BURST} -o {workers}.fits --workers {workers}")
        patches = len(fits.getdata(folder / f"{workers}.fits", "PATCHES"))
        return (
            f"{shape[1]} × {shape[0]}",
            frames,
            patches,
            workers,
            seconds,
            1e3 * seconds / (patches * 2 * frames),
            peak,
        )

    titles = ("Pixels", "Pairs", "Patches", "Workers", "Seconds", "ms for each image of a patch", "Peak MB")
    *_, one, two = table(titles, (sized(*each) for each in sizes))
    same = np.array_equal(*(fits.getdata(folder / f"{workers}.fits") for workers in (1, 2)))
    print(f"\nTwo workers are {one[4] / two[4]:.2f} times as fast; the images are {'equal' if same else 'UNEQUAL'}.")
    return one[4], two[4]


def scaling(folder):
    """Ten times the frames, ten times the area, and two workers."""
    compare_workers(folder, [((256, 256), 100, 1), ((256, 256), 1000, 1), ((810, 810), 100, 1), ((810, 810), 100, 2)])


def layers(folder):
    """What high layers cost in a field that is large enough for its patches to outweigh the start."""

    def sky(name, setup):
        write_burst(folder, (512, 512), setup=setup)
        seconds = run(folder, f"{BURST} -o a.fits --workers 1").cpu
        return name, len(fits.getdata(folder / "a.fits", "PATCHES")), round(seconds)

    layered = replace(LAYERED, shape=(512, 512))
    skies = {"The same seeing everywhere": CHROMIS, "A fifth of the turbulence in high layers": layered}
    table(("Sky", "Patches", "CPU seconds"), (sky(*each) for each in skies.items()))


def chromis(folder):
    """A full burst, and quick looks at it."""
    whole = compare_workers(folder, [((1200, 1920), 100, workers) for workers in (1, 2)])

    def quick(words, workers):
        seconds = run(folder, f"{BURST} -o quick.fits --workers {workers} {words}").seconds
        ratio = np.divide(*(fits.getval(folder / name, "CONTRAST") for name in ("quick.fits", "2.fits")))
        return f"`{words}`", workers, seconds, whole[workers - 1] / seconds, 100 * (ratio - 1)

    looks = product(("--quick", "--quick --method speckle"), (1, 2))
    table(("Quick look", "Workers", "Seconds", "Times as fast", "Contrast [%]"), (quick(*each) for each in looks))


def hifi(folder):
    """A burst of 100 frames of 2560 x 2160 pixels, by each method on one core."""
    write_burst(folder, (2160, 2560), setup=HIFI)
    words = "restore focus.fits --diameter 1.44m --r0 13cm -q --overwrite --workers 1 -o a.fits --method"
    rows = ((method, round(run(folder, f"{words} {method}").cpu)) for method in ("mfbd", "speckle"))
    table(("Method", "CPU seconds"), rows)


def write_scan(folder, side, tunings, cameras=("line",)):
    """A 16-bit scan of four states of six frames in each tuning. Returns its MB."""
    burst = simulated(CRISP)
    rng = np.random.default_rng(0)
    instants = np.arange(24 * tunings)

    def write(path, cube, own, **cards):
        header = burst.header()
        path = folder / path
        header.update({"DATE-BEG": iso(CRISP.start + CRISP.cadence * own[0])} | cards)
        frames = enlarged(
            cube[own % len(cube)] + rng.standard_normal((len(own), *CRISP.shape), np.float32), (side, side)
        )
        path.parent.mkdir(exist_ok=True)
        fits.writeto(path, np.rint(frames).astype(np.int16), header, overwrite=True)

    write("focus.fits", burst.focus, instants)
    narrow = ndimage.shift(burst.linked[0], (0, 0.2, 0.3), mode="grid-wrap")
    for camera, (tuning, state) in product(cameras, np.ndindex(tunings, 4)):
        name = f"6300_+{40 * tuning}_lc{state}"
        own = instants.reshape(tunings, -1, 4)[tuning, :, state]
        write(f"{camera}/{name}.fits", narrow, own, STATE=name, CADENCE=4 * CRISP.cadence)
    return 2 * side**2 * len(instants) * (1 + len(cameras)) / 1e6


def states(folder):
    """What 32 states and their traces add to the wide band's cost."""
    write_scan(folder, 208, 8)
    scans = {"The wide band alone": "", "With 32 states": "--scan line"}
    table(
        ("192 frames", "CPU seconds", "Cost"), costs(folder, {k: f"{SCAN} --workers 1 {v}" for k, v in scans.items()})
    )


def crisp(folder):
    """A full scan with two narrow-band cameras, and one of a fifth of its states."""

    def sized(tunings):
        size = write_scan(folder, 1024, tunings, ("T", "R"))
        seconds, _, peak = run(folder, f"{SCAN} --workers 2 --scan T --scan R")
        return 4 * tunings, 24 * tunings, round(size), round(seconds), seconds / tunings / 4, peak

    table(("States", "Frames", "Raw MB", "Seconds", "For each state", "Peak MB"), map(sized, (4, 20)))


if __name__ == "__main__":
    parts = {each.__name__: each for each in (evaluation, command, scaling, layers, chromis, hifi, states, crisp)}
    for part in sys.argv[1:] or ("evaluation", "command", "scaling", "states"):
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
