"""A state's residual warp and blur, read from its trace and taken out of both.

The trace less the wide band is the *trace's error*. It is fitted, place by place, by the wide band's derivatives, and
the same combination of the state's own derivatives is subtracted from the state. What is left of the error is
subtracted as far as the state resembles the wide band there. So a state gains no structure that it lacks.
"""

import numpy as np
import scipy.fft

from sd_plugin.field.response import gain_for
from sd_plugin.optics.imaging import cosine_frequency
from sd_plugin.restoring.trace_settings import TRACES
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY
from sd_plugin.support.jit import kernel

_TERMS = 7  # of `_derivatives`
_MOST_EXPONENT = 20  # a Gaussian ends at exp(−20), well before single precision does


class Corrector:
    """Corrects states by their traces, and takes the halo out of both.

    Parameters
    ----------
    wide : numpy.ndarray
        The wide band, still with its halo.
    response : numpy.ndarray
        What it is to be divided by, at `response.FREQUENCIES`.
    cutoff : float
        Its diffraction limit in cycles per pixel.
    """

    def __init__(self, wide: Array, response: Array, cutoff: float) -> None:
        frequency = (cosine_frequency(wide.shape) / cutoff).astype(np.float32)
        self._gain = gain_for(response, wide.shape, cutoff)
        self._low = (frequency < TRACES.polarimetric_band) & (frequency > 0)
        self._soft = _gaussian(frequency, TRACES.fit_smoothing)
        self._blurs = [_gaussian(frequency, width) for width in (TRACES.narrow_smoothing, TRACES.wide_smoothing)]
        self._broad = np.exp(-((frequency / TRACES.polarimetric_band) ** 4))
        self._detail = frequency * np.exp(-((frequency / TRACES.polarimetric_band) ** 2))
        self._means, self._spreads = zip(
            *(_local_grid(side, TRACES.window / cutoff) for side in wide.shape), strict=True
        )
        self._level = float(wide.mean(dtype=float))
        spectrum = _transform(wide)
        self._spectrum = spectrum
        self._wide_detail = _image(spectrum * self._detail)
        self._wide_terms = self._terms(spectrum)
        self._fit_terms = self._terms(spectrum * self._soft)
        normal = np.array([self._local(self._fit_terms * term) for term in self._fit_terms], float)
        ridge = np.diag([_ridge(normal[k, k]) for k in range(_TERMS)])
        self._inverse = np.linalg.inv(np.moveaxis(normal, (0, 1), (2, 3)) + ridge).astype(np.float32)

    def correct(self, images: Array, trace_errors: Array, noises: Array, gain: Array) -> tuple[Array, Array, Array]:
        """A tuning's states and traces, and the false polarisation left in each state over its level.

        `images` and `trace_errors` still have their halo, which `gain` takes out of the former. `noises` is the
        variance that each image, and each error, has from noise in the polarimetric band without the halo.
        """
        levels = images.mean(axis=(1, 2), dtype=float)
        spectra = np.array([_transform(image) for image in images])
        slope = self._slope(spectra.mean(axis=0))
        states = []
        traces = []
        rests = []
        for spectrum, level, trace_error, noise in zip(spectra, levels, trace_errors, noises[1], strict=True):
            fields, left, noise = self._fitted(trace_error, noise)
            rests.append((left * self._gain)[self._low])
            copied = left * self._broad * np.float32(TRACES.shared_remainder * _real_share(self._power(left), noise))
            error = np.einsum("kyx,kyx->yx", fields, self._terms(spectrum)) + slope * _image(copied)
            states.append(_image((spectrum - _transform(error)) * gain) + np.float32(level))
            traces.append(_image((self._spectrum + left - copied) * self._gain) + np.float32(self._level))
        variances = self._false_variances(spectra.mean(axis=0), np.array(rests, float), noises)
        return np.array(states), np.array(traces), np.sqrt(variances) / (abs(levels.mean()) or 1)

    def _false_variances(self, scene: Array, rests: Array, noises: Array) -> Array:
        """Each state's variance of false polarisation, from the noise and from what the fit leaves of its error."""
        if len(rests) > 1:  # what a tuning's states have in common is no polarisation
            rests = rests - rests.mean(axis=0)
            noises = noises * (1 - 1 / len(rests))
        own, traced = noises
        excess = np.maximum(np.sum(rests**2, axis=1) / scene.size - (1 - TRACES.absorbed_noise) * traced, 0)
        ratio = self._power(scene) / (self._power(self._spectrum) or 1)
        return np.asarray(own + ratio * excess)

    def _fitted(self, trace_error: Array, noise: float) -> tuple[Array, Array, float]:
        """Each term's factor at each pixel, the spectrum of what they leave of the error, and the noise in that."""
        spectrum = _transform(trace_error)
        products = self._local(self._fit_terms * _image(spectrum * self._soft))
        fields = self._spread(np.einsum("yxik,kyx->iyx", self._inverse, products))
        found = _transform(np.einsum("kyx,kyx->yx", fields, self._wide_terms))
        # A noisy wide band would only add its noise to the state.
        share = np.float32(
            _real_share(self._power(spectrum) - self._power(spectrum - found), TRACES.absorbed_noise * noise)
        )
        return share * fields, spectrum - share * found, noise * (1 - TRACES.absorbed_noise * float(share))

    def _slope(self, spectrum: Array) -> Array:
        """At each pixel, the regression of a scene's detail on the wide band's."""
        cross, power = self._local(np.array([_image(spectrum * self._detail), self._wide_detail]) * self._wide_detail)
        return self._spread(cross / (power + _ridge(power)))

    def _power(self, spectrum: Array) -> float:
        """The variance in the polarimetric band, without the halo."""
        return float(np.sum(np.square((spectrum * self._gain)[self._low], dtype=float)) / spectrum.size)

    def _terms(self, spectrum: Array) -> Array:
        images = _image(spectrum), *(_image(spectrum * blur) for blur in self._blurs)
        return _derivatives(*(np.pad(each, 2, "symmetric") for each in images))

    def _local(self, images: Array) -> Array:
        return np.asarray(self._means[0] @ (images @ self._means[1].T))

    def _spread(self, coarse: Array) -> Array:
        return np.asarray(self._spreads[0] @ coarse @ self._spreads[1].T)


def _gaussian(frequency: Array, width: float) -> Array:
    """The transfer function of a smoothing of this rms width."""
    return np.asarray(np.exp(-2 * (np.pi * width * frequency) ** 2))


def _ridge(weights: Array) -> float:
    """What is added to a term's local weights."""
    return float(TRACES.ridge * np.median(weights) + TRACES.least_ridge * weights.max() + TINY)


def _real_share(power: float, noise: float) -> float:
    return max(1 - noise / power, 0) if power > 0 else 0


def _transform(image: Array) -> Array:
    """Without the mean, so that single precision goes to the detail and no level is changed."""
    return np.asarray(scipy.fft.dctn(np.asarray(image - np.float32(image.mean(dtype=float)), np.float32), norm="ortho"))


def _image(spectrum: Array) -> Array:
    return np.asarray(scipy.fft.idctn(spectrum, norm="ortho"))


def _local_grid(side: int, width: float) -> tuple[Array, Array]:
    """Along one axis: the weights of Gaussian means on a coarse grid, and those that interpolate back from it."""
    pixels = np.arange(side)
    nodes = np.linspace(0, side - 1, 2 + int(side / width))
    means = np.exp(-np.minimum(((pixels - nodes[:, None]) / width) ** 2 / 2, _MOST_EXPONENT))
    tents = np.maximum(1 - np.abs(pixels[:, None] - nodes) / nodes[1], 0)
    return (means / means.sum(axis=1, keepdims=True)).astype(np.float32), tents.astype(np.float32)


@kernel
def _derivatives(sharp: Array, near: Array, far: Array) -> Array:
    """What a shift, a blur, a lopsided halo and an elongation do to an image. It and its blurs have a margin of 2."""
    rows = sharp.shape[0] - 4
    columns = sharp.shape[1] - 4
    terms = np.empty((_TERMS, rows, columns), np.float32)
    eight = np.float32(8)
    for y in range(rows):
        top = sharp[y]
        above = sharp[y + 1]
        row = sharp[y + 2]
        below = sharp[y + 3]
        bottom = sharp[y + 4]
        for x in range(columns):
            terms[0, y, x] = eight * (below[x + 2] - above[x + 2]) - bottom[x + 2] + top[x + 2]
            terms[1, y, x] = eight * (row[x + 3] - row[x + 1]) - row[x + 4] + row[x]
            terms[2, y, x] = row[x + 2] - near[y + 2, x + 2]
        for x in range(columns):
            terms[3, y, x] = far[y + 3, x + 2] - far[y + 1, x + 2]
            terms[4, y, x] = far[y + 2, x + 3] - far[y + 2, x + 1]
        above = near[y + 1]
        row = near[y + 2]
        below = near[y + 3]
        for x in range(columns):
            terms[5, y, x] = below[x + 3] - below[x + 1] - above[x + 3] + above[x + 1]
            terms[6, y, x] = below[x + 2] + above[x + 2] - row[x + 3] - row[x + 1]
    return terms
