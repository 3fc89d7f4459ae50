"""A simulated burst that resembles an observed one, and whose truth is known."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft

from sd_plugin.arrays import Array
from sd_plugin.mfbd.exposures import Exposures, Method
from sd_plugin.mfbd.fourier import kernels
from sd_plugin.mfbd.fourier.plans import fast_size
from sd_plugin.mfbd.patch.cutouts import Cutouts
from sd_plugin.mfbd.patch.solve import PatchFit, canvas_size
from sd_plugin.optics.imaging import focus_mode, transfer_function
from sd_plugin.optics.pupil import Pupil

_LEAST_SAMPLES = 100  # across the simulated pupil: its soft edge then costs under 0.7 % of the transfer
# A fit follows the speckle of a strong tail, and the fewer the frames the more. With a weak one, 50 are as good as any.
_MOST_FRAMES, _MOST_FRAMES_IN_POOR_SEEING = 50, 200
_POOR_SEEING = 0.5  # rad² in the tail
_OVERSAMPLING = 6  # of the scene, so that linear interpolation blurs it by under 1 %


def scene_size(method: Method, cutoff: float) -> int:
    """The side in pixels of the scene that a twin needs."""
    return fast_size(max(canvas_size(method) + 16, _LEAST_SAMPLES / cutoff))


@dataclass(frozen=True, eq=False)
class Twin:
    """What a simulated burst copies from the observed one.

    Attributes
    ----------
    scene : numpy.ndarray
        A square of `scene_size` pixels, taken as periodic.
    noise : numpy.ndarray
        Each channel's, rms.
    defocus, cutoff, strengths
        As in `Exposures`.
    spread : numpy.ndarray
        Each fitted mode's rms at D/r0 = 1, behind the adaptive optics.
    strain : float
        How much the image motion differs across the field, rms, in pixels for each pixel.
    """

    scene: Array
    noise: Array
    defocus: tuple[float, ...]
    cutoff: float
    strengths: Array
    spread: Array
    strain: float

    @classmethod
    def like(cls, exposures: Exposures, method: Method, fit: PatchFit, fits: Sequence[PatchFit], scene: Array) -> Self:
        """The twin of the patch `fit`, among all the `fits` of a burst."""
        total = len(exposures.strengths)
        poor = method.tail.variance * np.mean(exposures.strengths) > _POOR_SEEING
        frames = min(total, _MOST_FRAMES_IN_POOR_SEEING if poor else _MOST_FRAMES)
        strengths = np.sort(exposures.strengths)[((np.arange(frames) + 0.5) * total / frames).astype(int)]
        noise = Cutouts(exposures, fit.offsets + fit.corner, method.patch, 1).noise
        spread = _ao_residual(exposures, method, fits) * np.sqrt(method.basis.variances)
        strain = _strain(fit, fits, method.patch)
        return cls(scene, noise, exposures.defocus, exposures.cutoff, strengths, spread, strain)

    def observe(self, method: Method, number: int) -> tuple[Exposures, Array]:
        """The `number`-th random burst of the scene's middle, as wide as a canvas, and its true coefficients."""
        rng = np.random.default_rng([method.seed, 3, number])
        size, side, frames = len(self.scene), canvas_size(method), len(self.strengths)
        pupil = Pupil(size * self.cutoff, method.basis.obscuration)
        amplitudes = np.sqrt(self.strengths, dtype=np.float32)[:, None]
        true = amplitudes * self.spread * rng.standard_normal((frames, len(method.basis)))
        true[:, :2] = 0
        screens = method.tail.draw(pupil.width, rng)
        tails = np.array([next(screens) for _ in range(frames)])
        # The mean variance is known, so its scatter from draw to draw need not enter the result.
        drawn = np.tensordot(np.mean(tails**2, axis=0), pupil.amplitude / pupil.amplitude.sum(), 2)
        tails *= amplitudes[:, :, None] * np.float32(np.sqrt(method.tail.variance / drawn))
        phases = tails + np.tensordot(true.astype(np.float32), method.basis.sample(pupil.width), 1)

        focus, middle = focus_mode(pupil), slice((size - side) // 2, (size + side) // 2)
        cubes = rng.standard_normal((len(self.defocus), frames, side, side), dtype=np.float32)
        cubes *= self.noise.astype(np.float32)[:, None, None, None]
        for images, phase, spectrum in zip(cubes.swapaxes(0, 1), phases, self._strained(rng), strict=True):
            for image, defocus in zip(images, self.defocus, strict=True):
                otf = transfer_function(pupil, phase + np.float32(defocus) * focus, size)
                image += scipy.fft.irfft2(otf * spectrum)[middle, middle]
        return Exposures(tuple(cubes), self.defocus, self.cutoff, self.strengths, np.arange(frames)), true

    def _strained(self, rng: np.random.Generator) -> Iterator[Array]:
        """The scene's spectrum in each frame, stretched and sheared about its middle."""
        size, frames = len(self.scene), len(self.strengths)
        spectrum = scipy.fft.rfft2(self.scene.astype(np.float32))
        if self.strain * size < 0.3:  # pixels from edge to edge
            yield from [spectrum] * frames
            return
        half, wide = size // 2, size * _OVERSAMPLING
        padded = np.zeros((wide, half), np.complex64)
        padded[:half], padded[-half:] = spectrum[:half, :half], spectrum[half:, :half]
        fine = np.pad(scipy.fft.irfft2(padded * _OVERSAMPLING**2, (wide, wide)), (0, 1), mode="wrap")
        strains = self.strain * rng.standard_normal((frames, 2, 2))
        for strain in strains - strains.mean(axis=0):
            yield scipy.fft.rfft2(kernels.affine(fine, _OVERSAMPLING * (np.eye(2) + strain), size))


def relative_variances(fits: Sequence[PatchFit], strengths: Array, method: Method) -> Array:
    """Each fitted mode's mean square over what turbulence of these strengths would give it."""
    squares = np.mean([np.mean(fit.coefficients**2 / strengths[:, None], axis=0) for fit in fits], axis=0)
    return np.asarray(squares / method.basis.variances)


def _ao_residual(exposures: Exposures, method: Method, fits: Sequence[PatchFit]) -> Array:
    """The fraction of each mode's amplitude that the adaptive optics has left."""
    count = len(method.basis)
    rank = np.arange(count)
    # The highest modes soak up the tail, so they follow the ones below rather than their own fit.
    trusted = rank[2 : max(3, min(method.ao_modes, int(0.6 * count)))]
    seen = relative_variances(fits, exposures.strengths, method)[trusted]
    nearness = np.exp(-(np.log((np.minimum(rank, trusted[-1])[:, None] + 1) / (trusted + 1)) ** 2))
    return np.where(rank < method.ao_modes, np.sqrt(np.minimum(nearness @ seen / nearness.sum(axis=1), 1)), 1)


def _strain(fit: PatchFit, fits: Sequence[PatchFit], patch: int) -> float:
    """How fast image motion changes between a patch and its neighbours."""
    slopes = [
        np.mean((other.shifts - fit.shifts) ** 2) / distance**2
        for other in fits
        if patch / 4 < (distance := math.dist(other.corner, fit.corner)) < 0.7 * patch
    ]
    return float(np.sqrt(np.median(slopes))) if slopes else 0.0
