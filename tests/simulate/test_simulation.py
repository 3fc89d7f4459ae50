"""The simulator supplies every other test's truth, so it is held to the textbook here."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.simulation import Simulation

SIDE = 270
POINT = np.zeros((SIDE, SIDE))
POINT[0, 0] = 1
#: Frames that are the PSF itself. The pixel is 0.485 λ/D.
STAR = Simulation(scene=POINT, margin=0, pixel=0.05, noise=0, defocus=0, frames=1, atmosphere=Atmosphere(0))
CALM = replace(STAR, r0=(1e5, 1e5))
CUTOFF = 0.05 / 206265 / 500e-9
FREQUENCY = np.hypot(np.fft.fftfreq(SIDE)[:, None], np.fft.fftfreq(SIDE)) / CUTOFF


def perfect(frequency):
    inside = np.minimum(frequency, 1)
    return 2 / np.pi * (np.arccos(inside) - inside * np.sqrt(1 - inside**2))


def mean_transfer(frames, frequency):
    """The atmosphere's part of the frames' mean transfer function, around some frequencies in units of D/λ."""
    transfer = np.fft.fft2(frames.mean(axis=0)).real
    rings = [np.abs(FREQUENCY - each) < 0.005 for each in frequency]
    return np.array([transfer[ring].sum() / perfect(FREQUENCY[ring]).sum() for ring in rings])


def centres(frames):
    """Each frame's place in pixels, from the phase of its lowest frequencies."""
    waves = [np.fft.rfft(frames.sum(axis=axis))[:, 1] for axis in (2, 1)]
    return -np.angle(waves).T * SIDE / (2 * np.pi)


def transfer_without_tilt(variance_scale, lag, width=40):
    """The mean of exp(−D/2) over two pupils `lag` samples apart, where D is Fried's less the best plane's part."""
    grid = np.argwhere(np.ones((width, width))) - (width - 1) / 2
    points = grid[np.hypot(*grid.T) < width / 2]
    plane = np.c_[np.ones(len(points)), points]
    rest = np.eye(len(points)) - plane @ np.linalg.pinv(plane)
    covariance = rest @ (-3.44 * variance_scale * (cdist(points, points) / width) ** (5 / 3)) @ rest
    one, other = np.nonzero(cdist(points + np.array([0, lag]), points) == 0)
    return np.mean(np.exp(covariance[one, other] - (covariance[one, one] + covariance[other, other]) / 2))


@pytest.mark.parametrize("wind", [0, 10])
def test_without_seeing_a_star_has_the_transfer_function_of_a_clear_aperture(wind):
    frame = replace(CALM, atmosphere=Atmosphere(0, wind=wind)).run().focus[0]
    np.testing.assert_allclose(np.fft.fft2(frame), perfect(FREQUENCY), atol=0.006)


@pytest.mark.parametrize("waves", [0.25, 0.5, 1])
def test_a_defocused_star_dims_as_sinc_squared(waves):
    burst = replace(CALM, defocus=waves).run()
    assert burst.defocused[0, 0, 0] / burst.focus[0, 0, 0] == pytest.approx(np.sinc(waves) ** 2, abs=0.005)


def test_an_obscuration_dims_the_peak_by_its_area():
    clear, annular = (replace(CALM, atmosphere=Atmosphere(0, obscuration=each)).run().focus[0] for each in (0, 0.4))
    assert annular[0, 0] / clear[0, 0] == pytest.approx(1 - 0.4**2, rel=0.01)


@pytest.fixture(scope="module")
def uncorrected():
    """At D/r0 = 4, with the image motion of free turbulence: 0.449 (D/r0)^(5/3) rad² in each tilt."""
    motion = np.sqrt(0.449 * 4 ** (5 / 3)) * 2 / np.pi / CUTOFF
    return replace(STAR, frames=300, r0=(0.25, 0.25), atmosphere=Atmosphere(0, motion=motion)).run()


def test_a_long_exposure_has_frieds_transfer_function(uncorrected):
    frequency = np.array([0.03, 0.06, 0.1, 0.15, 0.2, 0.3])
    true = np.exp(-3.44 * (4 * frequency) ** (5 / 3))
    np.testing.assert_allclose(mean_transfer(uncorrected.focus, frequency), true, atol=0.03)


@pytest.mark.parametrize("air", [Atmosphere(0), Atmosphere(2, ao_residual=0, wind=10, ao_lag=0)], ids=["drawn", "wind"])
def test_short_exposures_have_frieds_transfer_function(air):
    """His formula takes the tilt to be independent of the rest, which holds only at low frequencies."""
    frames = replace(STAR, frames=150, cadence=0.2, r0=(0.25, 0.25), atmosphere=air).run().focus
    low = np.array([0.03, 0.06, 0.1])
    true = np.exp(-3.44 * (4 * low) ** (5 / 3) * (1 - low ** (1 / 3)))
    np.testing.assert_allclose(mean_transfer(frames, low), true, atol=0.015)
    exact = [transfer_without_tilt(4 ** (5 / 3), lag) for lag in (8, 16)]
    np.testing.assert_allclose(mean_transfer(frames, [0.2, 0.4]), exact, atol=0.035)  # chance is about 0.01


def test_the_true_wavefronts_have_the_published_variances_and_the_frames_motion(uncorrected):
    variances = np.mean(uncorrected.wavefronts**2, axis=0) / 4 ** (5 / 3)
    found = [variances[modes].mean() for modes in (np.s_[:2], np.s_[2:5], np.s_[5:9])]
    np.testing.assert_allclose(found, [0.44933, 0.023927, (0.006647 + 0.006219) / 2], rtol=0.12)
    moved = uncorrected.wavefronts[:, 1::-1] * 2 / np.pi / CUTOFF
    assert np.std(centres(uncorrected.focus) - moved) < 0.3 * moved.std()


@pytest.mark.parametrize(("modes", "tail"), [(22, 0.0159), (102, 0.0039)])
def test_behind_perfect_adaptive_optics_the_strehl_ratio_is_that_of_the_tail(modes, tail):
    r0 = (tail / 0.3) ** (3 / 5)
    frames = replace(STAR, frames=40, r0=(r0, r0), atmosphere=Atmosphere(modes, ao_residual=0)).run().focus
    strehl = frames[:, 0, 0].mean() / CALM.run().focus[0, 0, 0]
    assert -np.log(strehl) == pytest.approx(0.3, rel=0.1)


def test_a_linked_object_sees_the_same_path_at_its_own_wavelength():
    """The phase falls as 1/λ, so the logarithm of the Strehl ratio falls as its square."""
    setup = replace(STAR, frames=10, r0=(0.15, 0.15), atmosphere=Atmosphere(22, 0), linked=((None, 1e-6),))
    seen = setup.run()
    calm = replace(setup, frames=1, r0=CALM.r0).run()
    blue = np.log(seen.focus[:, 0, 0].mean() / calm.focus[0, 0, 0])
    red = np.log(seen.linked[0][:, 0, 0].mean() / calm.linked[0][0, 0, 0])
    assert blue / red == pytest.approx(4, rel=0.08)


def test_the_noise_is_the_stated_share_of_the_level():
    frames = replace(STAR, scene=np.full((64, 64), 200.0), frames=4, noise=0.02).run().focus
    assert frames.mean() == pytest.approx(200, rel=1e-3)
    assert frames.std() == pytest.approx(4, rel=0.02)
