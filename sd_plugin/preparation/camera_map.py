"""A map from the reference's pixels to a camera's, in the forms that observatories keep it in."""

from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial.polynomial import polygrid2d

from sd_plugin.support.arrays import Array

#: How many numbers a projective map has.
PROJECTIVE = 9
#: How many a pair of polynomials has.
POLYNOMIAL = 32


@dataclass(frozen=True, eq=False)
class CameraMap:
    """Takes a reference pixel (x, y), counted from 0, to a camera's.

    Attributes
    ----------
    numbers : numpy.ndarray
        A 3 x 3 matrix that acts on (x, y, 1); or two 4 x 4 arrays, for the camera's x and y, of the factors of xʲ yᵏ.
    offsets : numpy.ndarray or None
        Images of what is added to the camera's x and y, at each reference pixel or else at each of the camera's.
    """

    numbers: Array = field(default_factory=lambda: np.eye(3))
    offsets: Array | None = None

    def grid(self, rows: range, columns: range, camera: tuple[int, ...]) -> Array:
        """The row and the column, in a camera of this shape, of each of these reference pixels."""
        y = np.array(rows, float)
        x = np.array(columns, float)
        if self.numbers.size == POLYNOMIAL:
            where = np.array([polygrid2d(x, y, factors).T for factors in self.numbers[::-1]])
        else:
            column, row, depth = (a * x + b * y[:, None] + c for a, b, c in self.numbers)
            where = np.array([row, column]) / depth
        if self.offsets is not None:
            shape = self.offsets.shape[1:]
            places = (
                np.rint(where).astype(int)
                if shape == tuple(camera)
                else np.array(np.meshgrid(rows, columns, indexing="ij"))
            )
            where += self.offsets[::-1, *(np.clip(each, 0, side - 1) for each, side in zip(places, shape, strict=True))]
        return where


def shift(x: float, y: float) -> Array:
    """The matrix that adds this to a position."""
    return np.array([[1, 0, x], [0, 1, y], [0, 0, 1]], float)
