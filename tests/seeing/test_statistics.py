"""The statistics of frames, against those of the transfer functions that made them."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.special import j0

from sd_plugin.motion.coarse import CoarseFrames
from sd_plugin.motion.flow import Flow
from sd_plugin.seeing.measuring import Comparison
from sd_plugin.seeing.statistics import Bands, spectral_deficit

SIDE = 256
CUTOFF = 0.4
FRAMES = 24
BANDS = Bands(0.45, 0.2)
FREQUENCY = np.hypot(np.fft.fftfreq(SIDE)[:, None], np.fft.rfftfreq(SIDE)) / CUTOFF


def statistics_of(ring, noise, seed):
    """Of a scene whose PSF has a round ring of this radius in λ/D, which flickers by 2 % of the light."""
    rng = np.random.default_rng(seed)
    scene = np.fft.rfft2(ndimage.gaussian_filter(rng.standard_normal((SIDE, SIDE)), 1 + seed, mode="wrap"))
    flicker = 0.02 * (-1) ** np.arange(FRAMES)[:, None, None]
    frames = np.fft.irfft2(scene * (1 + flicker * j0(2 * np.pi * ring * FREQUENCY)))
    frames = (frames / frames.std() + noise * rng.standard_normal(frames.shape)).astype(np.float32)
    flow = Flow.of_shifts((SIDE, SIDE), CUTOFF, np.zeros((FRAMES, 2)))
    comparison = Comparison(CoarseFrames.of(frames, CUTOFF), flow, np.ones((SIDE, SIDE), bool), noise)
    found = comparison.statistics(BANDS, np.ones(FRAMES - 1, bool)).values
    return {ring: value for ring, value in zip(BANDS.rings, found, strict=True) if ring.kind == "halo"}


@pytest.mark.parametrize("radius", [3.5, 12])
def test_a_flickering_ring_shows_at_its_radius_whatever_the_scene_and_the_noise(radius):
    clean, noisy = (statistics_of(radius, *each) for each in ((0, 0), (0.02, 1)))
    still = {ring: value for ring, value in clean.items() if not ring.changes}
    brightest = max(still, key=still.get)
    assert brightest.parity == "round"
    assert brightest.radius == pytest.approx(radius, abs=1.5)
    assert max(abs(value) for ring, value in still.items() if ring.parity == "odd") < 0.01 * still[brightest]
    assert noisy[brightest] == pytest.approx(clean[brightest], rel=0.15)
    # Successive frames are opposite, so half the square of their difference is twice the variance.
    assert clean[brightest._replace(changes=True)] == pytest.approx(2 * clean[brightest], rel=0.02)


@pytest.mark.parametrize("frames", [4, 50])
def test_the_spectral_deficit_does_not_depend_on_the_number_of_frames(frames):
    """A Gaussian phase of variance σ² leaves a spectral ratio of exp(−σ²)."""
    phasors = np.exp(0.7j * np.random.default_rng(0).standard_normal((frames, 20000)))
    found = spectral_deficit(phasors.var(axis=0).mean(), np.mean(np.abs(phasors.mean(axis=0)) ** 2), frames)
    assert found == pytest.approx(1 - np.exp(-0.49), rel=0.01)
