"""The error of the r0 that the frames give, against the size of the field and the number of frames.

Run ``python benchmarks/estimate.py``. It cuts down those bursts of ``telescope.py`` that are of one telescope, in
focus alone. With their frames in the cache it takes about four minutes on two cores.
"""

import warnings
from dataclasses import replace

import numpy as np
from common import in_parallel, table
from telescope import DRAWS, TELESCOPES, draw, observed

import sd_plugin

TELESCOPE = 2
BURSTS = range(TELESCOPE, 2 * DRAWS, len(TELESCOPES))
SIDES = 144, 288
FRAMES = 15, 60


def measure(job):
    """The relative error of r0 and its stated one, for each burst."""
    side, frames = job
    rows = []
    for seen in map(draw, BURSTS):
        cubes, _ = observed(seen)
        middle = slice((seen.shape[0] - side) // 2, (seen.shape[0] + side) // 2)
        options = replace(seen, defocus=0).options(cubes[:1, :frames, middle, middle]) | {"r0": "unknown"}
        with warnings.catch_warnings(action="ignore", category=sd_plugin.RestorationWarning):
            seeing = sd_plugin.SDTailStep(workers=1)(sd_plugin.KLBasisStep()(sd_plugin.read_burst(**options))).seeing
        rows.append((np.log(seeing.r0[0].value / seen.r0), seeing.error))
    return round(side * seen.pixel), frames, *(100 * np.sqrt(np.mean(np.square(rows), axis=0))).round().astype(int)


if __name__ == "__main__":
    list(in_parallel(observed, map(draw, BURSTS)))
    jobs = [(side, frames) for side in SIDES for frames in FRAMES]
    table(("Field [arcsec]", "Frames", "Error of r0 [% rms]", "Stated [%]"), in_parallel(measure, jobs))
