"""An engine's response, by frequency and by place.

The sky tells what the mean of the destretched frames has lost of the object. The engine's image and that mean show
the same Sun, so their ratio tells the rest, whatever the engine has done.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from sd_plugin.field.response import FREQUENCIES, multiply, on_cosine_grid
from sd_plugin.motion.coarse import Grid
from sd_plugin.optics.imaging import PASSBAND
from sd_plugin.restoring.spectra import PatchSpectra
from sd_plugin.seeing.inference import Skies
from sd_plugin.seeing.measuring import NOISE_ERROR, RIM
from sd_plugin.support.arrays import Array, for_frames
from sd_plugin.support.guards import TINY

_FADE = 4.0  # λ/D: the images fade out between once and twice this depth in what is compared
_LIMB = 0.05  # below this frequency a limb outweighs all that the disc shows, so the sky is compared too
_SMOOTHING = 0.025  # in the root of the frequency, so that it is narrow where the halo lies
_SAMPLE_ERROR = 0.04  # by which a few patches' coherence differs from the whole field's
_PLACE = 6.0  # λ/D rms: the neighbourhood in which the two images' contrasts are compared
_MOST_UNEVEN = 0.5  # of the blur: by no more does it differ from place to place


class Coherence(NamedTuple):
    """At `FREQUENCIES`: the mean frame's amplitude over the root of the frames' mean power, and its relative error."""

    value: Array
    error: Array

    @classmethod
    def of(cls, patches: Sequence[PatchSpectra]) -> "Coherence":
        """In these patches. Without any it is one, and not known."""
        if not patches:
            return cls(np.ones_like(FREQUENCIES), np.full_like(FREQUENCIES, np.inf))
        band, frames = patches[0].band, len(patches[0].data)
        parts = [(np.abs(each.mean) ** 2, each.power, each.noise) for each in patches]
        steady, power, noise = (band.ring_sum(each) for each in np.sum(parts, axis=0))
        signal = np.maximum(power - noise, TINY)
        value = np.sqrt(np.clip((steady - noise / frames) / signal, 1 / frames, 1))
        points = band.ring_sum(1.0)
        error = np.hypot(NOISE_ERROR / 2 * noise / signal, np.sqrt(_SAMPLE_ERROR**2 + 1 / (points * len(patches))))
        rings = band.ring_sum(band.frequency) / points
        return cls(*(np.interp(FREQUENCIES, rings, each) for each in (value, error)))


def mean_blur(skies: Skies, coherence: Coherence) -> Array:
    """Each sky's blur of the mean frame, drawn toward what the burst's `coherence` says of it.

    In poor seeing little of the mean is left at high frequencies, and the skies hardly know how little. They know
    far better how much of the power is left.
    """
    misses = -np.log(coherence.value) - (skies.blur - skies.speckle_blur)
    spread = misses - misses.mean(axis=0)
    gain = -np.mean(skies.blur * spread, axis=0) / (np.mean(spread**2, axis=0) + coherence.error**2)
    return np.asarray(skies.blur + gain * misses)


@dataclass(frozen=True)
class Unevenness:
    """By how much a response differs from its mean: a map of the `place`, times a `shape` at `FREQUENCIES`."""

    place: Array
    shape: Array

    def remove_from(self, planes: Array, cutoff: float, variance_ratio: float = 1) -> None:
        """In place. `variance_ratio` is the phase variance at the planes' wavelength over the wide band's."""
        gain = on_cosine_grid(variance_ratio * self.shape, planes.shape[1:], cutoff)

        def remove(_: int, plane: Array) -> None:
            plane -= self.place * _times(plane, gain)

        for_frames(planes, remove)


class MeanFrame:
    """The mean of the destretched frames, to measure an image against.

    Parameters
    ----------
    pixels : numpy.ndarray
        The mean.
    steady, disc : numpy.ndarray
        True where it shows a Sun that does not change, and in the part of that which shows the disc.
    cutoff : float
        The diffraction limit in cycles per pixel.
    noise : float
        Its rms in a pixel.
    transfer : numpy.ndarray
        What it has kept of the object, at `FREQUENCIES`.
    """

    def __init__(
        self, pixels: Array, steady: Array, disc: Array, *, cutoff: float, noise: float, transfer: Array
    ) -> None:
        self._pixels = pixels
        self._transfer = transfer
        self._noise = noise**2
        self._grid = grid = Grid(pixels.shape, cutoff, pixels.shape)
        # The mean response is that of the part which the statistics have seen. Its map reaches further.
        self._window, self._whole = _faded(disc, cutoff, RIM / 1.5, _FADE)
        self._with_sky = _faded(steady, cutoff, _FADE)[0] if np.any(disc != steady) else None
        spectrum = grid.spectrum(pixels - pixels.mean())
        # Whitened before the window, so that no strong frequency leaks into a weak one.
        self._whitening = ((grid.ring_mean(spectrum**2) + self._noise) ** -0.5).astype(np.float32)
        self._bins = np.minimum(
            np.rint(np.sqrt(grid.frequency) * (len(FREQUENCIES) - 1)).astype(np.intp), len(FREQUENCIES)
        )
        self._counts = self._by_frequency(np.ones(pixels.shape))
        self._weights = self._by_frequency(self._whitening**2) * np.mean(self._window**2)
        self._power = self._power_of(pixels)

    def wiener(self) -> Array:
        """The share of each frequency that a filter on the mean frame's noise would pass."""
        return np.asarray(np.clip(1 - _smoothed(self._noise * self._weights) / (_smoothed(self._power) + TINY), 0, 1))

    def noise_after(self, gain: Array) -> Array:
        """The power of the noise in the object, once it has been through a filter."""
        return np.asarray(self._noise * (gain / self._transfer) ** 2)

    def response_of(self, image: Array, passed: Array, noise: Array | None) -> Array:
        """What an image has of the object, beyond what its noise filter has `passed`.

        `noise` is the power of its noise. If that is not known, it is taken to have the mean frame's share of it.
        """
        own, due = self._power_of(image), self._power
        signal = np.maximum(due - self._noise * self._weights, 0)
        own = own * signal / (due + TINY) if noise is None else np.maximum(own - noise * self._weights, 0)
        due = signal * (passed / self._transfer) ** 2
        # Where the noise prevails, the response of the last clear frequencies goes on.
        clear = np.clip(2 * self.wiener() - 1, 0, 1) ** 2 * np.clip(2 * passed - 0.5, 0, 1) * (FREQUENCIES < PASSBAND)
        weights = clear * self._counts / (self._counts + 10) / (_smoothed(due) + TINY)
        above, below = (_smoothed(weights * each) for each in (own, due))
        known = (below > 1e-2 * below.max()) & (above > 0) & (FREQUENCIES[self._counts > 0][1] < FREQUENCIES)
        found = np.log(above[known] / below[known]) / 2
        return np.asarray(np.exp(np.interp(FREQUENCIES, np.r_[0, FREQUENCIES[known]], np.r_[0, found])))

    def unevenness_of(self, image: Array, passed: Array, blur: Unevenness, shape: Array) -> Unevenness:
        """That of an image from which the mean response has been taken out, with this `shape`.

        `blur` is by how much the mean frame is more blurred than on average.
        """
        cutoff = self._grid.cutoff
        due = multiply(self._pixels, 1 + on_cosine_grid(passed / self._transfer - 1, image.shape, cutoff))
        due += (blur.place - np.average(blur.place, weights=self._window)) * _through(due, blur.shape, cutoff)
        change = _through(image, shape, cutoff) * self._whole
        # Detail counts more than the large features, of which a neighbourhood holds only a few.
        change, miss = (_through(each, np.sqrt(FREQUENCIES), cutoff) for each in (change, (image - due) * self._whole))
        cross, power = self._around(change * miss), self._around(change**2)
        cross -= power * np.sum(cross * self._window) / (np.sum(power * self._window) + TINY)
        place = cross / (power + 1e-3 * power.mean() + TINY)
        return Unevenness(np.clip(place, -_MOST_UNEVEN, _MOST_UNEVEN).astype(np.float32), shape)

    def _around(self, values: Array) -> Array:
        """Gaussian means, with a little of a wider one for the places that the window hides."""
        near, far = (np.exp(-2 * (np.pi * each * self._grid.frequency) ** 2) for each in (_PLACE, 3 * _PLACE))
        return self._grid.image(self._grid.spectrum(values), near + 0.02 * far)

    def _power_of(self, image: Array) -> Array:
        grid = self._grid
        whitened = grid.image(grid.spectrum(image - image.mean()), self._whitening)
        power = self._by_frequency(grid.spectrum(whitened * self._window) ** 2)
        if self._with_sky is None:
            return power
        return np.where(FREQUENCIES < _LIMB, self._by_frequency(grid.spectrum(whitened * self._with_sky) ** 2), power)

    def _by_frequency(self, values: Array) -> Array:
        return np.bincount(self._bins.ravel(), values.ravel(), len(FREQUENCIES) + 1)[:-1]


def _faded(part: Array, cutoff: float, *widths: float) -> list[Array]:
    """Windows that rise between once and twice each width, in λ/D, inside a part of the field."""
    depth = ndimage.distance_transform_edt(np.pad(part, 1))[1:-1, 1:-1] * cutoff
    rises = (np.clip(depth / min(width, depth.max() / 4) - 1, 0, 1) for width in widths)
    return [np.asarray(np.sin(np.pi / 2 * each) ** 2, np.float32) for each in rises]


def _smoothed(values: Array) -> Array:
    return np.asarray(ndimage.gaussian_filter1d(values, _SMOOTHING * len(FREQUENCIES), mode="constant"))


def _through(image: Array, gain: Array, cutoff: float) -> Array:
    """An image without its level, times a function of `FREQUENCIES`."""
    return _times(image, on_cosine_grid(gain, image.shape, cutoff))


def _times(image: Array, gain: Array) -> Array:
    """The same for a gain at each point of its cosine transform."""
    return np.asarray(scipy.fft.idctn(scipy.fft.dctn(image - np.float32(image.mean(dtype=float))) * gain))
