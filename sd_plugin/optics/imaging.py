"""From a wavefront to an image, written plainly. The fit has its own fast version in `mfbd.fourier.transfer`."""

import numpy as np
import scipy.fft

from sd_plugin.arrays import Array
from sd_plugin.optics import zernike
from sd_plugin.optics.pupil import Pupil

ARCSEC = np.pi / (180 * 3600)


def diffraction_limit(diameter: float, wavelength: float, pixel: float) -> float:
    """D/λ in cycles per pixel, from lengths in metres and the pixel's size in radians."""
    return diameter / wavelength * pixel


def focus_mode(pupil: Pupil) -> Array:
    """The phase of one radian rms of defocus, as defined on the clear disc."""
    return zernike.zernike(zernike.DEFOCUS, pupil.radius, pupil.angle).astype(np.float32)


def resample_phase(phase: Array, source: Pupil, target: Pupil) -> Array:
    """A phase on another grid. The nearest sample keeps the variance that interpolation would smooth away."""
    place = (np.arange(target.size) - (target.size - 1) / 2) * source.width / target.width + (source.size - 1) / 2
    nearest = np.clip(np.rint(place).astype(int), 0, source.size - 1)
    return np.asarray(phase[np.ix_(nearest, nearest)])


def transfer_function(pupil: Pupil, phase: Array, size: int) -> Array:
    """The optical transfer function of a phase in radians, in the layout of `scipy.fft.rfft2`.

    It belongs to an image of `size` pixels squared whose diffraction limit is ``pupil.width / size``.
    """
    field = np.empty(phase.shape, np.complex64)
    field.real, field.imag = pupil.amplitude * np.cos(phase), pupil.amplitude * np.sin(phase)
    focal = scipy.fft.fft(scipy.fft.fft(field, size, axis=0), size, axis=1)
    psf = focal.real**2 + focal.imag**2
    return np.asarray(scipy.fft.rfft2(psf / psf.sum()))


def radial_frequency(shape: tuple[int, ...]) -> Array:
    """The frequency in cycles per pixel of each element of an image's `scipy.fft.rfft2`."""
    return np.asarray(np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])))
