import numpy as np
import pytest
from reference import PlainOptics

from sd_plugin.fourier.band import Band
from sd_plugin.fourier.transfer import Transfer
from sd_plugin.optics.imaging import defocus_only
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.zernike import ONE_WAVE


def test_a_coarse_pupil_gives_nearly_the_same_transfer_functions():
    basis = kl_basis(20)
    band = Band(192, 0.45)
    point = 2 * np.sqrt(basis.variances) * np.random.default_rng(0).standard_normal((3, 20))
    transfer = Transfer(basis, band, 2, 32)
    transfer.aberrate(cameras := defocus_only(0, ONE_WAVE))
    assert transfer.pupil.width < 0.6 * band.width
    coarse = transfer.otfs(point) / transfer.ramp
    assert np.abs((coarse - PlainOptics(basis, band).forward(point, cameras)) * band.inside).max() < 0.03


@pytest.mark.parametrize("obscuration", [0.0, 0.4])
def test_tilt_moves_the_image_by_the_stated_pixels(obscuration):
    basis = kl_basis(3, obscuration)
    band = Band(64, 0.45)
    transfer = Transfer(basis, band, 1, 99)
    transfer.aberrate(defocus_only(0))
    otf = transfer.otfs(np.array([[3, -2, 0]]) * basis.tilt_per_pixel(0.45))[0, 0] / transfer.ramp
    assert np.unravel_index(band.image(otf).argmax(), (64, 64)) == (62, 3)
