"""Bursts through HCIPy's turbulence, so that the figures do not rest on the forward model that they test.

The skies differ from the package's prior on purpose. They have four layers and an outer scale, each layer has gusts
of its own, the mirror corrects Zernike polynomials with an efficiency that falls by radial order, and the static
aberration is in Zernike polynomials too.
"""

from dataclasses import dataclass

import astropy.units as u
import hcipy
import numpy as np
import scipy.fft
from astropy.io import fits
from astropy.nddata import NDData
from scipy import ndimage
from scipy.interpolate import RectBivariateSpline

from sd_plugin.simulate import scenes

ARCSEC = np.pi / 648000
LEVEL = 1000
MARGIN = 48  # pixels of the scene beyond the frames
SUPERSAMPLING = 6  # of the aperture's edge


@dataclass(frozen=True, kw_only=True)
class Observation:
    """Lengths are in metres, times in seconds, angles in arcsec, and aberrations in rad rms. r0 is at 500 nm."""

    diameter: float
    obscuration: float = 0.0
    wavelength: float
    pixel: float
    shape: tuple[int, int]
    frames: int
    exposure: float
    cadence: float
    noise: float
    defocus: float = 0.0  # waves peak to valley, of a second camera
    r0: float
    outer_scale: float
    layers: tuple[tuple[float, float, float], ...]  # share, distance and wind
    flicker: float
    orders: int  # radial orders that the mirror corrects
    gains: tuple[float, float]  # in the first and in the last
    lag: float
    sensor_field: float
    lock_point: tuple[float, float] = (0, 0)
    static: float
    scene: str = "granulation"
    seed: int

    @property
    def cutoff(self):
        return self.pixel * ARCSEC * self.diameter / self.wavelength

    @property
    def ao_modes(self):
        return (self.orders + 1) * (self.orders + 2) // 2 - 1

    @property
    def high(self):
        return sum(share for share, distance, _ in self.layers if distance > 500)

    def options(self, cubes):
        """What an observer would give `sd_plugin.restore`, with these frames."""
        header = fits.Header({"DATE-BEG": "2025-06-01T09:00:00", "CADENCE": self.cadence, "XPOSURE": self.exposure})
        focus, *further = (NDData(cube, meta=header.copy()) for cube in cubes)
        return {
            "frames": focus,
            "diameter": self.diameter * u.m,
            "obscuration": self.obscuration,
            "wavelength": self.wavelength * u.m,
            "pixel_scale": self.pixel * u.arcsec,
            "ao_modes": self.ao_modes,
            "r0": self.r0 * u.m,
        } | ({"defocused": further[0], "defocus": 1} if further else {})


class Telescope:
    """The pupil, on a grid whose PSFs are `side` pixels wide, and its Zernike polynomials from tip on."""

    def __init__(self, seen, side):
        self.step = seen.diameter / (side * seen.cutoff)
        self.count = 2 * int(np.ceil(seen.diameter / self.step / 2))
        grid = hcipy.make_pupil_grid(self.count, self.count * self.step)
        aperture = hcipy.make_obstructed_circular_aperture(seen.diameter, seen.obscuration)
        area = np.asarray(hcipy.evaluate_supersampled(aperture, grid, SUPERSAMPLING))
        self.lit = area >= 0.5  # a sharp edge, as a telescope has
        basis = hcipy.make_zernike_basis(max(seen.ao_modes, 20), seen.diameter, grid, 2, radial_cutoff=False)
        self.modes = np.asarray(basis.transformation_matrix, np.float32)[self.lit].T
        self.modes -= self.modes.mean(axis=1, keepdims=True)
        corrected = self.modes[: max(seen.ao_modes, 2)]
        self.sensor = np.linalg.solve(corrected @ corrected.T, corrected)
        places = np.array(np.divmod(np.flatnonzero(self.lit), self.count), np.float32)
        self.ramps = (places - places.mean(axis=1, keepdims=True)) * np.float32(2 * np.pi / side)


class Layer:
    """A frozen strip of turbulence at the burst's r0, as the pupil sees it in some directions."""

    def __init__(self, seen, telescope, number, directions):
        share, distance, wind = seen.layers[number]
        self._count, self._lit, self._turns = telescope.count, telescope.lit, number
        self._speed = wind / telescope.step
        turn = np.linalg.matrix_power([[0, 1], [-1, 0]], number)
        lever = distance * ARCSEC / telescope.step
        self._offsets = lever * (directions if distance else directions[:1]) @ turn.T
        self._lock = lever * np.array(seen.lock_point) @ turn.T
        box = lever * seen.sensor_field
        self._edge = int(max(np.abs(self._offsets).max(), np.abs(self._lock).max() + box)) + 3
        length = self._speed * (seen.frames * seen.cadence + seen.exposure + seen.lag)
        sides = [max(self._count + 2 * self._edge + extra, 3 * self._count) for extra in (int(length) + 2, 0)]
        sides = np.array([scipy.fft.next_fast_len(side) for side in sides])
        strength = share * hcipy.Cn_squared_from_fried_parameter(seen.r0, 500e-9)
        grid = hcipy.make_uniform_grid(sides, sides * telescope.step)
        air = hcipy.FiniteAtmosphericLayer(
            grid, strength, seen.outer_scale, oversampling=4, seed=10 * seen.seed + number
        )
        self._phase = np.asarray(air.phase_for(seen.wavelength).shaped, np.float32)
        self._sensed = ndimage.uniform_filter(self._phase, int(box) // 2 * 2 + 1)

    def phases(self, time):
        return np.array([self._cut(self._phase, offset, time) for offset in self._offsets])

    def sensed(self, time):
        return self._cut(self._sensed, self._lock, time)

    def _cut(self, phase, offset, time):
        top, left = np.rint(self._edge + offset + [0, self._speed * time]).astype(int)
        return np.rot90(phase[top : top + self._count, left : left + self._count], -self._turns).ravel()[self._lit]


def observe(seen):
    """The frames of each camera, and the scene as far as 0.9 of the diffraction limit."""
    rng = np.random.default_rng(seen.seed)
    # A PSF holds all but a few thousandths of the halo if it is twelve seeing discs wide.
    disc = seen.diameter / (seen.r0 * (seen.wavelength / 500e-9) ** 1.2) / seen.cutoff
    side = 2 * scipy.fft.next_fast_len(int(max(6 * disc, 36 / seen.cutoff)))
    size = 2 * scipy.fft.next_fast_len(max(max(seen.shape) + 2 * MARGIN, side) // 2)
    scene = getattr(scenes, seen.scene)(size, seen.pixel, rng).astype(np.float32)
    telescope = Telescope(seen, side)
    spacing = int(min(0.9 / seen.pixel, side / 6)) if seen.high else size
    nodes = (
        np.arange(-(size // 2 // spacing) - 1, size // 2 // spacing + 2) * spacing if seen.high else np.zeros(1, int)
    )
    directions = seen.pixel * np.reshape(np.meshgrid(nodes, nodes, indexing="ij"), (2, -1)).T
    layers = [Layer(seen, telescope, number, directions) for number in range(len(seen.layers))]

    static = rng.standard_normal(12) @ telescope.modes[2:14]
    static *= seen.static / static.std()
    cameras = [static, static + seen.defocus * np.pi / np.sqrt(3) * telescope.modes[2]][: 1 + bool(seen.defocus)]
    gusts = ndimage.gaussian_filter1d(rng.standard_normal((len(layers), seen.frames + 40)), 0.06 / seen.cadence)
    gusts = np.exp(5 / 3 * seen.flicker * gusts[:, : seen.frames] / gusts.std())
    gusts = np.sqrt(gusts / gusts.mean(axis=1, keepdims=True), dtype=np.float32)
    orders = [hcipy.noll_to_zernike(2 + index)[0] for index in range(len(telescope.sensor))]
    gains = np.interp(orders, [1, max(seen.orders, 2)], seen.gains).astype(np.float32) * (seen.orders > 0)
    sweep = seen.exposure * max(wind for *_, wind in seen.layers) / seen.r0
    moments = int(np.clip(np.ceil(1.5 * sweep), 1, 5))

    inner = np.s_[:, *(slice((size - own) // 2, (size + own) // 2) for own in seen.shape)]
    frames = []
    for number, amplitudes in enumerate(gusts.T):
        phases = []
        for time in seen.lag + number * seen.cadence + (np.arange(moments) + 0.5) / moments * seen.exposure:
            sensed = sum(each * layer.sensed(time - seen.lag) for each, layer in zip(amplitudes, layers, strict=True))
            mirror = (gains * (telescope.sensor @ sensed)) @ telescope.modes[: len(gains)]
            phases.append(
                sum(each * layer.phases(time) for each, layer in zip(amplitudes, layers, strict=True)) - mirror
            )
        frames.append(_frame(scene, np.array(phases), cameras, telescope, nodes, side)[inner])
    cubes = np.swapaxes(frames, 0, 1)
    cubes += seen.noise * np.sqrt(np.maximum(cubes, 0)) * rng.standard_normal(cubes.shape, np.float32)
    passed = np.hypot(np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size)) < 0.9 * seen.cutoff
    return LEVEL * cubes, LEVEL * scipy.fft.irfft2(scipy.fft.rfft2(scene) * passed, scene.shape)[inner[1:]]


def _frame(scene, phases, cameras, telescope, nodes, side):
    """Each direction's tilt moves the scene, and the rest of its phase spreads the light around its node."""
    size = len(scene)
    moves = phases.mean(axis=0) @ np.linalg.pinv(telescope.ramps)
    phases = phases - moves @ telescope.ramps
    pixels = np.arange(size) - size // 2
    if len(nodes) > 1:
        moves = [RectBivariateSpline(nodes, nodes, each.reshape(len(nodes), -1))(pixels, pixels) for each in moves.T]
    level = scene.mean()
    where = np.mgrid[:size, :size] - np.reshape(moves, (2, -1, 1 if len(nodes) == 1 else size))
    moved = ndimage.map_coordinates(scene - level, where, order=5, mode="grid-wrap")
    frames = np.zeros((len(cameras), size, size), np.float32)
    fields = np.zeros((len(cameras), len(phases), telescope.count**2), np.complex64)
    tent = np.interp(np.arange(side) - side // 2, np.array([-1, 0, 1]) * np.ptp(nodes[:2]), [0, 1, 0]).astype(
        np.float32
    )
    for place, own in zip(np.ndindex(len(nodes), len(nodes)), phases.swapaxes(0, 1), strict=True):
        total = own + np.array(cameras, np.float32)[:, None]
        fields[..., telescope.lit] = np.cos(total) + 1j * np.sin(total)
        focal = scipy.fft.fft(fields.reshape(*fields.shape[:2], telescope.count, -1), side)
        psfs = np.sum(np.abs(scipy.fft.fft(focal, side, axis=2)) ** 2, axis=1)
        otfs = scipy.fft.rfft2(psfs / psfs.sum(axis=(1, 2), keepdims=True))
        if len(nodes) == 1:
            return level + _everywhere(moved, otfs, side)
        tile = np.ix_(*((size // 2 + nodes[index] + np.arange(side) - side // 2) for index in place))
        inside = [(each >= 0) & (each < size) for each in tile]
        tile = tuple(each % size for each in tile)
        spread = scipy.fft.irfft2(scipy.fft.rfft2(moved[tile] * (inside[0] * inside[1] * tent * tent[:, None])) * otfs)
        for frame, each in zip(frames, spread, strict=True):
            frame[tile] += each
    return level + frames


def _everywhere(scene, otfs, side):
    """A periodic scene through one PSF for each camera."""
    psfs = np.zeros((len(otfs), *scene.shape), np.float32)
    around = np.fft.fftfreq(side, 1 / side).astype(int) % len(scene)
    for psf, own in zip(psfs, scipy.fft.irfft2(otfs), strict=True):
        psf[np.ix_(around, around)] = own
    return scipy.fft.irfft2(scipy.fft.rfft2(scene) * scipy.fft.rfft2(psfs), scene.shape)
