"""A first look at a burst, which needs no r0: how its frames move, and what they show of the seeing."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

from sd_plugin.field.cutouts import cut
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.model import FieldModel
from sd_plugin.field.noise import has_structure, measure_noise
from sd_plugin.motion.changing import Scene, scene_of
from sd_plugin.motion.coarse import REACH, CoarseFrames, Grid
from sd_plugin.motion.flow import Flow, find_flow
from sd_plugin.optics.turbulence import variance_scale
from sd_plugin.seeing.conditions import PRIOR, Setup
from sd_plugin.seeing.library import Library
from sd_plugin.seeing.measuring import RIM, Comparison
from sd_plugin.seeing.statistics import Bands, Statistics
from sd_plugin.support.arrays import Array, threads
from sd_plugin.support.workers import Workers

_FEWEST_FRAMES = 4  # that show anything of the seeing
_MOST_FRAMES = 64, 16  # of a simulated burst, and of one that nothing is compared with. More would gain little
_LEAST_WARP = 0.03  # λ/D rms. Less takes under 1 % from the amplitudes at half of the diffraction limit
_REACHES = REACH, 0.3, 0.2, 0.13  # of the core's band, from which the noise chooses
_LEAST_SIGNAL = 15.0  # the mean frame's power over its noise's, at three quarters of the reach
_SAMPLES = 32, 48, 64, 96  # across the simulated pupil
_NOISE_SIDE = 256  # pixels
_STAR = 6.0  # λ/D: a lit area with a smaller radius is a point


@dataclass(frozen=True, eq=False, kw_only=True)
class Look:
    """What it has found.

    Attributes
    ----------
    scene : Scene
        What the frames show.
    flow : Flow
        Their motion. Where they are not `warped`, it is the same all over the field.
    warped : bool
        Whether parts of the field move against each other.
    is_isoplanatic : bool
        Whether the frames show that they do not, so that there are no high layers.
    noise : float
        The focused camera's, rms in a pixel of the disc.
    cadence : float or None
        The usual time from one frame to the next, in seconds.
    bands : Bands
        Those in which the frames stand out from their noise.
    statistics : Statistics
        What they show there.
    unrest : tuple or None
        A grid, and `Comparison.unrest` on it.
    blindness : str
        Why the frames show nothing of the seeing, if that is so.
    """

    scene: Scene
    flow: Flow
    warped: bool = False
    is_isoplanatic: bool = False
    noise: float
    cadence: float | None
    bands: Bands
    statistics: Statistics
    unrest: tuple[Grid, Array] | None = None
    blindness: str = ""

    def library(self, wide: Exposures, model: FieldModel) -> Library:
        """The simulated skies that the burst is compared with. Its setup is rounded, so that a night shares them."""
        resolution = model.pixel / wide.cutoff
        side = max(math.sqrt(self.scene.lit.sum()) * wide.cutoff - 2 * RIM, 2 * RIM) * resolution
        setup = Setup(
            diameter=_rounded(model.diameter, 1.1),
            obscuration=round(model.basis.obscuration, 3),
            resolution=0 if self.is_isoplanatic else _rounded(resolution, 1.1),
            field=0 if self.is_isoplanatic else _rounded(side, 1.1),
            frames=round(_rounded(min(len(wide.instants), _MOST_FRAMES[bool(self.blindness)]), 2**0.5)),
            exposure=_rounded(wide.exposure, 1.15) if wide.exposure else None,
            cadence=self.cadence and _rounded(self.cadence, 1.15),
            is_warped=not self.is_isoplanatic,
            ao_modes=model.ao_modes,
            efficiency=model.efficiency,
            static=tuple(wide.aberrations[0].round(3).tolist()) if wide.static_known else None,
        )
        return Library(setup, self.bands, _pupil_samples(wide, model))


def look_at(wide: Exposures, model: FieldModel, workers: Workers) -> Look:
    """Look at the focused frames."""
    with threads(workers.count), threadpool_limits(1):
        return _look_at(wide, model)


def _look_at(wide: Exposures, model: FieldModel) -> Look:
    cube, cutoff = wide.cubes[0], wide.cutoff
    scene = scene_of(wide)
    calm = wide.seen & ~scene.changing
    depth = 4 * ndimage.distance_transform_edt(np.pad((scene.lit & calm)[::4, ::4], 1))[1:-1, 1:-1]
    sample = _sample(cube, depth)
    samples = _pupil_samples(wide, model)
    bands = _bands(REACH, samples)
    look = Look(
        scene=scene,
        flow=Flow.of_shifts(wide.shape, cutoff, scene.shifts),
        noise=measure_noise(sample, cutoff, leak=wide.leak),
        cadence=_cadence(wide),
        bands=bands,
        statistics=Statistics(*np.full((2, len(bands.rings)), np.nan)),
        blindness="they show too little structure above their noise",
    )
    if len(cube) < _FEWEST_FRAMES:
        look = replace(look, blindness=f"they are fewer than {_FEWEST_FRAMES}")
    if len(cube) == 1 or not has_structure(sample, look.noise):
        return look

    frames = CoarseFrames.of(cube, cutoff)
    flow, warp = find_flow(frames, scene.shifts, calm, model.pixel / cutoff)
    is_star = depth.max() * cutoff < _STAR
    warped = warp * cutoff > _LEAST_WARP and not is_star
    look = replace(look, warped=warped, flow=flow if warped else Flow.of_shifts(wide.shape, cutoff, flow.shifts))
    if len(cube) < _FEWEST_FRAMES:
        return look

    comparison = Comparison(frames, look.flow, calm if is_star else calm & scene.lit, look.noise)
    clear = (_bands(reach, samples) for reach in _REACHES if reach * cutoff <= 0.5)
    clear = (each for each in clear if comparison.signal_to_noise(0.75 * each.core_reach) > _LEAST_SIGNAL)
    if (best := next(clear, None)) is None:
        return look
    statistics = comparison.statistics(best, _follows(wide))
    # A star has no second place to be compared with.
    statistics.values[[is_star and ring.kind != "ratio" for ring in best.rings]] = np.nan
    unrest = comparison.unrest(best.core) if warped else None
    return replace(
        look, bands=best, statistics=statistics, unrest=unrest, is_isoplanatic=not (warped or is_star), blindness=""
    )


def _sample(cube: Array, depth: Array) -> Array:
    """A few frames around the place that lies deepest in the steady disc. `depth` has every fourth pixel."""
    side = min(_NOISE_SIDE, *cube.shape[1:])
    middle = 4 * np.array(np.unravel_index(depth.argmax(), depth.shape))
    side = min(side, 2 * int(depth.max())) if depth.max() >= 24 else side
    top, left = np.clip(middle - side // 2, 0, np.subtract(cube.shape[1:], side))
    return np.array([cut(cube[number], top, left, side) for number in range(0, len(cube), -(-len(cube) // 4))])


def _pupil_samples(wide: Exposures, model: FieldModel) -> int:
    """They are also the PSF's field in λ/D, which has to reach beyond the mirror's modes and the seeing disc."""
    wavelength = model.pixel / wide.cutoff * model.diameter
    seeing_disc = float(variance_scale(np.array(PRIOR.r0.usual), model.diameter, wavelength)) ** (3 / 5)
    needed = 2 * max(math.sqrt(model.ao_modes), seeing_disc)
    return next((each for each in _SAMPLES if each >= needed), _SAMPLES[-1])


def _bands(reach: float, samples: int) -> Bands:
    """The halo's band resolves the PSF out to the edge of its simulated field."""
    widest = _SAMPLES[0] / samples
    return Bands(min(reach, REACH * widest), 0.2 * widest)


def _cadence(wide: Exposures) -> float | None:
    steps = np.diff([] if wide.times is None else wide.times)
    return float(np.percentile(steps[steps > 0], 25)) if np.any(steps > 0) else None


def _follows(wide: Exposures) -> Array:
    cadence = _cadence(wide)
    if wide.times is None or cadence is None:
        return np.ones(len(wide.instants) - 1, bool)
    return np.asarray(np.abs(np.diff(wide.times) / cadence - 1) < 0.25)


def _rounded(value: float, factor: float) -> float:
    return float(factor ** round(math.log(value, factor)))
