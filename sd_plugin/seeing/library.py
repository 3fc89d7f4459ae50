"""Skies that are drawn from the prior, each with its statistics and with what it does to a burst.

They depend only on the `Setup`, and so they are kept in the cache. A *shelf* of them spans a factor of two in the
strength of the turbulence.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from sd_plugin.fourier.band import Band
from sd_plugin.fourier.transfer import transfer_for
from sd_plugin.optics.imaging import CAMERA_MODES
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.sky import Screen
from sd_plugin.seeing.conditions import PRIOR, STATIC_MODES, Conditions, Setup, draw_conditions
from sd_plugin.seeing.exposing import exposed
from sd_plugin.seeing.shapes import Shapes, fit
from sd_plugin.seeing.statistics import Bands, Deviations, Statistics, spectral_deficit
from sd_plugin.support import cache
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import NEGLIGIBLE
from sd_plugin.support.workers import Workers

#: A shelf is simulated in so many batches of so many skies.
SHELF = 4, 60

_ALGORITHM = 1  # part of the cache key: raise it when the skies or their statistics change
_SCREEN = 1024  # samples along the side of the turbulence that a batch shares
_UNKNOWNS = 24  # at least as many as `draw_conditions` takes
_QUARTERS = np.array([[-1, -1], [-1, 0], [0, -1], [0, 0]]) / 2  # of the field, by their corners
_CELLS = 2 * len(_QUARTERS)


@dataclass(frozen=True)
class Library:
    """The simulated skies for one setup.

    Attributes
    ----------
    setup : Setup
        What is known.
    bands : Bands
        What is measured.
    samples : int
        Across the pupil.
    """

    setup: Setup
    bands: Bands
    samples: int

    @cached_property
    def band(self) -> Band:
        """The frequencies of the simulated transfer functions."""
        return Band(2 * self.samples, 0.5)

    @cached_property
    def frequency(self) -> Array:
        """That of each ring but the first, over the diffraction limit, as Kolmogorov's law would average it."""
        return np.asarray((self._rings @ self.band.frequency ** (5 / 3)) ** (3 / 5))

    @property
    def unknowns(self) -> list[str]:
        """The names under which `shelves` has what is not known of this setup."""
        setup = self.setup
        unknown = {
            "static": setup.static is None,
            "high": setup.is_warped,
            "sweep": True,
            "exposure": setup.exposure is None,
        }
        unknown |= dict.fromkeys(["first_efficiency", "last_efficiency"], setup.ao_modes > 2)
        return [name for name in unknown if unknown[name]]

    def shelves(self, middle: int, workers: Workers) -> dict[str, Array]:
        """What is recorded of each sky on three shelves. The middle one is for (D/r0)^(5/3) = 2 to this power."""
        batches, count = SHELF
        tasks = [(self, number, batch, count) for number in range(middle - 1, middle + 2) for batch in range(batches)]
        found = {task: _stored(*task) for task in tasks}
        if missing := [task for task in tasks if not found[task]]:
            found |= dict(zip(missing, workers.map(_made, missing, "simulating skies"), strict=True))
        return {name: np.concatenate([each[name] for each in found.values()]) for name in found[tasks[0]]}

    @cached_property
    def _rings(self) -> Array:
        """The weights that average over each ring."""
        members = (self.band.ring == np.arange(1, self.band.ring.max() + 1)[:, None]) * self.band.count
        return np.asarray(members / members.sum(axis=1, keepdims=True), np.float32)


def _path(*task: object) -> Path:
    return cache.entry("skies", _ALGORITHM, PRIOR, *task)


def _stored(*task: object) -> dict[str, Array]:
    return cache.stored_tables(_path(*task))


def _made(library: Library, shelf: int, batch: int, count: int) -> dict[str, Array]:
    """Another process may have simulated the batch in the meantime."""
    return cache.tables(_path(library, shelf, batch, count), lambda: _simulated(library, shelf, batch, count))


def _simulated(library: Library, shelf: int, batch: int, count: int) -> dict[str, Array]:
    observer = _Observer(library, np.random.default_rng([shelf % 2**16, batch, 1]))
    numbers = range(batch * count, (batch + 1) * count)
    rows = []
    for number in numbers:
        rng = np.random.default_rng([shelf % 2**16, number])
        place, *shares = _even_point(number + 1000 * (shelf % 64))
        conditions = draw_conditions(library.setup, 2 ** (shelf + place - 0.5), iter(shares), rng)
        rows.append({"shares": shares, **observer.observe(conditions, rng)})
    return {name: np.array([row[name] for row in rows], np.float32) for name in rows[0]}


class _Observer:
    """Sees a point through simulated skies, in two neighbouring cells of each quarter of the field."""

    def __init__(self, library: Library, rng: np.random.Generator) -> None:
        self._library = library
        band = library.band
        setup = library.setup
        self._transfer = transfer_for(kl_basis(STATIC_MODES, setup.obscuration), band, 1, band.width)
        self._transfer.aberrate(np.zeros((1, CAMERA_MODES)))
        self._perfect = np.maximum(np.abs(self._transfer.otfs(np.zeros((1, STATIC_MODES)))[0, 0]), NEGLIGIBLE) ** 2
        self._transfer.aberrate(np.array([setup.static or np.zeros(CAMERA_MODES)]))
        self._screen = Screen(self._transfer.pupil, _SCREEN // library.samples, rng)

    def observe(self, conditions: Conditions, rng: np.random.Generator) -> dict[str, Array | float]:
        library = self._library
        directions = self._directions(rng)
        ground, *high = conditions.layers
        anisoplanatic = any(layer.share for layer in high)
        otfs = exposed(conditions, self._transfer, self._screen, directions[:, : None if anisoplanatic else 1], rng)
        otfs = otfs[:, :, 0].swapaxes(0, 1)
        mean = otfs.mean(axis=1)
        parts = otfs.view(np.float32)
        power = np.einsum("djp,djp->dp", parts, parts).reshape(len(otfs), -1, 2).sum(axis=2) / otfs.shape[1]
        steady = np.abs(mean) ** 2
        blur, speckle = (-np.log((each / self._perfect) @ library._rings.T) / 2 for each in (steady, power))
        whitening = library.band.count / library.band.ring_mean(power.mean(axis=0))
        weights = whitening * library.bands.core.taper(library.band.frequency) ** 2
        unrest = np.log(np.maximum(1 - (steady @ weights) / (power @ weights), NEGLIGIBLE))
        statistics = self._statistics(otfs, steady, power, whitening)
        first, *_, last = np.resize(conditions.gains, max(len(conditions.gains), 2))
        return {
            "statistics": statistics.values,
            "errors": statistics.errors,
            "blur": blur.mean(axis=0),
            "speckle_blur": speckle.mean(axis=0),
            "cell_distances": np.linalg.norm(directions.mean(axis=0) - conditions.lock_point, axis=1),
            "cell_blurs": _in_every_cell(blur),
            "cell_unrests": _in_every_cell(unrest),
            "variance_scale": conditions.variance_scale,
            "high": 1 - ground.share,
            "sweep": math.log(ground.speed * conditions.cadence),
            "first_efficiency": first,
            "last_efficiency": last,
            "static": float(np.sum(conditions.static**2)),
            "exposure": conditions.exposure / conditions.cadence,
        }

    def _directions(self, rng: np.random.Generator) -> Array:
        """Each frame sees another point of each cell, so that the burst has the cell's mean."""
        setup = self._library.setup
        cell = self._library.bands.cell * setup.resolution
        middles = np.repeat(setup.field * (_QUARTERS + rng.random(_QUARTERS.shape) / 2), 2, axis=0)
        middles[:, 0] += cell / 2 * (-1) ** np.arange(len(middles))
        return np.asarray(middles + cell * (rng.random((setup.frames, *middles.shape)) - 0.5))

    def _statistics(self, otfs: Array, steady: Array, power: Array, whitening: Array) -> Statistics:
        bands, band = self._library.bands, self._library.band
        frames = otfs.shape[1]
        if frames < 2:
            return Statistics(*np.full((2, len(bands.rings)), np.nan))
        cores, halos = (_in_every_cell(_shapes_in(otfs, each, band, whitening)) for each in (bands.core, bands.halo))
        deviations = Deviations(
            cells=cores,
            weights=np.ones(_CELLS),
            neighbours=np.arange(_CELLS).reshape(-1, 2),
            quarters=np.arange(_CELLS) // 2,
            halos=(halos[::2] + halos[1::2]) / 2,
            follows=np.ones(frames - 1, bool),
        )
        edges = bands.ratio_edges
        rings = np.digitize(band.frequency, edges)
        sums = [np.bincount(rings, whitening * each.mean(axis=0))[1 : len(edges)] for each in (power - steady, steady)]
        ratios = spectral_deficit(sums[0], sums[1], frames)
        return bands.statistics(deviations, Statistics(ratios, 0 * ratios))


def _in_every_cell(values: Array) -> Array:
    """Without high layers only one is simulated, since all are alike."""
    return np.broadcast_to(values, (_CELLS, *values.shape[1:]))


def _shapes_in(otfs: Array, shapes: Shapes, band: Band, whitening: Array) -> Array:
    used, values = _on_band(shapes, band)
    own = otfs[..., used] * np.sqrt(whitening[used], dtype=np.float32)
    mean = own.mean(axis=1, keepdims=True)
    parts = values * mean, (own - mean) * shapes.taper(band.frequency[used])
    return fit(*(np.ascontiguousarray(each).view(np.float32) for each in parts))


@lru_cache(maxsize=4)
def _on_band(shapes: Shapes, band: Band) -> tuple[Array, Array]:
    used = np.flatnonzero(shapes.taper(band.frequency) > 0)
    return used, shapes.at(*band.axes[:, used] / band.width)


def _even_point(number: int) -> Array:
    """A point of the unit cube. Any run of them covers it evenly: each coordinate steps by the root of a prime."""
    primes = [n for n in range(2, 100) if all(n % k for k in range(2, math.isqrt(n) + 1))][:_UNKNOWNS]
    return np.asarray(np.clip((0.5 + (number + 1) * np.sqrt(primes)) % 1, 0.002, 0.998))
