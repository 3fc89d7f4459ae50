import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from sd_plugin.motion.resampling import Resampler


@given(st.floats(-0.1, 0.1), st.floats(0.9, 1.1), st.floats(-5, 5))
def test_the_splines_are_scipys(angle, scale, shift):
    frame = np.random.default_rng(0).normal(1000, 100, (50, 70)).astype(np.float32)
    turn = scale * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    where = np.tensordot(turn, np.indices((40, 60)), 1) + shift + 0.3
    due = ndimage.map_coordinates(frame.astype(float), where, order=5, mode="reflect")
    np.testing.assert_allclose(Resampler(where, frame.shape)(frame), due, atol=0.1)
