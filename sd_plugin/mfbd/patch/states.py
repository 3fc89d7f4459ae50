"""A further camera's states in one patch, through the wide band's transfer functions and weights.

A state's *trace* is the wide band restored from just that state's instants. It shares the state's error, and unlike
the state it can be compared with something better: the wide band from all frames.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.exposures import StateFrames
from sd_plugin.field.spectra import load_spectra
from sd_plugin.fourier.band import Band
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.canvas import canvas_cutouts, solve_object
from sd_plugin.mfbd.patch.model import PatchModel
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.settings.model import WEIGHTS
from sd_plugin.restoring.rings import CanvasImages
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY

# The corners of the band have no data. These bounds keep their sums, and the squares of those, within range.
_LEAST_COVERAGE = np.float32(1e-20)
_MOST_VARIANCE = 1e20
_LEAST_TRUST = 1e-300
_MOST_LEVEL_RATIO = 1e6  # of a state to the wide band, whose level may be near zero


def images_of(model: PatchModel, rings: Band) -> CanvasImages:
    """A model's object, with its noise and its filter on the rings of a band."""
    band = model.band
    ring = rings.ring_at(band.frequency)
    count = rings.ring.max() + 1
    points = np.bincount(ring, band.count, count)
    noise = np.bincount(ring, model.noise_power(), count)
    passed = np.bincount(ring, band.count * model.noise_filter, count)
    return CanvasImages(model.image()[None], noise[None], _interpolated(passed, points)[None])


def solve_states(wide: PatchModel, states: StateFrames, method: Method, fit: PatchFit) -> CanvasImages:
    """Each state and its trace; `wide` is the wide band's `solve_object`."""
    if states.exposures.phase_scale == 1:
        pairs = [_solve_tuning(wide, states, tuning, method, fit) for tuning in states.tunings]
    else:
        pairs = [_solve_alone(wide, states, frames, method, fit) for frames in states.members]
    parts = [own for own, _ in pairs] + [trace_errors for _, trace_errors in pairs]
    return CanvasImages(*map(np.concatenate, zip(*parts, strict=True)))


def _interpolated(sums: Array, points: Array) -> Array:
    """The mean in each ring. One without points gets its neighbours'."""
    filled = np.flatnonzero(points)
    return np.asarray(np.interp(np.arange(len(points)), filled, sums[filled] / points[filled]))


class _Instants:
    """The wide band's transfer functions and weights in the focused frames of each of a few states."""

    def __init__(self, wide: PatchModel, instants: list[Array]) -> None:
        self._wide = wide
        self._starts = np.cumsum([0, *map(len, instants)])
        self.frames = np.concatenate(instants)
        self._images = self.frames * wide.transfer.channels
        self.otfs = wide.otfs[self._images]
        self.halos = wide.tail.halos[self.frames]
        weights = wide.weights[self._images]
        self._inverse = weights * self.otfs.conj()
        self._coverage = np.maximum(self._sums((self._inverse * self.otfs).real), _LEAST_COVERAGE)
        variance = self._sums(np.abs(self._inverse / self.halos) ** 2) / self._coverage / self._coverage
        #: The variance that noise of one unit in each frame leaves in each state.
        self.variance = variance + np.where(wide.band.inside == 0, 1 / TINY, 0)
        self.wide_power = wide.band.ring_mean(np.abs(wide.scene) ** 2)

    def solve(self, data: Array) -> Array:
        """Each state's spectrum from its frames', by least squares."""
        return np.asarray(self._sums(self._inverse * data) / self._coverage)

    def noise_filter(self, power: Array, floor: Any) -> Array:
        """One Wiener filter for all the states, so that none differs from another by its filter."""
        power = np.maximum(power, floor * self.wide_power) + TINY
        return np.asarray(power / (power + self.variance.mean(axis=0)), np.float32)

    def images(self, spectra: Array, passed: Array, cutouts: Cutouts) -> CanvasImages:
        """Spectra from these cut-outs, through a filter, as images with a mean near zero."""
        band = self._wide.band
        noise = (
            2 * band.count * (passed * cutouts.noise[0] / band.size) ** 2 * np.minimum(self.variance, _MOST_VARIANCE)
        )
        images = band.image(spectra * (passed * self._wide.transfer.ramp * cutouts.unit))
        by_ring = _interpolated(np.bincount(band.ring, band.count * passed), np.bincount(band.ring, band.count))
        return CanvasImages(
            images=images,
            noise=np.array([np.bincount(band.ring, each) for each in noise]),
            passed=np.tile(by_ring, (len(images), 1)),
        )

    def trace_errors(self, passed: Array) -> CanvasImages:
        """Each trace less the wide band, through a filter."""
        wide = self._wide
        return self.images(self.solve(wide.data[self._images]) - wide.scene, passed, wide.cutouts)

    def of_state(self) -> Array:
        """For each frame, the number of its state."""
        return np.repeat(np.arange(len(self._starts) - 1), np.diff(self._starts))

    def _sums(self, values: Array) -> Array:
        return np.array([values[start:stop].sum(axis=0) for start, stop in pairwise(self._starts)])


def _solve_tuning(
    wide: PatchModel, states: StateFrames, tuning: range, method: Method, fit: PatchFit
) -> tuple[CanvasImages, CanvasImages]:
    """The states of one tuning, and their traces' errors."""
    members = [states.members[number] for number in tuning]
    band = wide.band
    own = _Instants(wide, [states.exposures.instants[frames] for frames in members])
    cutouts = canvas_cutouts(states.exposures, method, fit, np.concatenate(members))
    data = np.empty_like(own.otfs)
    level_ratio = np.clip(cutouts.level / (wide.cutouts.level or 1), 0, _MOST_LEVEL_RATIO)
    floor = (WEIGHTS.least_state_contrast * wide.cutouts.unit / cutouts.unit * level_ratio) ** 2

    def solved() -> tuple[Array, Array]:
        spectra = own.solve(data)
        variance = own.variance.mean(axis=0)
        typical = band.ring_mean(np.minimum(variance, _MOST_VARIANCE))
        trust = 1 / (variance + typical + own.wide_power * floor) ** 2 + _LEAST_TRUST
        power = band.ring_mean((np.mean(np.abs(spectra) ** 2, axis=0) - variance) * band.inside, trust)
        return spectra, own.noise_filter(band.falling(power, typical), floor)

    load_spectra(cutouts, band, own.halos, data)
    spectra, passed = solved()
    expected = own.otfs * (spectra * passed)[own.of_state()]
    load_spectra(cutouts, band, own.halos, data, otfs=expected, scene=np.ones(len(passed), np.complex64))
    spectra, passed = solved()
    found = own.images(spectra, passed, cutouts)
    return found._replace(images=found.images + cutouts.level), own.trace_errors(passed)


def _solve_alone(
    wide: PatchModel, states: StateFrames, frames: Array, method: Method, fit: PatchFit
) -> tuple[CanvasImages, CanvasImages]:
    """At another wavelength the transfer functions differ, but not the warp, which is what the trace then shows."""
    model = solve_object(states.exposures, method, fit, frames)
    own = _Instants(wide, [states.exposures.instants[frames]])
    return images_of(model, wide.band), own.trace_errors(own.noise_filter(own.wide_power, 1))
