import numpy as np
import pytest

from sd_plugin.optics.imaging import ARCSEC
from sd_plugin.optics.pupil import Pupil
from sd_plugin.optics.sky import Layer, Sky, moments

PUPIL = Pupil(24)
AXIS = np.zeros((1, 2))
NOW = np.zeros(1)


def snapshots(layers, gains, count=40):
    """The last sky, and the phases at sixteen places of each of many."""
    rng = np.random.default_rng(0)
    phases = []
    for _ in range(count):
        sky = Sky(PUPIL, layers, gains, rng, 8)
        phases += [sky.phases(NOW, AXIS, place=np.array(place) / 4)[0, 0] for place in np.ndindex(4, 4)]
    return sky, np.array(phases)


@pytest.mark.parametrize("layers", [[Layer(1, 0, 0)], [Layer(0.6, 0, 5), Layer(0.4, 5e3, 9)]], ids=len)
def test_the_layers_together_have_frieds_structure_function(layers):
    """Second differences have the variance 4 D(r) − D(2r), to which the missing large scales add nothing."""
    _, phases = snapshots(layers, np.zeros(2))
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
    sky = Sky(PUPIL, [Layer(1, 0, speed=10)], np.zeros(2), np.random.default_rng(1), 8)
    early, late = sky.phases(np.array([0, 0.03]), AXIS)[:, 0]
    assert np.hypot(*shift_between(early, late)) == pytest.approx(10 * 0.03 * PUPIL.width, abs=0.71)


@pytest.mark.parametrize("distance", [0, 8e3])
def test_another_direction_sees_a_layer_moved_by_its_distance_times_the_angle(distance):
    sky = Sky(PUPIL, [Layer(1, distance, 0)], np.zeros(2), np.random.default_rng(1), 8)
    directions = ARCSEC * np.array([[0, 0], [2, -6]])
    on_axis, beside = sky.phases(NOW, directions)[0]
    np.testing.assert_allclose(shift_between(beside, on_axis), distance * directions[1] * PUPIL.width, atol=0.5)


def test_a_late_mirror_takes_out_the_earlier_wavefront():
    times = np.array([0.01, 0.03])
    free, full = (Sky(PUPIL, [Layer(1, 0, 10)], np.full(9, gain), np.random.default_rng(2), 8) for gain in (0, 1))
    early, late = free.coefficients(free.phases(times, AXIS))
    np.testing.assert_allclose(full.coefficients(full.phases(times[1:], AXIS, lag=0.02))[0], late - early, atol=1e-4)


def test_an_exposure_has_three_evenly_spread_moments_for_each_r0_that_passes():
    assert moments(0, 30, most=8).tolist() == [0.5]
    np.testing.assert_allclose(moments(0.1, 10 ** (5 / 3), most=8), [1 / 6, 1 / 2, 5 / 6])
    assert len(moments(5, 30, most=8)) == 8
