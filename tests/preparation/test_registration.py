import numpy as np
from scipy import ndimage

from sd_plugin.preparation.registration import mapped_grid, register


def test_a_large_field_is_registered_to_its_corners():
    rng = np.random.default_rng(0)
    shape = (560, 600)
    scenes = ndimage.gaussian_filter(rng.standard_normal((2, *shape)), (0, 3, 3))
    matrix = np.array([[1.002, -0.004, 3.3], [0.004, 1.002, -2.6], [0, 0, 1]])
    blurred = ndimage.gaussian_filter(scenes, (0, 2, 2))
    others = [
        ndimage.map_coordinates(each, mapped_grid(np.linalg.inv(matrix), shape), mode="mirror") for each in blurred
    ]
    found = register(list(scenes), others, 3.0).matrix
    np.testing.assert_allclose(mapped_grid(found, shape), mapped_grid(matrix, shape), atol=0.05)
