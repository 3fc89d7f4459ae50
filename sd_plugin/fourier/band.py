"""The spatial frequencies of a patch that take part in a fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from sd_plugin.optics.imaging import PASSBAND
from sd_plugin.support.arrays import Array


@dataclass(frozen=True)
class Band:
    """Half of the Fourier plane up to a limit, held as a rectangle and flattened.

    Parameters
    ----------
    size : int
        The patch's side in pixels, even.
    cutoff : float
        The diffraction limit in cycles per pixel.
    limit : float
        The highest frequency, over the diffraction limit.
    """

    size: int
    cutoff: float
    limit: float = PASSBAND

    @property
    def width(self) -> float:
        """The diffraction limit in samples, which is also the pupil's width on the patch's own grid."""
        return self.size * self.cutoff

    @property
    def reach(self) -> int:
        """The highest frequency along an axis, in samples."""
        return min(int(self.limit * self.width), self.size // 2 - 1)

    @cached_property
    def axes(self) -> Array:
        """Each point's frequency along rows and columns, in samples."""
        return np.mgrid[-self.reach : self.reach + 1, : self.reach + 1].reshape(2, -1)

    @cached_property
    def frequency(self) -> Array:
        """Each point's frequency over the diffraction limit."""
        return np.asarray(np.hypot(*self.axes) / self.width)

    @cached_property
    def inside(self) -> Array:
        """One below the limit, and zero in the rectangle's corners."""
        return (self.frequency < self.limit).astype(np.float32)

    @cached_property
    def count(self) -> Array:
        """Each point's share in a sum over the half plane: the first column holds both halves."""
        return self.inside * np.where(self.axes[1] == 0, 0.5, 1).astype(np.float32)

    @cached_property
    def ring(self) -> Array:
        """The ring, one sample wide, that each point lies in. The corners join the last."""
        return self.ring_at(self.frequency)

    @cached_property
    def _last_ring(self) -> int:
        return int(np.rint(self.frequency[self.inside > 0].max() * self.width))

    def ring_at(self, frequency: Array) -> Array:
        """The ring of each of these frequencies over the diffraction limit."""
        return np.asarray(np.minimum(np.rint(frequency * self.width).astype(np.intp), self._last_ring))

    def ring_sum(self, values: Array | float) -> Array:
        """The sum of real values over each ring."""
        return np.bincount(self.ring, values * self.count)

    def ring_mean(self, values: Array, weights: Array | float = 1.0) -> Array:
        """At each point, the weighted mean of real values over its ring."""
        return np.asarray((self.ring_sum(values * weights) / self.ring_sum(weights))[self.ring])

    def falling(self, power: Array, error: Array) -> Array:
        """An object's radial power, which is not let rise again where it lies below the `error` of its estimate.

        The Sun's does not, and the error soars toward the diffraction limit. A filter that followed the estimate's
        chance there would pass a ring of noise.
        """
        own, doubt = (self.ring_sum(each) / self.ring_sum(1.0) for each in (power, error))
        most = np.maximum(own, 0) + 2 * doubt / np.sqrt(self.ring_sum(1.0))
        most[0] = np.inf  # the level is taken out
        return np.asarray(np.where(power < error, np.minimum(power, np.minimum.accumulate(most)[self.ring]), power))

    def spectrum(self, image: Array) -> Array:
        """A patch's transform on the band."""
        whole = scipy.fft.fft(scipy.fft.rfft(image)[:, : self.reach + 1], axis=0)
        return np.concatenate([whole[-self.reach :], whole[: self.reach + 1]]).ravel()

    def image(self, values: Array) -> Array:
        """The patch whose spectrum is `values` on the band and zero beyond, or one for each row of them."""
        reach = self.reach
        spectrum = np.zeros((*values.shape[:-1], self.size, reach + 1), np.complex64)
        kept = (values * self.inside).reshape(*values.shape[:-1], -1, reach + 1)
        spectrum[..., : reach + 1, :] = kept[..., reach:, :]
        spectrum[..., -reach:, :] = kept[..., :reach, :]
        return np.asarray(scipy.fft.irfft(scipy.fft.ifft(spectrum, axis=-2, overwrite_x=True), self.size))
