import numpy as np
from scipy import ndimage

from sd_plugin.fourier.band import Band
from sd_plugin.restoring.spectra import PatchSpectra
from sd_plugin.speckle.phases import object_phasors

BAND = Band(48, 0.45)


def on_band(images):
    return np.fft.fft2(images)[..., BAND.axes[0], BAND.axes[1]].astype(np.complex64, order="C")


def scene(rng):
    return on_band(100 + 30 * rng.standard_normal((48, 48)))


def noise(rng, frames):
    return on_band(rng.standard_normal((frames, 48, 48))) / 48


def test_the_phases_come_back_where_the_mean_of_the_frames_has_lost_them():
    rng = np.random.default_rng(0)
    truth = scene(rng)
    screens = ndimage.gaussian_filter(rng.standard_normal((200, 48, 48)), (0, 3, 3), mode="wrap")
    pupil = np.hypot(*np.mgrid[-24:24, -24:24]) < BAND.width / 2
    psfs = np.abs(np.fft.fft2(pupil * np.exp(2.2j * screens / screens.std()))) ** 2
    data = truth * on_band(psfs / psfs.sum(axis=(1, 2), keepdims=True)) + noise(rng, 200)
    spectra = PatchSpectra(cutouts=None, band=BAND, data=data, rests=np.zeros((200, 2)), margin=1, resampled=False)
    fine = (BAND.frequency > 0.4) & (BAND.frequency < 0.7)
    found, of_mean = (np.angle(each * truth.conj())[fine].std() for each in (object_phasors(spectra), spectra.mean))
    assert found < 0.25
    assert of_mean > 3 * found
