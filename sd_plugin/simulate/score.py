"""How far a restored image lies from a simulation's truth."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from sd_plugin.optics.imaging import cosine_frequency
from sd_plugin.optics.measures import contrast
from sd_plugin.support.arrays import Array


class Score(NamedTuple):
    """Relative errors: of the contrast, of the mean level, and the rms difference over the truth's rms."""

    contrast: float
    level: float
    image: float


def aligned_truth(image: Array, truth: Array, margin: int) -> Array:
    """The truth, moved to where the image is. A burst does not show its own mean motion."""
    inner = np.s_[margin:-margin, margin:-margin]
    shift = np.zeros(2)
    moved = np.asarray(truth, float)
    for blur in (8, 8, 4, 4, 2, 1, 0, 0, 0):
        smooth, target = (ndimage.gaussian_filter(each, blur, output=float) for each in (moved, image))
        columns = [*np.gradient(smooth), smooth, np.ones_like(smooth)]
        *slopes, gain, _ = np.linalg.lstsq(
            np.transpose([each[inner].ravel() for each in columns]), target[inner].ravel()
        )[0]
        shift -= np.array(slopes) / gain
        moved = ndimage.shift(truth, shift, float, order=5, mode="reflect")
    return moved


def score(image: Array, truth: Array, margin: int = 16) -> Score:
    """Compare an image with the truth, less `margin` pixels at each edge."""
    inner = np.s_[margin:-margin, margin:-margin]
    found = np.asarray(image, float)[inner]
    true = aligned_truth(image, truth, margin)[inner]
    return Score(
        contrast(found) / contrast(true) - 1, found.mean() / true.mean() - 1, (found - true).std() / true.std()
    )


def local_gain(image: Array, truth: Array) -> Array:
    """Around each pixel, the rms of an image's detail over that of its aligned truth, less one."""
    details = [each - ndimage.gaussian_filter(each, 10, output=float) for each in (image, truth)]
    found, true = (ndimage.gaussian_filter(each**2, 10) for each in details)
    return np.asarray(np.sqrt(found / true) - 1)


def false_polarisation(cube: Array, truth: Array, cutoff: float, margin: int = 16) -> float:
    """The rms error of the states' differences from their tuning's mean, over its level, below 0.3 of `cutoff`."""
    errors = _polarisation(cube) - _polarisation(truth)
    kept = cosine_frequency(cube.shape[2:]) < 0.3 * cutoff
    smooth = scipy.fft.idctn(scipy.fft.dctn(errors, axes=(2, 3)) * kept, axes=(2, 3))
    return float(smooth[..., margin:-margin, margin:-margin].std())


def signal_gain(cube: Array, truth: Array, margin: int = 16) -> float:
    """The amplitude of the true polarisation signal in a restored scan, over that in its truth."""
    found, true = (_polarisation(each)[..., margin:-margin, margin:-margin] for each in (cube, truth))
    return float(np.sum(found * true) / np.sum(true**2))


def _polarisation(cube: Array) -> Array:
    states = np.asarray(cube, float)
    return np.asarray((states - states.mean(axis=1, keepdims=True)) / states.mean(axis=(1, 2, 3), keepdims=True))
