"""Refit the factors of the error budget, which stand in sd_plugin/mfbd/settings/error.py.

Run ``python benchmarks/error_factors.py [SEED] [SETS]``. Each set of 24 bursts of telescope.py takes as long as that
script. Use other seeds than those of the manual's figures.
"""

import sys

import numpy as np
from common import in_parallel, table
from scipy.optimize import minimize
from telescope import DRAWS, RIM, restored

from sd_plugin.mfbd.settings.error import ERROR
from sd_plugin.simulate.score import score

#: The factor that each term is proportional to. The other terms have none.
FACTORS = {
    "floor": "floor",
    "burst_frames": "chance",
    "twin_frames": "chance",
    "calibration": "per_correction",
    "layer_heights": "per_misfit",
    "model_mismatch": "per_model_mismatch",
    "static_aberration": "per_static_loss",
}
TRUST = 0.5  # the rms of a factor's logarithm about the present one, which holds those that the bursts hardly show


def measure(number):
    """A burst's contrast error, and the terms of its error bar."""
    burst, image = restored(number)
    terms = image.tables["ERRORS"]
    return score(image.data, burst.truth, RIM).contrast, dict(zip(terms["TERM"], terms["ERROR"], strict=True))


def refit(errors, budgets):
    """The most likely multiple of each factor for Gaussian errors, and the error bars that these give."""
    names = list(dict.fromkeys(FACTORS.values()))

    def bars(logarithms):
        multiples = dict(zip(names, np.exp(logarithms), strict=True))
        scaled = [[value * multiples.get(FACTORS.get(term), 1) for term, value in each.items()] for each in budgets]
        return np.linalg.norm(scaled, axis=1)

    def surprise(logarithms):
        stated = bars(logarithms)
        return np.sum((errors / stated) ** 2 + 2 * np.log(stated)) + np.sum((logarithms / TRUST) ** 2)

    best = minimize(surprise, np.zeros(len(names))).x
    return dict(zip(names, np.exp(best), strict=True)), bars(np.zeros(len(names))), bars(best)


def report(errors, budgets):
    multiples, present, refitted = refit(np.array(errors), budgets)
    rows = [
        (name, f"{getattr(ERROR, name):.3g}", f"{each * getattr(ERROR, name):.3g}") for name, each in multiples.items()
    ]
    ratios = [f"{np.sqrt(np.mean((errors / each) ** 2)):.2f}" for each in (present, refitted)]
    table(("Factor", "Present", "Refitted"), [*rows, ("rms of error over stated", *ratios)])


if __name__ == "__main__":
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    sets = int(sys.argv[2]) if len(sys.argv) > 2 else 2
    report(*zip(*in_parallel(measure, range(DRAWS * seed, DRAWS * (seed + sets))), strict=True))
