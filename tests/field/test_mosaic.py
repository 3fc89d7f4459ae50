import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sd_plugin.field.cutouts import cut
from sd_plugin.field.mosaic import Mosaic, blended_values
from sd_plugin.field.patches import PatchGrid, spread_evenly


@given(st.integers(32, 300), st.integers(32, 300), st.integers(16, 80), st.sampled_from([0, 0.3]))
def test_a_mosaic_of_cuts_is_the_field_itself(rows, columns, half, overhang):
    size = min(2 * half, rows, columns)
    grid = PatchGrid((rows, columns), size, round(overhang * size))
    field = np.random.default_rng(0).random((rows, columns), np.float32)
    mosaic = Mosaic(1, grid)
    for corner in grid.corners:
        mosaic.add(corner, cut(field, *corner, size))
    np.testing.assert_allclose(mosaic.planes[0], field, rtol=1e-5)


@given(st.integers(80, 200), st.integers(80, 200), st.sampled_from([0, 20]))
def test_values_are_blended_as_flat_patches_are(rows, columns, overhang):
    grid = PatchGrid((rows, columns), 64, overhang)
    values = np.random.default_rng(0).random((2, len(grid.corners)))
    mosaic = Mosaic(2, grid)
    for corner, own in zip(grid.corners, values.T, strict=True):
        mosaic.add(corner, own[:, None, None])
    np.testing.assert_allclose(blended_values(values, grid), mosaic.planes, atol=1e-6)


def test_evenly_spread_patches_stand_in_the_middle_of_their_parts():
    corners = [(top, left) for top in range(3) for left in range(9)]
    assert spread_evenly(corners, 1) == [(1, 4)]
    assert spread_evenly(corners, 3) == [(1, 1), (1, 4), (1, 7)]
    assert spread_evenly(corners, 99) == corners
