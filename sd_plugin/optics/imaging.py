"""From a wavefront to an image, written plainly. The fit has its own fast version in `fourier.transfer`."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy.fft

from sd_plugin.optics import zernike
from sd_plugin.optics.pupil import Pupil
from sd_plugin.support.arrays import Array

ARCSEC = np.pi / (180 * 3600)
#: No frequency beyond this fraction of the diffraction limit is restored.
PASSBAND = 0.9
#: Where a restored image's own transfer function is recorded, over the diffraction limit.
TRANSFER_FREQUENCIES = np.arange(201) / 200
#: A camera's own aberration has this many Zernike polynomials: from tip (Noll's 2) to spherical aberration (11).
CAMERA_MODES = 10
#: The place of defocus among them.
FOCUS = zernike.DEFOCUS - zernike.TIP


def diffraction_limit(diameter: float, wavelength: float, pixel: float) -> float:
    """D/λ in cycles per pixel, from lengths in metres and the pixel's size in radians."""
    return diameter / wavelength * pixel


def defocus_only(*amounts: float) -> Array:
    """The aberrations of cameras that have these defocuses in rad rms and nothing else, (cameras, modes)."""
    return np.outer(amounts, np.arange(CAMERA_MODES) == FOCUS)


@lru_cache(maxsize=16)
def aberration_modes(pupil: Pupil, count: int) -> Array:
    """The first `count` Zernike polynomials from tip on, in Noll's order, of one radian rms on the clear disc."""
    modes = [zernike.zernike(zernike.TIP + index, pupil.radius, pupil.angle) for index in range(count)]
    return np.array(modes, np.float32).reshape(count, pupil.size, pupil.size)


def aberration_phase(pupil: Pupil, coefficients: Sequence[float] | Array) -> Array:
    """The phase of a camera's own aberration, from its coefficients of `aberration_modes` in radians."""
    return np.tensordot(np.asarray(coefficients, np.float32), aberration_modes(pupil, len(coefficients)), 1)


def resample_phase(phase: Array, source: Pupil, target: Pupil) -> Array:
    """A phase on another grid. The nearest sample keeps the variance that interpolation would smooth away."""
    place = (np.arange(target.size) - (target.size - 1) / 2) * source.width / target.width + (source.size - 1) / 2
    nearest = np.clip(np.rint(place).astype(int), 0, source.size - 1)
    return np.asarray(phase[..., nearest[:, None], nearest])


def point_spread(pupil: Pupil, phase: Array, size: int) -> Array:
    """The PSF of each phase in radians, with a sum of one and its centre on the first pixel.

    It belongs to an image of `size` pixels squared whose diffraction limit is ``pupil.width / size``.
    """
    field = np.empty(phase.shape, np.complex64)
    amplitude = pupil.amplitude.astype(np.float32)
    field.real = amplitude * np.cos(phase)
    field.imag = amplitude * np.sin(phase)
    focal = scipy.fft.fft(scipy.fft.fft(field, size, axis=-2), size, axis=-1)
    psf = focal.real**2 + focal.imag**2
    return np.asarray(psf / psf.sum(axis=(-2, -1), keepdims=True))


def transfer_function(pupil: Pupil, phase: Array, size: int) -> Array:
    """The transform of `point_spread`, in the layout of `scipy.fft.rfft2`."""
    return np.asarray(scipy.fft.rfft2(point_spread(pupil, phase, size)))


def radial_frequency(shape: tuple[int, ...]) -> Array:
    """The frequency in cycles per pixel of each element of an image's `scipy.fft.rfft2`."""
    return np.asarray(np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])))


def cosine_frequency(shape: tuple[int, ...]) -> Array:
    """The same for `scipy.fft.dctn`."""
    return np.asarray(np.hypot(np.arange(shape[0])[:, None] / shape[0], np.arange(shape[1]) / shape[1]) / 2)


def clear_transfer(frequency: Array) -> Array:
    """The transfer function of a perfect, clear aperture, at frequencies from 0 to 1 of the diffraction limit."""
    return np.asarray(2 / np.pi * (np.arccos(frequency) - frequency * np.sqrt(1 - frequency**2)))


def perfect_transfer(frequency: Array, obscuration: float) -> Array:
    """The same behind a central obscuration. Beyond the passband it stays level, so that it can be divided by."""
    return np.asarray(np.interp(np.minimum(frequency, PASSBAND), *_annular_transfer(obscuration)))


@lru_cache(maxsize=4)
def _annular_transfer(obscuration: float) -> tuple[Array, Array]:
    """The area that two annuli share, by their distance: that of their discs, less each hole's within the other."""
    shift = np.linspace(0, 1, 401)
    heights = (np.arange(2000) + 0.5) / 2000

    def shared(one: float, other: float) -> Array:
        left, right = (np.sqrt(np.maximum(each**2 - heights**2, 0)) for each in (one, other))
        return np.asarray(np.clip(left + right - 2 * shift[:, None], 0, 2 * np.minimum(left, right)).sum(axis=1))

    area = shared(1, 1) - 2 * shared(1, obscuration) + shared(obscuration, obscuration)
    return shift, area / area[0]


def passband_end(frequency: Array, taper: float) -> Array:
    """One, but for a cosine-squared fall over the last share `taper` of the passband. Frequencies are over D/λ."""
    if not taper:
        return np.ones_like(frequency)
    return np.asarray(np.sin(np.pi / 2 * np.clip((1 - frequency / PASSBAND) / taper, 0, 1)) ** 2)


def is_aliased(cutoff: float) -> bool:
    """Whether pixels are too coarse for the passband. `cutoff` is D/λ in cycles per pixel."""
    return PASSBAND * cutoff > 0.5


def pixel_transfer(frequency: Array, width: float = 1.0) -> Array:
    """The transfer function of a square `width` pixels wide, as the mean over directions, in cycles per pixel."""
    angles = (np.arange(8) + 0.5) * np.pi / 32
    along = width * np.multiply.outer(frequency, [np.cos(angles), np.sin(angles)])
    return np.asarray(np.sinc(along).prod(axis=-2).mean(axis=-1))
