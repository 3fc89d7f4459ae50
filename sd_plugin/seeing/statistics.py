"""What is measured of the seeing, by the same code in an observed burst and in a simulated one.

A halo that all frames share cannot be told from the object. But it is made of speckles, which vary about as much as
they are bright. So the variance of the PSF, ring by ring, measures the halo. It is taken as a covariance between two
places in the field, which the noise does not enter. Places far apart share only the ground layer and the mirror.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from sd_plugin.seeing.shapes import Shapes
from sd_plugin.support.arrays import Array

# A band of frequencies resolves about 0.5 / reach in the PSF, so radii and sides are in λ/D times its reach.
_CORE_RINGS = 0, 0.9, 1.3, 1.8
_HALO_RINGS = 0, 0.92, 1.4, 2.0, 3.0
_CELL = 6.3  # a cell has about four samples for each shape of the core
_RATIO_RINGS = 0.07, 0.18, 0.33, 0.55, 0.78, 1.0  # of the core's reach
_FRAMES_PER_DRAW = 2  # neighbouring frames are alike


class Ring(NamedTuple):
    """A statistic: of which `kind` it is, and of which shapes.

    `parity` is "round", "even" or "odd". `radius` is in λ/D, or for the spectral ratio a frequency. With `changes` it
    is of the differences between successive frames, which show the wind.
    """

    kind: str
    parity: str
    radius: float
    changes: bool


class Deviations(NamedTuple):
    """How a burst's PSFs differ from their mean.

    Attributes
    ----------
    cells : numpy.ndarray
        (cells, frames, shapes): the core's shapes in small squares of the field.
    weights : numpy.ndarray
        How far each cell is believed.
    neighbours : numpy.ndarray
        (pairs, 2): the cells that touch.
    quarters : numpy.ndarray
        The quarter of the field that each cell lies in.
    halos : numpy.ndarray
        (quarters, frames, shapes): the halo's shapes.
    follows : numpy.ndarray
        For each frame but the first, whether it comes one cadence after the one before.
    """

    cells: Array
    weights: Array
    neighbours: Array
    quarters: Array
    halos: Array
    follows: Array


class Statistics(NamedTuple):
    """The value of each of `Bands.rings`, NaN where it cannot be measured, and the error that the noise gives it."""

    values: Array
    errors: Array


@dataclass(frozen=True)
class Bands:
    """The frequencies, over the diffraction limit, up to which the PSF's core and its halo are measured.

    The core's speckles are far brighter, but they fade toward low frequencies, where the halo's do not.
    """

    core_reach: float
    halo_reach: float

    @property
    def core(self) -> Shapes:
        """The core's shapes."""
        return _shapes(self.core_reach, _CORE_RINGS[-1])

    @property
    def halo(self) -> Shapes:
        """The halo's shapes."""
        return _shapes(self.halo_reach, _HALO_RINGS[-1])

    @property
    def cell(self) -> float:
        """The side of a cell in λ/D."""
        return _CELL / self.core_reach

    @property
    def ratio_edges(self) -> Array:
        """Of the rings of frequencies in which the spectral ratio is measured."""
        return np.multiply(self.core_reach, _RATIO_RINGS)

    @cached_property
    def rings(self) -> list[Ring]:
        """What each of the `statistics` is."""
        kinds = ("near", self._core_groups), ("far", self._core_groups), ("halo", self._halo_groups)
        return [
            *(Ring(kind, *label, changes) for changes in (False, True) for kind, groups in kinds for label in groups),
            *(Ring("ratio", "", (low + high) / 2, False) for low, high in pairwise(self.ratio_edges)),
        ]

    def statistics(self, deviations: Deviations, ratios: Statistics) -> Statistics:
        """The covariances in every ring, followed by the `ratios` that `spectral_deficit` gives."""
        cells, weights, neighbours, quarters, halos, follows = deviations
        members = (quarters == np.unique(quarters)[:, None]) * weights
        regions = np.tensordot(members / members.sum(axis=1, keepdims=True), cells, 1)
        places = [
            (cells, neighbours, weights[neighbours].prod(axis=1), self._core_groups),
            (regions, *_all_pairs(len(regions)), self._core_groups),
            (halos, *_all_pairs(len(halos)), self._halo_groups),
        ]
        changes = [(np.diff(each[0], axis=1)[:, follows] / np.sqrt(2), *each[1:]) for each in places]
        found = [_covariances(*each) for each in places + changes]
        return Statistics(*map(np.concatenate, zip(*found, ratios, strict=True)))

    @cached_property
    def _core_groups(self) -> dict[tuple[str, float], Array]:
        return _groups(self.core, _CORE_RINGS)

    @cached_property
    def _halo_groups(self) -> dict[tuple[str, float], Array]:
        return _groups(self.halo, _HALO_RINGS)


def spectral_deficit(variance: Array, steady: Array, frames: int) -> Array:
    """One less the spectral ratio |⟨D⟩|² / ⟨|D|²⟩ of [1]_, in which the object cancels.

    `variance` is the frames' mean power about their mean, and `steady` the power of that mean, both without noise.

    References
    ----------
    .. [1] von der Lühe, O. (1984), "Estimating Fried's parameter from a time series of an arbitrary resolved object
       imaged through atmospheric turbulence", J. Opt. Soc. Am. A 1, 510. doi:10.1364/JOSAA.1.000510
    """
    return np.asarray(variance / (variance + steady) * frames / (frames - 1))


@lru_cache(maxsize=8)
def _shapes(reach: float, rings: float) -> Shapes:
    return Shapes(reach, rings / reach)


def _groups(shapes: Shapes, edges: tuple[float, ...]) -> dict[tuple[str, float], Array]:
    """For each parity and ring that has shapes: their mean radius, and the weights that average over them."""
    parities = np.where(shapes.orders % 2, "odd", np.where(shapes.orders, "even", "round"))
    rings = np.digitize(shapes.radii * shapes.reach, edges)
    chosen = [(parity, (parities == parity) & (rings == ring)) for ring in set(rings) for parity in sorted({*parities})]
    return {(str(parity), float(shapes.radii[own].mean())): own / own.sum() for parity, own in chosen if own.any()}


def _all_pairs(count: int) -> tuple[Array, Array]:
    pairs = np.array(list(combinations(range(count), 2)), int).reshape(-1, 2)
    return pairs, np.ones(len(pairs))


def _covariances(shapes: Array, pairs: Array, weights: Array, groups: dict[tuple[str, float], Array]) -> Statistics:
    """Each group's mean covariance between the pairs of places, and its error by Isserlis's theorem."""
    frames = shapes.shape[1]
    if not len(pairs) or not frames:
        return Statistics(*np.full((2, len(groups)), np.nan))
    shares = weights / weights.sum()
    one, other = shapes[pairs.T]
    common = shares @ np.mean(one * other, axis=1)
    own = shares @ np.mean((one - other) ** 2, axis=1) / 2
    variance = (own**2 * np.sum(shares**2) + 4 * own * np.abs(common) / len(shapes)) * _FRAMES_PER_DRAW / frames
    averages = np.array(list(groups.values()))
    return Statistics(averages @ common, np.sqrt(averages**2 @ variance))
