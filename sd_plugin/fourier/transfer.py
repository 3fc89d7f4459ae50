"""Transfer functions of many wavefronts, and the way back for the gradient: the inner loop of the fit."""

import math
from collections.abc import Iterator

import numpy as np

from sd_plugin.fourier import kernels
from sd_plugin.fourier.band import Band
from sd_plugin.fourier.plans import BandTransform, aligned, plan, reused
from sd_plugin.optics.imaging import CAMERA_MODES, aberration_modes
from sd_plugin.optics.karhunen_loeve import KLBasis
from sd_plugin.optics.pupil import Pupil
from sd_plugin.support.arrays import Array, fast_size

_BLOCK_POINTS = 50_000  # grid points of all images in a block, so that its buffers stay in the level-2 cache
_SKEW = 4  # points between rows, so that a column does not fall into a few sets of the cache
_LEAST_GRID_SHARE = 0.93  # of the PSF's field that was asked for, where that allows a faster grid


def frames_per_block(size: int, channels: int) -> int:
    """How many frames are transformed at once on a grid of this side."""
    return max(1, _BLOCK_POINTS // (size**2 * channels))


class Transfer:
    """Planned transforms from phases to transfer functions on a band.

    A low-order PSF is much narrower than a patch. It is therefore formed on a small grid from a coarsely
    sampled pupil, and padded with zeros so that its transform falls on the patch's frequencies.

    Parameters
    ----------
    basis : KLBasis
        The modes of the wavefronts.
    band : Band
        Where the transfer functions are wanted.
    channels : int
        How many cameras see each wavefront. `aberrate` gives each its own phase.
    samples : float
        The least number of samples across the pupil, which is the PSF's field in units of λ/D.
        The patch's own sampling is never exceeded.
    """

    def __init__(self, basis: KLBasis, band: Band, channels: int, samples: float) -> None:
        # Frequencies beyond the band may alias, as long as they do not fold into it.
        size = fast_size(band.width * (1 + band.limit))
        small = _focal_grid(min(samples / band.width, 1) * size, size)
        self.band = band
        self.channels = channels
        self.pupil = Pupil(band.width * small / size, basis.obscuration)
        self.modes = basis.sample(self.pupil.width).reshape(len(basis), -1)
        self.step = frames_per_block(size, self.channels)
        n = self.pupil.size
        block = self.step * self.channels

        # The chequerboard moves the PSF to the middle of its grid, and `ramp` is what that does to its transform.
        chequer = 1 - 2 * (np.add.outer(np.arange(n), np.arange(n)) % 2)
        self._aperture = (self.pupil.amplitude * chequer / (small * np.linalg.norm(self.pupil.amplitude))).astype(
            np.float32
        )
        self.camera_modes = aberration_modes(self.pupil, CAMERA_MODES).reshape(CAMERA_MODES, -1)
        self.ramp = np.exp(-1j * np.pi * band.axes.sum(axis=0) * small / size).astype(np.complex64)
        #: The slopes of a transfer function's phase with respect to tip and to tilt.
        self.turns = (-2 * np.pi / band.size / basis.tilt_per_pixel(band.cutoff) * band.axes[::-1]).astype(np.float32)

        self._ramps = aligned(self.step, len(self.ramp))
        self._pupils = aligned(block, n, small)
        self._pupils_back = aligned(block, n, small)
        self._fields = aligned(block, small, small)
        half_way, half_back = (aligned(block, small, small + _SKEW)[..., :small] for _ in range(2))
        self._to_focus = plan(self._pupils, half_way[:, :n], 2), plan(half_way, self._fields, 1)
        self._to_pupil = (
            plan(self._fields, half_back, 1, inverse=True),
            plan(half_back[:, :n], self._pupils_back, 2, inverse=True),
        )
        self.psf = BandTransform(block, small, size, band.reach)

    def aberrate(self, aberrations: Array) -> None:
        """Set each channel's own Zernike coefficients, in radians."""
        phases = (aberrations.astype(np.float32) @ self.camera_modes).reshape(-1, *self._aperture.shape)
        self._diversity = self._aperture * (np.cos(phases) + np.complex64(1j) * np.sin(phases))

    def field_store(self, frames: int) -> Array:
        """Room for the focal fields that `backward` needs from `forward`."""
        return np.empty((frames * self.channels, *self._fields.shape[1:]), np.complex64)

    def phasors(self, coefficients: Array, known: Array | None = None) -> tuple[Array, Array]:
        """The cosine and sine of each frame's phase: its modes, plus a `known` phase on the pupil's grid."""
        n = self.pupil.size
        phase = (coefficients.astype(np.float32) @ self.modes).reshape(-1, n, n)
        if known is not None:
            phase += known
        return np.cos(phase), np.sin(phase, out=phase)

    def ramp_factors(self, tilts: Array) -> tuple[Array, Array]:
        """What each frame's tip and tilt do to its transfer function, along the band's rows and along its columns."""
        columns = self.band.reach + 1
        down = np.exp(1j * np.outer(tilts[:, 1], self.turns[1, ::columns]))
        across = np.exp(1j * np.outer(tilts[:, 0], self.turns[0, :columns]))
        return down.astype(np.complex64), across.astype(np.complex64)

    def ramps(self, factors: tuple[Array, Array], frames: slice) -> Array:
        """The product of those for a block's frames. It holds until the next call."""
        down, across = factors
        ramps = self._ramps[: frames.stop - frames.start]
        kernels.fill_ramps(down[frames], across[frames], ramps)
        return ramps

    def forward(self, cosine: Array, sine: Array, fields: Array | None = None) -> Iterator[tuple[slice, slice]]:
        """Leave each block's transfer functions in ``psf.spectrum`` in turn, and name its frames and images."""
        for frames, images in self.blocks(len(cosine)):
            kernels.fill_pupils(cosine[frames], sine[frames], self._diversity, self._pupils)
            self._to_focus[0]()
            self._to_focus[1]()
            if fields is not None:
                fields[images] = self._fields[: images.stop - images.start]
            kernels.intensities(self._fields, self.psf.pixels)
            self.psf.forward()
            yield frames, images

    def backward(
        self, cosine: Array, sine: Array, fields: Array, slopes: Array, own: Array
    ) -> Iterator[tuple[slice, slice]]:
        """Name each block's frames and images, for the caller to fill ``psf.spectrum_back``.

        The metric's slopes with respect to each frame's phase are added to `slopes`, and each channel's to `own`.
        """
        for frames, images in self.blocks(len(cosine)):
            yield frames, images
            self.psf.backward()
            kernels.weigh_fields(fields[images], self.psf.pixels_back, self._fields)
            self._to_pupil[0]()
            self._to_pupil[1]()
            kernels.phase_slopes(cosine[frames], sine[frames], self._diversity, self._pupils_back, slopes[frames], own)

    def otfs(self, coefficients: Array, known: Array | None = None) -> Array:
        """The transfer functions times `ramp`, as (frames, channels, points of the band)."""
        result = np.empty((len(coefficients) * self.channels, len(self.ramp)), np.complex64)
        for _, images in self.forward(*self.phasors(coefficients, known)):
            result[images] = self.psf.band[: images.stop - images.start]
        return result.reshape(len(coefficients), self.channels, -1)

    def blocks(self, count: int) -> Iterator[tuple[slice, slice]]:
        """The frames and the images of each block, for so many frames."""
        for first in range(0, count, self.step):
            last = min(first + self.step, count)
            yield slice(first, last), slice(first * self.channels, last * self.channels)


transfer_for = reused(Transfer)


def _focal_grid(least: float, size: int) -> int:
    """The cheapest grid from about `least` to `size`. At these sizes FFTW is far faster on multiples of 32."""
    return size if least >= size else min(size, fast_size(32 * math.ceil(_LEAST_GRID_SHARE * least / 32)))
