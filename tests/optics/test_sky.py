import numpy as np
import pytest

from sd_plugin.optics.imaging import ARCSEC
from sd_plugin.optics.pupil import Pupil
from sd_plugin.optics.sky import Layer, Screen, Sky, moments

PUPIL = Pupil(24)
AXIS = np.zeros((1, 2))
NOW = np.zeros(1)


def sky_of(layers, gains, seed):
    rng = np.random.default_rng(seed)
    return Sky(PUPIL, layers, gains, rng, screen=lambda: Screen(PUPIL, 8, rng), sensor_field=11 * ARCSEC)


def snapshots(layers, gains, count=40):
    """A sky, and the phases of many at sixteen times that are far apart."""
    skies = [sky_of([layer._replace(speed=2.1) for layer in layers], gains, seed) for seed in range(count)]
    return skies[0], np.concatenate([sky.phases(np.arange(16.0), AXIS)[:, 0] for sky in skies])


@pytest.mark.parametrize("layers", [[Layer(1, 0, 0)], [Layer(0.6, 0, 5), Layer(0.4, 5e3, 9)]], ids=len)
def test_the_layers_together_have_frieds_structure_function(layers):
    """Second differences have the variance 4 D(r) − D(2r), to which the missing large scales add nothing."""
    _, phases = snapshots(layers, np.zeros(2), count=120)
    for lag in (1, 3, 8):
        true = 6.88 * (4 - 2 ** (5 / 3)) * (lag / PUPIL.width) ** (5 / 3)
        assert np.mean(np.diff(phases[..., ::lag], 2) ** 2) == pytest.approx(true, rel=0.05)


def test_the_modes_have_their_published_variances_and_the_mirror_takes_its_share():
    sky, free = snapshots([Layer(1, 0, 0)], np.zeros(9))
    variances = np.mean(sky.coefficients(free) ** 2, axis=0)
    assert variances[2:5].mean() == pytest.approx(0.023927, rel=0.08)
    assert variances[5:9].mean() == pytest.approx((0.006647 + 0.006219) / 2, rel=0.08)
    gains = np.linspace(0.9, 0.1, 9)
    sky, corrected = snapshots([Layer(1, 0, 0)], gains, count=2)
    np.testing.assert_allclose(sky.coefficients(corrected), (1 - gains) * sky.coefficients(free[:32]), atol=1e-4)


def shift_between(one, other):
    """By how many samples a phase is moved against another, which must be an exact copy."""
    middle = one[8:16, 8:16]
    found = [(y - 8, x - 8) for y, x in np.ndindex(17, 17) if np.array_equal(other[y : y + 8, x : x + 8], middle)]
    assert len(found) == 1
    return np.array(found[0])


def test_a_layer_is_frozen_and_moves_at_its_speed():
    sky = sky_of([Layer(1, 0, speed=10)], np.zeros(2), 1)
    early, late = sky.phases(np.array([0, 0.03]), AXIS)[:, 0]
    assert np.hypot(*shift_between(early, late)) == pytest.approx(10 * 0.03 * PUPIL.width, abs=0.71)


@pytest.mark.parametrize("distance", [0, 8e3])
def test_another_direction_sees_a_layer_moved_by_its_distance_times_the_angle(distance):
    sky = sky_of([Layer(1, distance, 0)], np.zeros(2), 1)
    directions = ARCSEC * np.array([[0, 0], [2, -6]])
    on_axis, beside = sky.phases(NOW, directions)[0]
    np.testing.assert_allclose(shift_between(beside, on_axis), distance * directions[1] * PUPIL.width, atol=0.5)


@pytest.mark.parametrize("samples", [0.1, 0.4, 1.5])
def test_a_late_mirror_leaves_an_error_that_grows_as_the_square_of_the_lag(samples):
    """Also for a lag in which the layer moves by less than a sample."""
    times = np.arange(300) * 0.1
    sky = sky_of([Layer(1, 0, 10)], np.ones(9), 2)
    one, other = (sky.coefficients(sky.phases(times, AXIS, each / PUPIL.width / 10))[..., 2:5] for each in (samples, 1))
    assert np.mean(one**2) / np.mean(other**2) == pytest.approx(samples**2, rel=0.06)


def test_the_sensor_sees_the_mean_over_a_box_of_shifts():
    screen = Screen(PUPIL, 8, np.random.default_rng(0))
    corner = np.array([screen.side - 2, 5])
    direct = screen.cut(corner + np.mgrid[-3:4, -3:4].reshape(2, -1).T).mean(axis=0)
    # It lacks what is the same along a whole row or column of the screen, which two differences take out.
    found, due = (np.diff(np.diff(each, axis=0), axis=1) for each in (screen.cut(corner, 3), direct))
    np.testing.assert_allclose(found, due, atol=1e-5)


def test_an_exposure_has_three_evenly_spread_moments_for_each_r0_that_passes():
    assert moments(0, 30, most=8).tolist() == [0.5]
    np.testing.assert_allclose(moments(0.1, 10 ** (5 / 3), most=8), [1 / 6, 1 / 2, 5 / 6])
    assert len(moments(5, 30, most=8)) == 8
