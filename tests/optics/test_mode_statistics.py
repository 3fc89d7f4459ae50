import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import j0, jv

from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.mode_statistics import mode_statistics
from sd_plugin.optics.pupil import Pupil
from sd_plugin.optics.tail import Tail

BASIS = kl_basis(44)


def covariance_in_the_pupil(distance):
    """Of each mode with itself on a moved pupil, straight from Fried's structure function, over all directions."""
    pupil = Pupil(28)
    lit = pupil.amplitude > 0
    points = np.argwhere(lit) / pupil.width
    weights = pupil.amplitude[lit] / pupil.amplitude.sum()
    modes = BASIS.sample(pupil.width)[:14, lit]
    measures = (modes - (modes @ weights)[:, None]) * weights
    total = 0
    for angle in np.pi * (np.arange(6) + 0.5) / 6:
        moved = points + distance * np.array([np.cos(angle), np.sin(angle)])
        structure = 6.88 * np.linalg.norm(points[:, None] - moved, axis=2) ** (5 / 3)
        total += np.sum(measures @ (-structure / 2) * measures, axis=1)
    return total / 6


def test_a_tilts_phase_difference_grows_as_the_square_of_the_shift():
    """One radian rms of tilt is a slope of four radians across the diameter, which half of all directions see."""
    statistics = mode_statistics(BASIS)
    np.testing.assert_allclose(statistics.structure[:2], np.tile(8 * statistics.shifts**2, (2, 1)), rtol=0.03)


def test_the_halo_of_tilts_is_the_gaussian_of_image_motion():
    frequency = np.array([0, 0.01, 0.1, 0.3, 0.5])
    variances = np.r_[0.4, 0.4, np.zeros(42)]
    np.testing.assert_allclose(
        mode_statistics(BASIS).halo(variances, frequency), np.exp(-3.2 * frequency**2), rtol=0.02
    )


def test_the_modes_and_the_tail_add_up_to_frieds_structure_function():
    statistics = mode_statistics(BASIS)
    usual = (statistics.shifts > 0.08) & (statistics.shifts < 0.7)  # beyond that, two pupils hardly overlap
    shifts = statistics.shifts[usual]
    total = BASIS.variances @ statistics.structure[:, usual] + Tail(44).structure_function(shifts)
    np.testing.assert_allclose(total, 6.88 * shifts ** (5 / 3), rtol=0.03)


@pytest.mark.parametrize("distance", [0.1, 0.3, 0.8])
def test_modes_decorrelate_with_distance_as_the_structure_function_says(distance):
    true = covariance_in_the_pupil(distance) / covariance_in_the_pupil(0)
    np.testing.assert_allclose(mode_statistics(BASIS).covariance(np.array([distance]))[:14, 0], true, atol=0.04)


@pytest.mark.parametrize(("spread", "distance"), [(0.1, 0), (0.3, 0), (0.2, 0.5)])
def test_tilt_averaged_over_a_spot_follows_nolls_spectrum(spread, distance):
    def variance(spread, distance):
        def density(k):
            spots = np.exp(-((2 * np.pi * k * spread) ** 2)) * j0(2 * np.pi * k * distance)
            return k ** (-14 / 3) * jv(2, np.pi * k) ** 2 * spots

        return quad(density, 0, 10, limit=200)[0]

    true = variance(spread, distance) / variance(0, 0)
    statistics = mode_statistics(BASIS)
    spots = np.exp(-((2 * np.pi * statistics.wavenumbers * spread) ** 2))
    assert statistics.covariance(np.array([distance]), spots)[0, 0] == pytest.approx(true, abs=0.03)


def test_what_an_exposure_keeps_is_the_mean_covariance_between_its_moments():
    statistics = mode_statistics(BASIS)
    np.testing.assert_allclose(statistics.covariance(np.zeros(1)), 1)
    moments = np.linspace(0, 0.4, 81)[1::2]
    true = statistics.covariance(np.abs(np.subtract.outer(moments, moments)).ravel()).mean(axis=1)
    np.testing.assert_allclose(statistics.covariance(np.zeros(1), sweep=0.4)[:, 0], true, atol=0.003)
