from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from sd_plugin.field.cutouts import cut
from sd_plugin.field.noise import has_structure, measure_noise
from sd_plugin.motion.tracking import field_motion
from sd_plugin.simulate.scenes import granulation


@given(st.integers(-70, 70), st.integers(-70, 70))
def test_a_cut_past_the_edge_is_a_mirror(top, left):
    frame = np.arange(40 * 50, dtype=np.float32).reshape(40, 50)
    padded = np.pad(frame, 120, mode="symmetric")
    np.testing.assert_array_equal(cut(frame, top, left, 32), padded[120 + top :, 120 + left :][:32, :32])


def test_the_noise_is_measured(burst):
    assert measure_noise(burst.focus[:4], SMALL.cutoff()) == pytest.approx(SMALL.noise * 1000, rel=0.04)
    assert measure_noise(replace(SMALL, noise=0.02).run().focus, SMALL.cutoff()) == pytest.approx(20, rel=0.04)


def test_structure_is_told_from_noise_and_a_slope(burst):
    sky = np.random.default_rng(0).standard_normal((4, 96, 96)) + np.linspace(0, 50, 96)
    assert not has_structure(sky, 1.0)
    assert has_structure(burst.focus[:4], 3.0)


def test_motion_of_fifty_pixels_is_found():
    rng = np.random.default_rng(0)
    scene = granulation(400, 0.045, rng)
    shifts = rng.uniform(-50, 50, (12, 2))
    frames = np.array([ndimage.shift(scene, shift, order=1)[72:-72, 72:-72] for shift in shifts], np.float32)
    np.testing.assert_allclose(field_motion(frames, 0.44), shifts - shifts.mean(axis=0), atol=0.3)
