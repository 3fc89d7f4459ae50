import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from sd_plugin.fourier.band import Band
from sd_plugin.speckle.phases import object_phasors
from sd_plugin.speckle.spectra import PatchSpectra, align, mean_power, move_back, ratio_deficit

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
    spectra = PatchSpectra(cutouts=None, band=BAND, data=data, rests=np.zeros((200, 2)))
    fine = (BAND.frequency > 0.4) & (BAND.frequency < 0.7)
    found, of_mean = (np.angle(each / truth)[fine].std() for each in (object_phasors(spectra, 0.5), spectra.mean))
    assert found < 0.25
    assert of_mean > 3 * found


@given(st.integers(0, 1000))
def test_the_alignment_finds_the_shifts_of_the_frames(seed):
    rng = np.random.default_rng(seed)
    shifts = rng.uniform(-1, 1, (10, 2))
    shifts -= shifts.mean(axis=0)
    data = np.tile(scene(rng), (10, 1))
    move_back(data, BAND, -shifts)
    assert align(data, BAND) == pytest.approx(shifts, abs=0.01)


@pytest.mark.parametrize("variance", [0, 0.1, 0.5])
def test_the_spectral_ratio_is_that_of_the_transfer_functions_whatever_the_scene_and_the_noise(variance):
    rng = np.random.default_rng(1)
    otfs = np.exp(1j * np.sqrt(variance) * rng.standard_normal((300, len(BAND.ring))))
    data = (scene(rng) / 500 * otfs + noise(rng, 300)).astype(np.complex64)
    found = ratio_deficit(data.mean(axis=0), mean_power(data), BAND, frames=300, noise=1)
    assert found == pytest.approx(variance, abs=0.015)
