"""A state's residual warp and blur, read from its trace and taken out of both.

The trace less the wide band is the *trace's error*. It is fitted, place by place, by the wide band's derivatives, and
the same combination of the state's own derivatives is subtracted from the state. What is left of the error is
subtracted as far as the state resembles the wide band there. So a state gains no structure that it lacks.
"""

import numpy as np
import scipy.fft

from sd_plugin.mfbd import halo
from sd_plugin.optics.imaging import cosine_frequency
from sd_plugin.support.arrays import Array
from sd_plugin.support.jit import kernel

#: False polarisation is quoted below this fraction of the diffraction limit.
POLARIMETRIC = 0.3

_WINDOW = 3.0  # λ/D, rms: the neighbourhood in which a trace's error is fitted
_ABSORBED = 0.3  # the share of pure noise below `POLARIMETRIC` that the fit takes up in such a window
_SOFT = 0.5  # λ/D, rms: the smoothing for the fit, and that of the narrow and the wide terms
_NEAR = 0.7  # λ/D, rms: the smoothing for the fit, and that of the narrow and the wide terms
_FAR = 1.5  # λ/D, rms: the smoothing for the fit, and that of the narrow and the wide terms
_RIDGE = 0.05  # of each term's usual weight, which holds it at zero where the scene is flat
_ALIKE = 0.8  # how much of the unfitted error a state has too, where the two scenes are alike
_TERMS = 7


class Corrector:
    """Corrects states by their traces, and takes the halo out of both.

    Parameters
    ----------
    wide : numpy.ndarray
        The wide band, still with its halo.
    response : numpy.ndarray
        What it is to be divided by, at `halo.FREQUENCIES`.
    cutoff : float
        Its diffraction limit in cycles per pixel.
    """

    def __init__(self, wide: Array, response: Array, cutoff: float) -> None:
        frequency = (cosine_frequency(wide.shape) / cutoff).astype(np.float32)
        self._gain = halo.gain_for(response, wide.shape, cutoff)
        self._low = (frequency < POLARIMETRIC) & (frequency > 0)
        self._soft, *self._blurs = (np.exp(-2 * (np.pi * each * frequency) ** 2) for each in (_SOFT, _NEAR, _FAR))
        self._broad = np.exp(-((frequency / POLARIMETRIC) ** 4))
        self._detail = frequency * np.exp(-((frequency / POLARIMETRIC) ** 2))
        self._means, self._spreads = zip(*(_local_grid(side, _WINDOW / cutoff) for side in wide.shape), strict=True)
        self._level = float(wide.mean(dtype=float))
        spectrum = _transform(wide)
        self._spectrum = spectrum
        self._wide_detail = _image(spectrum * self._detail)
        self._wide_terms = self._terms(spectrum)
        self._fit_terms = self._terms(spectrum * self._soft)
        normal = np.array([self._local(self._fit_terms * term) for term in self._fit_terms], float)
        ridge = np.diag([_RIDGE * np.median(normal[k, k]) + 1e-6 * normal[k, k].max() + 1e-30 for k in range(_TERMS)])
        self._inverse = np.linalg.inv(np.moveaxis(normal, (0, 1), (2, 3)) + ridge).astype(np.float32)

    def correct(self, images: Array, trace_errors: Array, noises: Array, gain: Array) -> tuple[Array, Array, Array]:
        """A tuning's states and traces, and the false polarisation left in each state over its level.

        `images` and `trace_errors` still have their halo, which `gain` takes out of the former. `noises` is the
        variance that each image, and each error, has from noise below `POLARIMETRIC` without the halo.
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
            copied = left * self._broad * np.float32(_ALIKE * _real_share(self._power(left), noise))
            error = np.einsum("kyx,kyx->yx", fields, self._terms(spectrum)) + slope * _image(copied)
            states.append(_image((spectrum - _transform(error)) * gain) + np.float32(level))
            traces.append(_image((self._spectrum + left - copied) * self._gain) + np.float32(self._level))
        # What a tuning's states have in common is no polarisation.
        apart = np.array(rests, float) - np.mean(rests, axis=0) * (len(rests) > 1)
        own, traced = noises * (1 - (len(rests) > 1) / len(rests))
        excess = np.maximum(np.sum(apart**2, axis=1) / slope.size - (1 - _ABSORBED) * traced, 0)
        ratio = self._power(spectra.mean(axis=0)) / (self._power(self._spectrum) or 1)
        return np.array(states), np.array(traces), np.sqrt(own + ratio * excess) / (abs(levels.mean()) or 1)

    def _fitted(self, trace_error: Array, noise: float) -> tuple[Array, Array, float]:
        """Each term's factor at each pixel, the spectrum of what they leave of the error, and the noise in that."""
        spectrum = _transform(trace_error)
        products = self._local(self._fit_terms * _image(spectrum * self._soft))
        fields = self._spread(np.einsum("yxik,kyx->iyx", self._inverse, products))
        found = _transform(np.einsum("kyx,kyx->yx", fields, self._wide_terms))
        # A noisy wide band would only add its noise to the state.
        share = np.float32(_real_share(self._power(spectrum) - self._power(spectrum - found), _ABSORBED * noise))
        return share * fields, spectrum - share * found, noise * (1 - _ABSORBED * float(share))

    def _slope(self, spectrum: Array) -> Array:
        """At each pixel, the regression of a scene's detail on the wide band's."""
        cross, power = self._local(np.array([_image(spectrum * self._detail), self._wide_detail]) * self._wide_detail)
        return self._spread(cross / (power + _RIDGE * np.median(power) + 1e-6 * power.max() + np.float32(1e-30)))

    def _power(self, spectrum: Array) -> float:
        """The variance below `POLARIMETRIC`, without the halo."""
        return float(np.sum(np.square((spectrum * self._gain)[self._low], dtype=float)) / spectrum.size)

    def _terms(self, spectrum: Array) -> Array:
        images = _image(spectrum), *(_image(spectrum * blur) for blur in self._blurs)
        return _derivatives(*(np.pad(each, 2, "symmetric") for each in images))

    def _local(self, images: Array) -> Array:
        return np.asarray(self._means[0] @ (images @ self._means[1].T))

    def _spread(self, coarse: Array) -> Array:
        return np.asarray(self._spreads[0] @ coarse @ self._spreads[1].T)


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
    means = np.exp(-np.minimum(((pixels - nodes[:, None]) / width) ** 2 / 2, 20))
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
