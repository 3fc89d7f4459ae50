"""The example's neural MFBD with the mean tail and without, beside this package's own, on bursts that it has not seen.

Run ``python benchmarks/neural.py``, with PyTorch installed. It trains the two networks side by side, each on one core,
and takes about ten minutes.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from common import in_parallel, table

import sd_plugin
from sd_plugin.simulate.score import score
from sd_plugin.simulate.simulation import Simulation

EXAMPLE = str(Path(__file__).parents[1] / "examples" / "neural")
R0 = (0.08, 0.11, 0.15, 0.2)
DRAWS = 3
METHODS = ("Network without the tail", "Network with the tail", "MFBD, `--tail none`", "MFBD, the default")


def example():
    sys.path.insert(0, EXAMPLE)
    import neural_mfbd
    import torch

    torch.set_num_threads(1)
    return neural_mfbd


def trained(path):
    started = time.process_time()
    losses = example().train(path, with_tail=path.stem == "with")
    return (
        f"{path.stem} the tail",
        round(time.process_time() - started),
        *(f"{np.mean(each):.3f}" for each in (losses[:20], losses[-200:])),
    )


def measure(job):
    """Each method's contrast error and image error in per cent, and its CPU seconds once it is warmed up."""
    folder, r0, seed = job
    burst = Simulation(shape=(192, 192), frames=40, r0=(0.9 * r0, 1.1 * r0), pixel=0.045, seed=seed).run()
    frames = sd_plugin.read_burst(**burst.options())
    methods = [[example().NeuralRestoreStep(weights=folder / name)] for name in ("without.pt", "with.pt")]
    methods += [
        [{"step": "kl_basis", "modes": 36}, {"step": "sd_tail", "tail": tail}, "mfbd_restore"]
        for tail in ("none", "auto")
    ]
    rows = []
    for steps in methods:
        started = time.process_time()
        with warnings.catch_warnings(action="ignore", category=sd_plugin.RestorationWarning):
            image = sd_plugin.Pipeline(steps).run(frames, workers=1)
        errors = score(image.data, burst.truth)
        rows.append((100 * errors.contrast, 100 * errors.image, time.process_time() - started))
    return rows


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        titles = "Trained", "CPU seconds", "Metric at the start", "At the end"
        table(titles, in_parallel(trained, [folder / "without.pt", folder / "with.pt"]))
        jobs = [(folder, r0, DRAWS * place + draw) for place, r0 in enumerate(R0) for draw in range(DRAWS)]
        found = np.reshape(list(in_parallel(measure, jobs)), (len(R0), DRAWS, len(METHODS), 3))
    rows = [
        (name, *("{:+.0f} / {:.0f}".format(*each[:2]) for each in own.mean(axis=1)), float(np.median(own[..., 2])))
        for name, own in zip(METHODS, np.moveaxis(found, 2, 0), strict=True)
    ]
    table(("Contrast / image error [%]", *(f"r0 {100 * r0:.0f} cm" for r0 in R0), "CPU seconds"), rows)
