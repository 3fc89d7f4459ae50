"""The model in plain double-precision NumPy: the yardstick for speed, and the tests' reference for the fast path."""

import numpy as np

from sd_plugin.mfbd.patch.model import Wavefronts
from sd_plugin.optics.imaging import CAMERA_MODES, aberration_modes
from sd_plugin.optics.pupil import Pupil


class PlainOptics:
    """Transfer functions on the patch's own grid, with whole transforms."""

    def __init__(self, basis, band):
        pupil = Pupil(band.width, basis.obscuration)
        self.band = band
        self.modes = basis.sample(pupil.width).astype(float)
        self.aperture = pupil.amplitude / (band.size * np.linalg.norm(pupil.amplitude))
        self.camera_modes = aberration_modes(pupil, CAMERA_MODES).astype(float)

    def forward(self, modes, cameras):
        """The transfer functions on the band, as (frames, channels, points)."""
        phases = np.tensordot(modes, self.modes, 1)[:, None] + np.tensordot(cameras, self.camera_modes, 1)
        self.pupils = self.aperture * np.exp(1j * phases)
        self.fields = np.fft.fft2(self.pupils, (self.band.size,) * 2)
        return np.fft.rfft2(np.abs(self.fields) ** 2)[..., *self.band.axes]

    def backward(self, slopes):
        """From the slope with respect to each conjugate transfer function, to those for the modes and the cameras."""
        size = self.band.size
        n = len(self.aperture)
        spectra = np.zeros((*self.fields.shape[:3], size // 2 + 1), complex)
        spectra[..., *self.band.axes] = slopes
        back = np.fft.ifft2(np.fft.irfft2(spectra) * self.fields)[..., :n, :n] * size**4
        by_phase = 2 * np.imag(self.pupils.conj() * back)
        return np.einsum("jcyx,myx->jm", by_phase, self.modes), np.einsum("jcyx,myx->cm", by_phase, self.camera_modes)


def metric_and_gradient(model, optics, point):
    """The metric of a `PatchModel` at some `Wavefronts`, from its data and weights alone."""
    fading = model.tail.fading
    gains = np.exp(-(point.gusts - point.gusts.mean())[:, None, None] * fading)
    otfs = gains * optics.forward(point.modes, point.cameras)
    data = model.data.astype(complex).reshape(otfs.shape)
    weights = model.weights.astype(float).reshape(otfs.shape)
    precision = np.sum(weights * np.abs(otfs) ** 2, axis=(0, 1)) + model.inverse_power
    scene = np.sum(weights * otfs.conj() * data, axis=(0, 1)) / precision
    metric = np.sum(model.band.count * model.emphasis * (np.log(precision) - np.abs(scene) ** 2 * precision))
    slopes = model.emphasis * weights * (scene.conj() * (scene * otfs - data) + otfs / precision)
    by_mode, by_camera = optics.backward(gains * slopes)
    by_gust = -2 * np.sum(model.band.count * fading * (slopes * otfs.conj()).real, axis=(1, 2))
    return metric, Wavefronts(by_mode, by_gust - by_gust.mean(), by_camera)
