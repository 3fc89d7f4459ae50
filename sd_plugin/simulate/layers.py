"""Exposures of real length through frozen layers that blow past, behind adaptive optics that lags."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import scipy.fft
from scipy.interpolate import make_interp_spline
from scipy.ndimage import map_coordinates

from sd_plugin.optics.imaging import ARCSEC, point_spread
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.pupil import Pupil, soft_edge_gain
from sd_plugin.optics.sky import Layer, Screen, Sky, moments
from sd_plugin.simulate.atmosphere import Atmosphere, View
from sd_plugin.support.arrays import Array

_PSF_SAMPLES = 64  # across the pupil, where each direction has a PSF of its own
_NODE = 10  # λ/D between those directions
_EXTENT = 12  # apertures along the side of a layer, which repeats beyond that
_FADE = 12  # pixels to each side of a tile's edge
_MOST_MOMENTS = 8  # in an exposure


def expose_through_layers(
    air: Atmosphere,
    views: Sequence[View],
    variance_scales: Array,
    rng: np.random.Generator,
    *,
    diameter: float,
    pixel: float,
    cadence: float,
    exposure: float,
) -> Iterator[tuple[list[Array], Array]]:
    """As `atmosphere.expose`. The coefficients are the mean over the exposure, in the middle of the field.

    The diameter is in metres, the pixel in arcsec, and the cadence and exposure in seconds.
    """
    size = len(views[0].scene)
    cutoff = views[0].cutoff
    side = min(2 * scipy.fft.next_fast_len(int(_PSF_SAMPLES / cutoff / 2), real=True), size) if air.high else size
    pupil = Pupil(side * cutoff, air.obscuration)
    count = max(air.ao_modes, 36)
    speed = air.wind / diameter
    high = [Layer(air.high / len(air.distances), far / diameter, speed * (1 + far / 8e3)) for far in air.distances]
    layers = [Layer(1 - air.high, 0, speed), *high]
    screen = partial(Screen, pupil, _EXTENT, rng)
    sky = Sky(pupil, layers, 1 - air.residuals(count), rng, screen=screen, sensor_field=air.sensor_field * ARCSEC)
    basis = kl_basis(count, air.obscuration)
    tilt_shapes = basis.sample(pupil.width)[:2]
    edge = np.float32(1 / soft_edge_gain(pupil.width))

    step = round(_NODE / cutoff)
    reach = (size // 2 - 1) // step if air.high else 0
    nodes = step * np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    for instant, variance_scale in enumerate(variance_scales):
        times = instant * cadence + exposure * moments(speed * exposure, variance_scale, _MOST_MOMENTS)
        phases = np.sqrt(variance_scale, dtype=np.float32) * sky.phases(times, pixel * ARCSEC * nodes, air.ao_lag)
        mean = sky.coefficients(phases.mean(axis=0))
        # Blending two PSFs that lie apart would blur. So where the directions' tilts differ, they move the scene.
        tilts = mean[:, :2] - mean[len(nodes) // 2, :2]
        phases = phases - np.tensordot(tilts, tilt_shapes, 1)
        moves = tilts[:, ::-1] / basis.tilt_per_pixel(cutoff)
        frames = []
        for view in (view for view in views if view.sees(instant)):
            psfs = sum(point_spread(*view.phase(phase, pupil, side), side) for phase in phases)
            otfs = scipy.fft.rfft2(psfs) * (edge / len(times))
            frames.append(_blurred(_warped(view.scene_at(instant), moves, step), otfs, nodes + size // 2, step))
        yield frames, mean[len(nodes) // 2]


def _warped(scene: Array, moves: Array, step: int) -> Array:
    """The scene, moved by so many rows and columns at each point of a square grid about its middle."""
    count = math.isqrt(len(moves))
    if count == 1:
        return scene
    size = len(scene)
    nodes = size // 2 + step * (np.arange(count) - count // 2)
    spread = make_interp_spline(nodes, np.eye(count), min(count - 1, 3))(np.clip(np.arange(size), nodes[0], nodes[-1]))
    where = np.mgrid[:size, :size] - spread @ moves.T.reshape(2, count, count) @ spread.T
    return np.asarray(map_coordinates(scene, where, order=4, mode="grid-wrap"))


def _blurred(scene: Array, otfs: Array, nodes: Array, step: int) -> Array:
    """The scene with the light around each node spread by that node's PSF."""
    level = scene.mean()
    side = otfs.shape[1]
    detail = (scene - level).astype(np.float32)
    if len(nodes) == 1 and side == len(scene):
        return np.asarray(level + scipy.fft.irfft2(scipy.fft.rfft2(detail) * otfs[0], scene.shape))
    tent = np.maximum(1 - np.abs(np.arange(side, dtype=np.float32) - side // 2) / step, 0)
    padded = np.pad(detail, side // 2, "wrap")
    # A tile's halo wraps round. Its edge fades into its own repetition, which keeps the light and leaves no seam.
    rise = np.sin(np.pi / 2 * np.clip((np.arange(side + 2 * _FADE, dtype=np.float32) + 0.5) / (2 * _FADE), 0, 1)) ** 2
    fade = np.outer(*[np.minimum(rise, rise[::-1])] * 2)
    frame = np.zeros((len(padded) + 2 * _FADE,) * 2, np.float32)
    for (top, left), otf in zip(nodes, otfs, strict=True):
        piece = padded[top : top + side, left : left + side] * tent * tent[:, None]
        tile = np.pad(scipy.fft.irfft2(scipy.fft.rfft2(piece) * otf), _FADE, "wrap")
        frame[top : top + len(tile), left : left + len(tile)] += fade * tile
    margin = side // 2 + _FADE
    return np.asarray(level + frame[margin:-margin, margin:-margin])
