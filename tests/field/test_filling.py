import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sd_plugin.field.filling import filled


@given(st.integers(0, 30), st.integers(0, 40), st.integers(1, 30), st.integers(1, 30))
def test_a_filling_keeps_the_known_pixels_and_stays_near_a_slope(top, left, height, width):
    slope = np.add.outer(np.arange(37.0), 0.5 * np.arange(45)).astype(np.float32)
    lost = np.zeros(slope.shape, bool)
    lost[top : top + height, left : left + width] = True
    result = filled(np.where(lost, np.nan, slope), lost)
    np.testing.assert_array_equal(result[~lost], slope[~lost])
    assert np.abs(result - slope).max() <= 1 + 1.2 * np.hypot(height, width)
