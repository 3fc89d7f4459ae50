"""The statistics of an observed burst. Each frame less the mean is fitted by the mean through the PSF's shapes."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
from scipy import ndimage

from sd_plugin.motion.coarse import CoarseFrames, Grid
from sd_plugin.motion.flow import Flow, steadied
from sd_plugin.seeing.shapes import Shapes, fit
from sd_plugin.seeing.statistics import Bands, Deviations, Statistics, spectral_deficit
from sd_plugin.support.arrays import Array, in_threads, map_frames, sum_frames
from sd_plugin.support.guards import TINY

#: In λ/D: the rim of the usable field that no cell covers, on average. The statistics tell of what lies inside it.
RIM = 10.0
#: A camera's noise is white to no better than this share of its power.
NOISE_ERROR = 0.1

_OVERSAMPLING = 1.3  # of the band, so that splines interpolate it well
_FADE = 3.0  # λ/D over which the frames fade out toward what is not usable
_LEAST_SAMPLES = 2.5  # for each shape, in a quarter of the field
_LEAST_STRUCTURE = 0.1  # of the mean power, for a place to show that
_PLACE = 8.0  # λ/D rms: the neighbourhood in which the frames' variance is mapped


class Comparison:
    """A burst's destretched frames against their mean, whitened and at low frequencies.

    Parameters
    ----------
    frames : CoarseFrames
        The frames.
    flow : Flow
        Their motion.
    usable : numpy.ndarray
        True for the pixels that show a steady Sun.
    noise : float
        Its rms in a pixel.
    """

    def __init__(self, frames: CoarseFrames, flow: Flow, usable: Array, noise: float) -> None:
        field, cutoff = frames.grid.field, frames.grid.cutoff
        grid = Grid.up_to(field, cutoff, _OVERSAMPLING * float(frames.grid.frequency[0, -1]))
        gain = frames.whitening(grid) * (grid.frequency < frames.grid.frequency[0, -1])
        mean, differences = steadied(frames, flow, grid, gain)
        self._usable = usable & np.all(_seen_by_most(Grid(field, cutoff, field), flow.shifts), axis=0)
        window = grid.within(self._usable, _FADE).astype(np.float32)
        window = ndimage.gaussian_filter(window, _FADE / 3 / (grid.steps * cutoff))
        self._grid = frames.grid
        self._mean = self._grid.spectrum(window * mean)
        self._spectra = map_frames(differences, lambda _, each: self._grid.spectrum(window * each), self._grid.shape)
        self._noise = np.mean(window**2) * (noise * frames.whitening(self._grid)) ** 2

    def signal_to_noise(self, frequency: float) -> float:
        """The mean frame's power over its noise's, at this frequency over the diffraction limit."""
        ring = np.abs(self._grid.frequency / frequency - 1) < 0.15
        return float(len(self._spectra) * np.sum(self._mean[ring] ** 2) / (np.sum(self._noise[ring]) + TINY))

    def statistics(self, bands: Bands, follows: Array) -> Statistics:
        """Those of these bands. `follows` is as in `Deviations`."""
        cells, weights, corners = self._cells(bands)
        offsets = corners[:, None] - corners
        neighbours = np.argwhere((np.abs(offsets).sum(axis=2) == 1) & (offsets.sum(axis=2) == 1))
        deviations = Deviations(cells, weights, neighbours, _quarters(corners), self._halos(bands.halo), follows)
        return bands.statistics(deviations, self._ratios(bands.ratio_edges))

    def unrest(self, shapes: Shapes) -> tuple[Grid, Array]:
        """A map of the logarithm of the frames' variance over their power in these shapes' band, or NaN."""
        grid = Grid.up_to(self._grid.field, self._grid.cutoff, shapes.reach)
        taper = shapes.taper(grid.frequency)
        variance = sum_frames(self._spectra, lambda _, each: grid.image(each, taper) ** 2) / len(self._spectra)
        inside = grid.within(self._usable, _FADE)
        noise = np.sum(self._noise * shapes.taper(self._grid.frequency) ** 2) / max(inside.sum(), 1)
        steady = grid.image(self._mean, taper) ** 2
        local = np.array([variance - noise, variance - noise + steady]) * inside
        above, below = ndimage.gaussian_filter(local, _PLACE / (grid.steps * grid.cutoff), axes=(1, 2))
        clear = inside & (above > NOISE_ERROR * noise) & (below > _LEAST_STRUCTURE * below.mean())
        return grid, np.log(np.divide(above, below, out=np.full(grid.shape, np.nan), where=clear))

    def _ratios(self, edges: Array) -> Statistics:
        frames = len(self._spectra)
        rings = np.digitize(self._grid.frequency, edges).ravel()
        power = sum_frames(self._spectra, lambda _, each: np.square(each)) / frames
        variance, steady, noise = (
            np.bincount(rings, np.ravel(each), len(edges))[1 : len(edges)]
            for each in (power, self._mean**2, self._noise)
        )
        signal = np.maximum(steady - noise / frames, TINY)
        least, found = (
            spectral_deficit(np.maximum(variance - share * noise * (1 - 1 / frames), 0), signal, frames)
            for share in (1 - NOISE_ERROR, 1)
        )
        samples = np.bincount(rings, minlength=len(edges))[1 : len(edges)] * self._usable.mean()
        return Statistics(found, np.hypot(least - found, found * np.sqrt(2 / np.maximum(samples, 1))))

    def _cells(self, bands: Bands) -> tuple[Array, Array, Array]:
        """The core's shapes in each cell that is usable, its weight, and its row and column among the cells."""
        grid = Grid.up_to(self._grid.field, self._grid.cutoff, bands.core_reach)
        inside = grid.within(self._usable, 1.5 * _FADE)
        sides = np.maximum(np.rint(bands.cell / (grid.steps * grid.cutoff)).astype(int), 1)
        points = np.argwhere(inside) if inside.any() else np.zeros((1, 2), int)
        counts = (np.ptp(points, axis=0) + 1) // sides
        first = points.min(axis=0) + (np.ptp(points, axis=0) + 1 - counts * sides) // 2
        numbers = np.arange(inside.size).reshape(grid.shape)[first[0] :, first[1] :]
        numbers = numbers[: counts[0] * sides[0], : counts[1] * sides[1]]
        numbers = numbers.reshape(counts[0], sides[0], counts[1], sides[1]).swapaxes(1, 2)
        whole = inside.ravel()[numbers].all(axis=(2, 3))
        samples = numbers[whole].reshape(-1, sides.prod())
        design, differences = self._samples(bands.core, grid)
        rows = np.array_split(samples, math.ceil(len(samples) / 256) or 1)
        cells = np.concatenate(
            in_threads(lambda some: fit(*(each[:, some].swapaxes(0, 1) for each in (design, differences))), rows)
        )
        energy = np.sum(design[2, samples] ** 2, axis=1)
        return (
            cells,
            np.minimum(energy / (np.median(energy) + TINY), 1) + TINY if len(energy) else energy,
            np.argwhere(whole),
        )

    def _halos(self, shapes: Shapes) -> Array:
        """The halo's shapes in each quarter of the field, if that is large enough."""
        grid = Grid.up_to(self._grid.field, self._grid.cutoff, shapes.reach)
        inside = grid.within(self._usable, 1.5 * _FADE)
        if inside.sum() * np.pi / 4 < 4 * _LEAST_SAMPLES * len(shapes.radii):
            return np.zeros((0, len(self._spectra), len(shapes.radii)))
        design, differences = self._samples(shapes, grid)
        quarters = _quarters(np.argwhere(inside))
        samples = [np.flatnonzero(inside)[quarters == each] for each in range(4)]
        return np.concatenate([fit(design[None][..., each], differences[None][..., each]) for each in samples])

    def _samples(self, shapes: Shapes, grid: Grid) -> Sequence[Array]:
        """The mean frame through each shape, and each frame's difference from it, at the points of a grid."""
        margins = np.ceil(shapes.radius / (grid.steps * grid.cutoff)).astype(int)
        padded = [scipy.fft.next_fast_len(int(side), True) for side in grid.shape + margins]
        down, across = np.meshgrid(np.fft.fftfreq(padded[0]), np.fft.rfftfreq(padded[1]), indexing="ij")
        down, across = (each / (step * grid.cutoff) for each, step in zip((down, across), grid.steps, strict=True))
        band = np.hypot(down, across) < shapes.reach
        mean = scipy.fft.rfft2(grid.image(self._mean), padded)
        design = []
        for shape in shapes.at(down[band], across[band]):
            spectrum = np.zeros_like(mean)
            spectrum[band] = shape * mean[band]
            design.append(scipy.fft.irfft2(spectrum, padded)[: grid.shape[0], : grid.shape[1]].ravel())
        taper = shapes.taper(grid.frequency)
        differences = map_frames(self._spectra, lambda _, each: grid.image(each, taper), grid.shape)
        return np.array(design), differences.reshape(len(differences), -1)


def _seen_by_most(grid: Grid, shifts: Array) -> list[Array]:
    """The pixels that the frames have seen which have moved far to one side, and to the other."""
    return [grid.seen(shift) > 0 for shift in np.percentile(shifts, [10, 90], axis=0)]


def _quarters(points: Array) -> Array:
    """A number from 0 to 3 for each point: they are halved along their longer side, and each half along the other."""
    if not len(points):
        return np.zeros(0, int)
    longer = int(np.argmax(np.ptp(points, axis=0)))
    quarters = np.zeros(len(points), int)
    for number, half in enumerate(np.array_split(np.argsort(points[:, longer], kind="stable"), 2)):
        ordered = half[np.argsort(points[half, 1 - longer], kind="stable")]
        quarters[ordered] = 2 * number + (np.arange(len(half)) >= len(half) / 2)
    return quarters
