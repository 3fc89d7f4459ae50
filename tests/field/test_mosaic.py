import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sd_plugin.field.cutouts import cut
from sd_plugin.field.mosaic import Mosaic, patch_corners


@given(st.integers(32, 300), st.integers(32, 300), st.integers(16, 80))
def test_a_mosaic_of_cuts_is_the_field_itself(rows, columns, half):
    size = min(2 * half, rows, columns)
    field = np.random.default_rng(0).random((rows, columns), np.float32)
    mosaic = Mosaic(1, field.shape, size)
    for corner in patch_corners(field.shape, size):
        mosaic.add(corner, cut(field, *corner, size))
    np.testing.assert_allclose(mosaic.planes[0], field, rtol=1e-5)
