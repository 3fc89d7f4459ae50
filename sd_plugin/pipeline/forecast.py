"""What a burst will take on this machine."""

import timeit
from functools import cache

import numpy as np
import scipy.fft

from sd_plugin.data.burst import Burst
from sd_plugin.field.patches import PatchGrid, patch_size
from sd_plugin.pipeline.job import Job

# From benchmarks/speed.py: one image in one patch, whose pupil is 58 samples wide, costs this many of the
# transforms that are timed below, between a sky with high layers and one without. Part does not shrink with the patch.
_TRANSFORMS = 30
_SPECKLE = 0.5  # what that method costs, over MFBD
_FIXED_SHARE = 0.3
_UNFITTED = 0.3  # what an image that does not enter the fit costs, over one that does
_PROCESS_BYTES = 350e6


def forecast(job: Job, burst: Burst, workers: int) -> tuple[float, float]:
    """The seconds, to within a factor of two, and the bytes of memory that restoring a burst is expected to take."""
    frames = len(burst.data)
    images = sum(len(channel.data) for channel in burst.channels)
    work = images - (1 - _UNFITTED) * sum(len(channel.data) for channel in burst.cameras.unfitted)
    asked = next((step.patch for _, step in job.steps if "patch" in step.parameters()), None)  # type: ignore[attr-defined]
    size = patch_size(burst.data.shape[1:], burst.optics.pixel_scale.to_value("arcsec"), asked)
    patches = len(PatchGrid(burst.data.shape[1:], size).corners)
    twins = np.clip(patches // 20, 3, 10) * 1.5 * min(1, 50 / frames)
    area = _FIXED_SHARE + (1 - _FIXED_SHARE) * (size * burst.optics.cutoff / 58) ** 2
    seconds = (np.ceil(patches / workers) + twins / min(workers, 3)) * work * area * _TRANSFORMS * _transform_time()
    seconds *= _SPECKLE if any("SPECKLE" in step.solarnet for _, step in job.steps) else 1
    processes = workers + 1 if workers > 1 else 1
    return float(seconds), 4.0 * images * burst.data[0].size + processes * _PROCESS_BYTES


@cache
def _transform_time() -> float:
    field = np.ones((128, 128), np.complex64)
    return min(timeit.repeat(lambda: scipy.fft.fft2(field), number=20, repeat=10)) / 20
