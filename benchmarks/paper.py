"""The experiments of Löfdahl & Hillberg (2022, arXiv:2205.13650) on a reduced grid, beside the default method.

Run ``python benchmarks/paper.py [FOLDER]``. It prints tables, draws into FOLDER (docs/images), and takes about
three minutes on two cores. As in the paper, the frames have no noise and are one patch, and the adaptive optics
halves the modes that are fitted.
"""

import sys
from dataclasses import replace
from itertools import product, repeat
from pathlib import Path
from unittest import mock

import astropy.units as u
import numpy as np
from common import in_parallel, restore, table
from matplotlib.figure import Figure

from sd_plugin.mfbd import engine
from sd_plugin.mfbd.patch.model import PatchModel
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.measures import radial_power
from sd_plugin.optics.tail import Tail
from sd_plugin.optics.turbulence import R0_WAVELENGTH, scale_r0
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.score import aligned_truth, score
from sd_plugin.simulate.simulation import Simulation

SIZE = 160
MARGIN = 20
BASE = Simulation(shape=(SIZE, SIZE), frames=40, diameter=0.97, wavelength=538e-9, pixel=0.045, noise=0, seed=7)
R0 = (6, 10, 15)  # in cm at 538 nm
MODES = (22, 42, 102)
RANGES = ((10, 14), (8, 16), (6, 18))  # of r0, in cm at 538 nm
TAILS = {"none": "#8a8a8a", "post": "#CC79A7", "random": "#D55E00", "auto": "#0072B2"}
SYSTEMATIC = (-16, -8, 0, 8, 16)
RANDOM = (0, 4, 8)
CONSTANT = (8, 10, 12, 14)


def at_500nm(centimetres):
    return scale_r0(np.array(centimetres) / 100, BASE.wavelength, R0_WAVELENGTH)


def simulate(scene, r0, modes):
    return replace(BASE, scene=scene, r0=tuple(at_500nm(np.broadcast_to(r0, 2))), atmosphere=Atmosphere(modes)).run()


def measure(burst, modes, tail, fd=True, **options):
    with mock.patch.object(engine, "fit_patch", side_effect=recorder(fits := [], engine.fit_patch)):
        image = restore(
            burst, modes=modes, patch=SIZE, tail=tail, **options, **({} if fd else {"defocused": None, "defocus": None})
        )
    fitted = image.wavefronts[0]
    true = burst.wavefronts[:, :modes]
    basis = kl_basis(modes)
    signs = [1] if fd else [1, np.where(basis.orders % 2, 1, -1)]  # in focus, the even modes' sign does not show
    errors = score(image.data, burst.truth, MARGIN)
    inner = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
    (frequency, power), (_, due) = (
        radial_power(each[inner]) for each in (image.data, aligned_truth(image.data, burst.truth, MARGIN))
    )
    return {
        "contrast": 100 * errors.contrast,
        "image": 100 * errors.image,
        "wavefront": np.median(
            np.min([np.linalg.norm((sign * fitted - true)[:, 2:], axis=1) for sign in signs], axis=0)
        ),
        "tilt": 1e3
        * BASE.pixel
        * np.median(np.linalg.norm(fitted[:, :2], axis=1))
        / basis.tilt_per_pixel(BASE.cutoff()),
        "power": (frequency / BASE.cutoff(), power / due),
        "misfits": np.array(fits[0].misfits),
    }


def recorder(fits, fit_patch):
    def record(*task):
        fits.append(fit_patch(*task))
        return fits[-1]

    return record


def grid_point(key):
    scene, r0, modes = key
    burst = simulate(*key)
    tails = TAILS if scene == "granulation" else ("none", "random", "auto")
    return {(scene, r0, modes, tail, fd): measure(burst, modes, tail, fd) for tail, fd in product(tails, (True, False))}


def varying_point(span):
    burst = simulate("granulation", span, 42)
    draws = np.random.default_rng(0).standard_normal(BASE.frames)
    assumed = {("systematic", each): burst.r0 * (1 + each / 100) for each in SYSTEMATIC}
    if span == RANGES[-1]:
        assumed |= {("random", each): burst.r0 * (1 + each / 100 * draws) for each in RANDOM}
        assumed |= {("constant", each): at_500nm([each]) for each in CONSTANT}
    else:
        assumed = {("systematic", 0): burst.r0}
    found = {
        (span, *key, tail): measure(burst, 42, tail, r0=r0 * u.m)
        for (key, r0), tail in product(assumed.items(), ("random", "auto"))
    }
    return found | {(span, "systematic", 0, "none"): measure(burst, 42, "none")}


def wavefront_causes(r0):
    """What limits the wavefronts: the fit with equal weights as in the paper, and a sky without a tail."""

    def errors(burst, *tails):
        return [f"{measure(burst, 42, tail)['wavefront']:.2f}" for tail in tails]

    burst = simulate("granulation", r0, 42)
    with mock.patch.object(PatchModel, "_fit_speckle", lambda self, power: np.full(len(power), power.mean())):
        unweighted = errors(burst, "none", "random")
    with mock.patch.object(Tail, "draw", lambda self, width, rng: repeat(0)):
        without_tail = simulate("granulation", r0, 42)
    return r0, *errors(burst, "none", "random"), *unweighted, *errors(without_tail, "none")


def draw_lines(path, rows, columns, lines, xlabel, **axes):
    """A panel for each row and column; ``lines(row, column)`` gives (tail, fd, x, y)."""
    figure = Figure((3.5 * len(columns), 2.5 * len(rows) + 0.6), layout="constrained")
    panels = figure.subplots(len(rows), len(columns), sharey="row", squeeze=False)
    for (i, row), (k, column) in product(enumerate(rows), enumerate(columns)):
        for tail, fd, x, y in lines(row, column):
            style = ("o" if len(x) < 10 else "") + ("-" if fd else ":")
            panels[i, k].plot(x, y, style, ms=3, color=TAILS[tail], label=f"{tail}{'' if fd else ', no FD'}")
        panels[i, k].set(title=columns[column] if i == 0 else "", ylabel=rows[row] if k == 0 else "", **axes)
        if i == len(rows) - 1:
            panels[i, k].set_xlabel(xlabel or columns[column])
        panels[i, k].grid(alpha=0.3)
        if "contrast" in row and xlabel:
            panels[i, k].set_ylim(-70, 50)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=80)


def draw(folder, grid, varying):
    methods = list(product(TAILS, (True, False)))

    def against_r0(row, modes):
        scene, figure = row
        keys = [
            (tail, fd)
            for tail, fd in methods
            if (scene, R0[0], modes, tail, fd) in grid and (tail != "post" or figure == "contrast")
        ]
        return [(*key, R0, [grid[scene, r0, modes, *key][figure] for r0 in R0]) for key in keys]

    def spectra(row, r0):
        return [(*key, *grid["granulation", r0, row[0], *key]["power"]) for key in methods]

    def convergence(row, r0):
        each = {key: grid[row[0], r0, 42, *key]["misfits"] for key in methods if key[0] != "post"}
        return [(*key, np.arange(len(misfits)) + 1, misfits) for key, misfits in each.items()]

    def wrong_r0(row, kind):
        values = {"systematic": SYSTEMATIC, "random": RANDOM, "constant": CONSTANT}[kind]
        return [
            (tail, True, values, [varying[RANGES[-1], kind, x, tail][row[0]] for x in values])
            for tail in ("random", "auto")
        ]

    labels = {"contrast": "contrast error [%]", "wavefront": "wavefront error [rad]", "tilt": "tilt error [mas]"}
    by_modes = {each: f"M = {each}" for each in MODES}
    by_r0 = {each: f"r0 = {each} cm" for each in R0}
    for scene in ("granulation", "point"):
        draw_lines(
            folder / f"paper-{scene}.png",
            {(scene, key): text for key, text in labels.items()},
            by_modes,
            against_r0,
            "r0 [cm]",
        )
    rows = {(each,): f"power / true, M = {each}" for each in MODES}
    draw_lines(
        folder / "paper-power.png", rows, by_r0, spectra, "frequency / diffraction limit", xlim=(0, 0.85), ylim=(0, 2)
    )
    rows = {(scene,): f"misfit, {scene}" for scene in ("granulation", "point")}
    draw_lines(folder / "paper-convergence.png", rows, by_r0, convergence, "round", yscale="log")
    kinds = {"systematic": "error in r0 [%]", "random": "rms error in r0 [%]", "constant": "constant r0 assumed [cm]"}
    draw_lines(
        folder / "paper-r0.png", {("contrast",): labels["contrast"], ("image",): "image error [%]"}, kinds, wrong_r0, ""
    )


def print_tables(grid, varying):
    def pair(result):
        return f"{result['contrast']:+.0f} / {result['image']:.0f}"

    columns = [*product(TAILS, [True]), *product(("none", "random", "auto"), [False])]
    titles = ["r0 [cm]", "M", *(f"`{tail}`{'' if fd else ', no FD'}" for tail, fd in columns)]
    table(
        titles, [(r0, m, *(pair(grid["granulation", r0, m, *key]) for key in columns)) for r0, m in product(R0, MODES)]
    )
    columns = list(product(("granulation", "point"), ("none", "random", "auto")))
    cells = {key: "{wavefront:.2f} / {tilt:.0f}".format(**each) for key, each in grid.items()}
    rows = [(r0, m, *(cells[scene, r0, m, tail, True] for scene, tail in columns)) for r0, m in product(R0, MODES)]
    table(["r0 [cm]", "M", *(f"{scene}, `{tail}`" for scene, tail in columns)], rows)
    tails = ("none", "random", "auto")
    rows = [
        (f"{span[0]} to {span[1]}", *(pair(varying[span, "systematic", 0, tail]) for tail in tails)) for span in RANGES
    ]
    table(["r0 [cm]", *(f"`{tail}`" for tail in tails)], rows)


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "images")
    folder.mkdir(parents=True, exist_ok=True)
    points = list(product(("granulation", "point"), R0, MODES))
    grid = {key: value for part in in_parallel(grid_point, points) for key, value in part.items()}
    varying = {key: value for part in in_parallel(varying_point, RANGES[::-1]) for key, value in part.items()}
    print_tables(grid, varying)
    causes = "`none`", "`random`", "`none`, equal weights", "`random`, equal weights", "`none`, sky without a tail"
    table(("r0 [cm]", *causes), in_parallel(wavefront_causes, R0[1:]))
    draw(folder, grid, varying)
