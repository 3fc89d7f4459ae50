"""Mueller matrices, which act on the column (I, Q, U, V)."""

import numpy as np

from sd_plugin.support.arrays import Array


def rotation(angle: float) -> Array:
    """A turn of the frame of reference."""
    c, s = np.cos(np.radians(2 * angle)), np.sin(np.radians(2 * angle))
    matrix = np.eye(4)
    matrix[1:3, 1:3] = [[c, s], [-s, c]]
    return matrix


def retarder(retardance: float) -> Array:
    """A wave plate whose fast axis lies along +Q."""
    c, s = np.cos(np.radians(retardance)), np.sin(np.radians(retardance))
    matrix = np.eye(4)
    matrix[2:, 2:] = [[c, s], [-s, c]]
    return matrix


def mirror(ratio: float, retardance: float) -> Array:
    """An oblique mirror, with this ratio of its two reflectivities."""
    matrix = -np.sqrt(ratio) * retarder(retardance)
    matrix[:2, :2] = np.array([[1 + ratio, 1 - ratio], [1 - ratio, 1 + ratio]]) / 2
    return np.asarray(matrix)


def calibration_light(polariser: float, plate: float, retardance: float) -> Array:
    """The Stokes vector behind a linear polariser and a wave plate at these angles."""
    polarised = rotation(-polariser) @ [1, 1, 0, 0]
    return np.asarray(rotation(-plate) @ retarder(retardance) @ rotation(plate) @ polarised)
