from itertools import islice

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sd_plugin
from sd_plugin.optics import turbulence
from sd_plugin.optics.imaging import transfer_function
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.pupil import Pupil
from sd_plugin.optics.tail import Tail, modes_for_variance


def gram(modes, pupil):
    flat = np.reshape(modes, (len(modes), -1))
    return flat * pupil.amplitude.ravel() @ flat.T / pupil.amplitude.sum()


@pytest.mark.parametrize(
    ("modes", "variance", "structure"),
    [
        (22, 0.0159, [0.0054, 0.0175, 0.032, 0.035, 0.033]),
        (42, 0.0088, [0.0048, 0.0141, 0.021, 0.017, 0.018]),
        (102, 0.0039, [0.0039, 0.0089, 0.0089, 0.0084, 0.0083]),
    ],
)
def test_tail_statistics_match_the_check_values(modes, variance, structure):
    tail = Tail(modes)
    # The check values leave out the finest scales, which hold 0.0003 rad².
    assert tail.variance == pytest.approx(variance + 0.0003, rel=0.01)
    np.testing.assert_allclose(tail.structure_function(np.array([0.02, 0.05, 0.1, 0.2, 0.5])), structure, rtol=0.05)
    assert modes_for_variance(tail.variance) == pytest.approx(modes, rel=0.08)


@pytest.mark.parametrize(
    ("modes", "strehls"), [(22, (0.129, 0.418, 0.641)), (42, (0.324, 0.618, 0.783)), (102, (0.607, 0.808, 0.897))]
)
def test_strehl_ratios_follow_the_papers_table(modes, strehls):
    """Löfdahl & Hillberg (2022), Fig. 1. Its power law lies about a tenth above the true variance."""
    variances = Tail(modes).variance * (0.97 / np.array([0.06, 0.1, 0.15])) ** (5 / 3)
    ratios = -np.log(strehls) / variances
    assert np.all((ratios > 1) & (ratios < 1.25))


@pytest.mark.parametrize("tail", [Tail(2), Tail(30, 0.3), Tail(20, 0, (0.5,) * 24)], ids=str)
def test_drawn_tails_have_the_computed_statistics(tail):
    pupil = Pupil(48, tail.obscuration)
    draws = np.array(list(islice(tail.draw(48, np.random.default_rng(0)), 1200)))
    assert np.diag(gram(draws, pupil)).mean() == pytest.approx(tail.variance, rel=0.05)
    overlap = pupil.amplitude[:, 6:] * pupil.amplitude[:, :-6]
    measured = np.average(np.mean((draws[..., 6:] - draws[..., :-6]) ** 2, axis=0), weights=overlap)
    assert measured == pytest.approx(tail.structure_function(np.array(6 / 48)), rel=0.06)
    fitted = kl_basis(tail.modes, tail.obscuration).sample(48)
    assert np.abs(gram([draws[0], *fitted], pupil)[0, 1:]).max() < 1e-4


def test_half_corrected_modes_keep_a_quarter_of_their_variance():
    corrected = kl_basis(44).variances[20:].sum()
    assert Tail(20, 0, (0.5,) * 24).variance == pytest.approx(Tail(44).variance + corrected / 4, rel=0.01)


def test_screens_follow_kolmogorov_on_small_scales():
    screen = turbulence.phase_screen(1024, 64, np.random.default_rng(1))
    for lag in (1, 3, 8):  # second differences, in which the missing large scales cancel
        near, far = turbulence.structure_function(np.array([lag, 2 * lag]) / 64)
        assert np.var(np.diff(screen[:, ::lag], 2)) == pytest.approx(4 * near - far, rel=0.05)


def test_tails_are_seeded():
    first, again, other = (next(Tail(22).draw(32, np.random.default_rng(seed))) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@given(st.floats(0.03, 0.5), st.floats(350e-9, 2e-6))
def test_phase_variance_falls_as_the_wavelength_squared(r0, wavelength):
    value = turbulence.variance_scale(np.array(r0), 1.5, wavelength)
    assert value == pytest.approx((1.5 / r0) ** (5 / 3) * (500e-9 / wavelength) ** 2)
    assert turbulence.r0_from_variance_scale(value, 1.5, wavelength) == pytest.approx(r0)


def test_the_mean_transfer_is_the_mean_over_random_tails():
    pupil = Pupil(64)
    tail = Tail(22)
    draws = islice(tail.draw(64, np.random.default_rng(2)), 400)
    mean = np.mean([transfer_function(pupil, np.sqrt(40) * draw, 128)[0, :40].real for draw in draws], axis=0)
    perfect = transfer_function(pupil, np.zeros((64, 64)), 128)[0, :40].real
    np.testing.assert_allclose(mean / perfect, tail.mean_transfer(np.arange(40) / 64, 40), rtol=0.04)


def test_tail_transfer_is_the_mean_effect_of_random_tails():
    size, width = 96, 40
    optics = {"diameter": "1 m", "wavelength": "500 nm", "pixel_scale": width / size * 5e-7 * u.rad, "modes": 20}
    found = sd_plugin.tail_transfer(size, r0=[12, 20] * u.cm, obscuration=0.2, **optics)
    pupil = Pupil(width, 0.2)
    tails = np.array(list(islice(Tail(20, 0.2).draw(width, np.random.default_rng(0)), 400)))
    perfect = transfer_function(pupil, 0 * tails[0], size).real
    for own, r0 in zip(found, (0.12, 0.2), strict=True):
        mean = transfer_function(pupil, tails * r0 ** (-5 / 6), size).real.mean(axis=0)
        assert own[:, : size // 2 + 1][perfect > 0.2] == pytest.approx((mean / perfect)[perfect > 0.2], abs=0.025)
    assert np.array_equal(sd_plugin.tail_transfer(size, r0="12 cm", obscuration=0.2, **optics), found[0])
    with pytest.raises(sd_plugin.InputError, match="r0"):
        sd_plugin.tail_transfer(size, r0=0.12, **optics)
