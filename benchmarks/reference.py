"""The model in plain double-precision NumPy: the yardstick for speed, and the tests' reference for the fast path."""

import numpy as np

from sd_plugin.mfbd.patch.model import PatchModel
from sd_plugin.optics.imaging import aberration_modes
from sd_plugin.optics.pupil import Pupil


class PlainOptics:
    """Transfer functions on the patch's own grid, with whole transforms."""

    def __init__(self, basis, band, defocus):
        pupil = Pupil(band.width, basis.obscuration)
        self.band, self.modes = band, basis.sample(pupil.width).astype(float)
        self.aperture = pupil.amplitude / (band.size * np.linalg.norm(pupil.amplitude))
        self.diversity = np.multiply.outer(defocus, aberration_modes(pupil, 1)[0].astype(float))

    def forward(self, coefficients):
        """The transfer function of each frame and channel on the band."""
        phases = np.tensordot(coefficients, self.modes, 1)[:, None] + self.diversity
        self.pupils = self.aperture * np.exp(1j * phases)
        self.fields = np.fft.fft2(self.pupils, (self.band.size,) * 2)
        return np.fft.rfft2(np.abs(self.fields) ** 2)[..., *self.band.axes].reshape(-1, len(self.band.ring))

    def backward(self, slopes):
        """From the slope with respect to each conjugate transfer function, to that for the coefficients."""
        size, n = self.band.size, len(self.aperture)
        spectra = np.zeros((*self.fields.shape[:3], size // 2 + 1), complex)
        spectra[..., *self.band.axes] = slopes.reshape(*spectra.shape[:2], -1)
        back = np.fft.ifft2(np.fft.irfft2(spectra) * self.fields)[..., :n, :n] * size**4
        return np.tensordot(2 * np.imag(self.pupils.conj() * back).sum(axis=1), self.modes, ([1, 2], [1, 2]))


def metric_and_gradient(model, optics, coefficients):
    """The metric of a `PatchModel`, from its data and weights alone."""
    otfs, data, weights = optics.forward(coefficients), model.data.astype(complex), model.weights.astype(float)
    precision = np.sum(weights * np.abs(otfs) ** 2, axis=0) + model.inverse_power
    scene = np.sum(weights * otfs.conj() * data, axis=0) / precision
    metric = np.sum(model.band.count * model.emphasis * (np.log(precision) - np.abs(scene) ** 2 * precision))
    slopes = model.emphasis * weights * (scene.conj() * (scene * otfs - data) + otfs / precision)
    return metric, optics.backward(slopes), otfs


def plain_model(basis, defocus):
    """A `PatchModel` that evaluates its metric by this module."""

    class PlainModel(PatchModel):
        def evaluate(self, coefficients):
            metric, gradient, otfs = metric_and_gradient(self, PlainOptics(basis, self.band, defocus), coefficients)
            self.otfs[:] = otfs * self.transfer.ramp
            self._accumulate()
            return metric, gradient

    return PlainModel


def numpy_kernels():
    """The fused loops of an evaluation as single-precision NumPy, to measure what compiling them gains."""

    def signs(count):
        return (1 - 2 * (np.arange(count) % 2)).astype(np.float32)[:, None]

    def own_pupils(cosine, sine, diversity):
        return ((cosine + np.complex64(1j) * sine)[:, None] * diversity).reshape(-1, *diversity.shape[1:])

    def fill_pupils(cosine, sine, diversity, pupils):
        own = own_pupils(cosine, sine, diversity)
        pupils[: len(own), :, : own.shape[2]] = own

    def intensities(fields, kept, psfs):
        kept[:] = fields[: len(kept)]
        np.multiply(kept.real**2 + kept.imag**2, signs(kept.shape[1]), out=psfs[: len(kept), :, : kept.shape[2]])

    def weigh_fields(kept, slopes, fields):
        np.multiply(kept, slopes[: len(kept), :, : kept.shape[2]] * signs(kept.shape[1]), out=fields[: len(kept)])

    def phase_slopes(cosine, sine, diversity, pupils, slopes):
        own = own_pupils(cosine, sine, diversity)
        each = (own.conj() * pupils[: len(own), :, : own.shape[2]]).imag
        slopes += 2 * each.reshape(len(slopes), *diversity.shape).sum(axis=1)

    def accumulate(spectrum, start, data, weights, projection, coverage, otfs):
        otfs[:] = spectrum[: len(data), start : start + data.shape[1]]
        weighted = weights * otfs.conj()
        projection += np.sum(weighted * data, axis=0)
        coverage += np.sum((weighted * otfs).real, axis=0)

    def otf_slopes(otfs, data, weights, scene, power, spectrum, start):
        np.multiply(
            weights, power * otfs - scene.conj() * data, out=spectrum[: len(data), start : start + data.shape[1]]
        )

    return {
        each.__name__: each for each in (fill_pupils, intensities, weigh_fields, phase_slopes, accumulate, otf_slopes)
    }
