"""MFBD and speckle reconstruction on the same bursts, with and without adaptive optics; and what each costs.

Run ``python benchmarks/engines.py [SEED]``. It takes about five minutes on two cores, which must be idle.
"""

import sys
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from common import in_parallel, restore, table
from speed import COMMON, write_burst
from telescope import DRAWS, RIM, draw
from timing import costs

from sd_plugin.simulate.score import score

METHODS = ("mfbd", "speckle")
#: Without adaptive optics, observers wait for better seeing: r0 is this much larger.
BETTER = 1.2


def measure(number, corrected):
    """Each method's contrast error, stated error and image error in per cent, for a draw of ``telescope.py``."""
    setup, options = draw(number)
    if not corrected:
        air = replace(setup.atmosphere, ao_modes=0, ao_residual=1, ao_last=None)
        setup = replace(setup, atmosphere=air, r0=tuple(BETTER * each for each in setup.r0))
    burst = setup.run()
    images = [restore(burst, method=method, **options) for method in METHODS]
    scores = [score(image.data, burst.truth, RIM) for image in images]
    return [(each.contrast, image.meta["SDRELERR"], each.image) for image, each in zip(images, scores, strict=True)]


def accuracy(first):
    in_focus = range(first + 1, first + DRAWS, 2)
    cases = list(product((True, False), in_focus))
    found = 100 * np.reshape(list(in_parallel(lambda case: measure(*case[::-1]), cases)), (2, len(in_focus), 2, 3))
    for (kind, name), (place, method) in product(enumerate(("with", "without")), enumerate(METHODS)):
        errors, stated, images = found[kind, :, place].T
        yield name, method, errors.mean(), *np.sqrt(np.mean(np.square([errors, stated]), axis=1)), np.median(images)


def cost(folder):
    write_burst(folder, (512, 512))
    return costs(folder, {method: f"{COMMON} --modes 60 --method {method} --workers 1 -o a.fits" for method in METHODS})


if __name__ == "__main__":
    titles = ("Adaptive optics", "Method", "Mean [%]", "rms [%]", "Stated [%]", "Median image error [%]")
    table(titles, accuracy(DRAWS * int(sys.argv[1]) if len(sys.argv) > 1 else 0))
    with tempfile.TemporaryDirectory() as scratch:
        table(("Method", "CPU seconds", "Cost"), cost(Path(scratch)))
