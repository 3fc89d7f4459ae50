import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sd_plugin.optics import turbulence
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.pupil import Pupil
from sd_plugin.optics.zernike import ONE_WAVE, noll_orders, zernike


def gram(modes, pupil):
    flat = np.reshape(modes, (len(modes), -1))
    return flat * pupil.amplitude.ravel() @ flat.T / pupil.amplitude.sum()


@given(st.floats(24, 200), st.sampled_from([0, 0.2, 0.35, 0.6]))
def test_soft_edges_keep_the_area(width, obscuration):
    area = np.pi / 4 * width**2 * (1 - obscuration**2)
    assert Pupil(width, obscuration).amplitude.sum() == pytest.approx(area, rel=4e-3)


def test_zernike_modes_follow_noll():
    assert [noll_orders(j) for j in (1, 2, 3, 4, 5, 6, 7, 8, 11)] == [
        (0, 0), (1, 1), (1, -1), (2, 0), (2, -2), (2, 2), (3, -1), (3, 1), (4, 0),
    ]  # fmt: skip
    pupil = Pupil(256)
    modes = [zernike(j, pupil.radius, pupil.angle) for j in range(1, 37)]
    np.testing.assert_allclose(gram(modes, pupil), np.eye(36), atol=0.01)


def test_one_wave_of_defocus_spans_two_pi():
    centre, rim = ONE_WAVE * zernike(4, np.array([0.0, 1.0]), np.zeros(2))
    assert rim - centre == pytest.approx(2 * np.pi)


def test_kl_variances_are_the_published_ones():
    expected = [0.44933] * 2 + [0.023927] * 3 + [0.006647] * 2 + [0.006219] * 2
    np.testing.assert_allclose(kl_basis(9).variances, expected, rtol=2e-4)


def test_a_thousand_modes_hold_nearly_all_the_variance():
    basis = kl_basis(1000)
    assert basis.variances.sum() == pytest.approx(1.0324 - 0.0006, abs=3e-4)  # Noll's total, less the tail
    np.testing.assert_array_equal(basis.orders[:60], kl_basis(60).orders)


@pytest.mark.parametrize("obscuration", [0, 0.3, 0.55])
def test_kl_modes_diagonalise_the_covariance_of_their_own_pupil(obscuration):
    pupil = Pupil(56, obscuration)
    basis = kl_basis(25, obscuration)
    lit = pupil.amplitude > 0
    points = np.argwhere(lit) / pupil.width
    covariance = -turbulence.structure_function(np.linalg.norm(points[:, None] - points, axis=2)) / 2
    modes = basis.sample(pupil.width)[2:]
    weighted = modes[:, lit] * pupil.amplitude[lit] / pupil.amplitude.sum()
    weighted -= weighted.sum(axis=1, keepdims=True) * pupil.amplitude[lit] / pupil.amplitude.sum()
    spread = np.sqrt(basis.variances[2:])
    np.testing.assert_allclose(weighted @ covariance @ weighted.T / np.outer(spread, spread), np.eye(23), atol=0.06)
    np.testing.assert_allclose(gram(modes, pupil), np.eye(23), atol=0.03)
