import numpy as np
import pytest

from sd_plugin.optics.imaging import aberration_modes, transfer_function
from sd_plugin.optics.measures import radial_power
from sd_plugin.optics.pupil import Pupil


def test_a_perfect_pupil_has_the_textbook_transfer_function():
    pupil = Pupil(128)
    u = np.arange(128) / 128
    otf = transfer_function(pupil, 0 * aberration_modes(pupil, 1)[0], 256)[0, :128].real
    np.testing.assert_allclose(otf, 2 / np.pi * (np.arccos(u) - u * np.sqrt(1 - u**2)), atol=0.006)


def test_white_noise_has_its_squared_contrast_as_power():
    _, power = radial_power(10 + np.random.default_rng(0).standard_normal((300, 400)))
    assert power[20:].mean() == pytest.approx(0.01, rel=0.03)
