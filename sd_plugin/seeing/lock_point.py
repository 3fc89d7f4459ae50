"""How the blur varies over the field. Angles are in radians.

The adaptive optics corrects high layers only near its *lock point*, where the wavefront sensor looks. The simulated
skies show how the blur grows with the distance from there, and the burst's own unrest shows where that is.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist
from scipy.special import softmax

from sd_plugin.field.model import FieldModel
from sd_plugin.motion.coarse import Grid
from sd_plugin.optics.imaging import ARCSEC
from sd_plugin.seeing.conditions import PRIOR
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY

_DISTANCES = ARCSEC * np.array([0, 3, 5, 7, 9, 12, 17, 25, 40, 80])  # at which a profile is tabulated
_STIFFNESS = 1.0  # in cells: the weight that keeps a profile from bending where few of them lie
_POINTS = 20  # along each side of the field, at which the unrest is compared
_CHANCE_WIDTH = 6 * ARCSEC  # over which the chance in the unrest is alike, since it comes from the lowest modes
_STREAKS = 4.0  # the wind draws that chance out into streaks, so that a map has this much less to tell
_STEEPNESS = 0.5  # by this share a sky's profiles differ from their mean, mostly with its layers' heights
_ELSEWHERE = 0.1  # the chance that the lock point lies anywhere, as it may in frames that were cropped before


@dataclass(frozen=True, eq=False)
class Profiles:
    """What grows with the distance from the lock point, each but for a constant.

    Attributes
    ----------
    distance, shape : numpy.ndarray
        The blur is the first at `_DISTANCES`, times the second at the simulated rings.
    unrest : numpy.ndarray
        At `_DISTANCES`.
    chance : float
        The variance of the unrest about that.
    """

    distance: Array
    shape: Array
    unrest: Array
    chance: float

    @classmethod
    def of(cls, distances: Array, blurs: Array, unrests: Array) -> Self:
        """From each cell of some simulated skies: (skies, cells), and for the blurs (skies, cells, rings)."""
        tents = np.stack([np.interp(distances, _DISTANCES, row) for row in np.eye(len(_DISTANCES))], axis=-1)
        design, blurs, unrests = (
            (each - each.mean(axis=1, keepdims=True)).reshape(distances.size, -1) for each in (tents, blurs, unrests)
        )
        bends, slopes = (np.diff(np.eye(len(_DISTANCES)), order, axis=0) for order in (2, 1))
        solver = np.linalg.pinv(design.T @ design + _STIFFNESS * (bends.T @ bends + slopes.T @ slopes)) @ design.T
        lowest = blurs[:, : blurs.shape[1] // 3].mean(axis=1)  # the rings where the contrast lies
        fitted = design @ solver @ lowest
        unrest = solver @ unrests[:, 0]
        chance = float(np.var(unrests[:, 0] - design @ unrest))
        return cls(solver @ lowest, fitted @ blurs / (fitted @ fitted + TINY), unrest, chance)

    def over_field(self, grid: Grid, unrest: Array, model: FieldModel) -> Array:
        """The factor on the `shape` at each pixel, from a map of the unrest that is NaN where it is not known.

        It is the mean over all lock points, each by its likelihood and with the steepness that suits it.
        """
        pixel = model.pixel
        chosen = [np.linspace(0, side - 1, _POINTS).round().astype(int) for side in grid.shape]
        points = _mesh(*(pixel * places[each] for places, each in zip(grid.places, chosen, strict=True)))
        values = unrest[np.ix_(*chosen)].ravel()
        known = np.isfinite(values)
        sides = pixel * np.array(grid.field)
        locks = _mesh(*(side * np.linspace(-0.25, 1.25, 2 * _POINTS) for side in sides))
        surprise, steepness = self._fitted(values[known], points[known], locks)
        corner, whole = pixel * np.array(model.uncropped or ((0, 0), grid.field))
        near = softmax(-np.sum((corner + locks - whole / 2) ** 2, axis=1) / (whole.prod() * PRIOR.lock_distance.rms**2))
        weights = softmax(np.log(near + _ELSEWHERE / len(locks)) - surprise / 2) * np.maximum(steepness, 0)

        counts = np.ceil(sides / ARCSEC).astype(int) + 3
        nodes = _mesh(*((np.arange(count) + 0.5) * side / count for count, side in zip(counts, sides, strict=True)))
        likely = weights > 1e-3 * weights.max()
        coarse = weights[likely] @ np.interp(cdist(locks[likely], nodes), _DISTANCES, self.distance)
        zoom = np.divide(grid.field, counts)
        return np.asarray(ndimage.zoom(coarse.reshape(counts), zoom, np.float32, 1, "nearest", grid_mode=True))

    def _fitted(self, unrest: Array, points: Array, locks: Array) -> tuple[Array, Array]:
        """For each lock point: −2 log of the unrest's likelihood, and the factor on the profile that fits it best."""
        alike = np.exp(-cdist(points, points) / _CHANCE_WIDTH) + 0.1 * np.eye(len(points))
        precision = np.linalg.inv(1 + _STREAKS * self.chance * alike)  # the one frees the level
        due = np.interp(cdist(locks, points), _DISTANCES, self.unrest)
        misses = unrest - due
        along = np.sum(misses @ precision * due, axis=1)
        weight = np.sum(due @ precision * due, axis=1) + _STEEPNESS**-2
        return np.sum(misses @ precision * misses, axis=1) - along**2 / weight + np.log(weight), 1 + along / weight


def _mesh(rows: Array, columns: Array) -> Array:
    return np.reshape(np.meshgrid(rows, columns, indexing="ij"), (2, -1)).T
