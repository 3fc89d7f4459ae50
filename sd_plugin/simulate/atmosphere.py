"""Short exposures of a scene through turbulence and adaptive optics."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import map_coordinates

from sd_plugin.optics.imaging import aberration_phase, radial_frequency, resample_phase, transfer_function
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.pupil import Pupil, soft_edge_gain
from sd_plugin.optics.tail import Tail
from sd_plugin.support.arrays import Array

_NODES_PER_DIRECTION = 3  # PSFs are blended between nodes, which is only right if neighbours are alike
_LEAST_MODES = 36  # drawn one by one; a phase screen supplies the rest


@dataclass(frozen=True)
class Atmosphere:
    """Kolmogorov turbulence behind adaptive optics.

    Attributes
    ----------
    ao_modes : int
        How many modes are corrected, tip and tilt included.
    ao_residual : float
        The fraction of their amplitude that is left: of the first mode, if `ao_last` is given.
    obscuration : float
        The central obscuration's diameter over the aperture's.
    motion : float
        Image motion in pixels, rms along each axis. It stands in for tip and tilt.
    warp : float
        Image distortion in pixels, rms along each axis.
    anisoplanatism : float
        The fraction of the wavefront's variance that is independent between directions.
    directions : int
        How many directions lie along a side of the scene, if there is anisoplanatism or warp.
    ao_last : float or None
        The fraction that is left of the last corrected mode. Those between follow a straight line.
    flicker : float
        The rms of log r0 over tenths of a second, which a log does not resolve.
    wind : float
        At the ground, in m/s. Unless it is zero, the turbulence is in `layers` that blow past, which then make the
        motion, warp and anisoplanatism. Otherwise each frame is an instant with a wavefront of its own.
    high : float
        The share of r0^(−5/3) that is in high layers, with wind.
    distances : tuple of float
        Of the high layers, in metres. They have equal shares, and the further the more wind.
    ao_lag : float
        By how many seconds the adaptive optics is late, with wind.
    sensor_field : float
        The side of its wavefront sensor's field in arcsec, with wind. It looks at the middle of the scene.
    """

    ao_modes: int
    ao_residual: float = 0.5
    obscuration: float = 0.0
    motion: float = 0.0
    warp: float = 0.0
    anisoplanatism: float = 0.0
    directions: int = 3
    ao_last: float | None = None
    flicker: float = 0.0
    wind: float = 0.0
    high: float = 0.0
    distances: tuple[float, ...] = (3e3, 10e3)
    ao_lag: float = 0.001
    sensor_field: float = 11.0

    def residuals(self, count: int) -> Array:
        """The fraction of each of the first `count` modes that the adaptive optics leaves."""
        left = np.linspace(self.ao_residual, self.ao_residual if self.ao_last is None else self.ao_last, self.ao_modes)
        return np.asarray(np.r_[left, np.ones(count)][:count])


@dataclass(frozen=True, eq=False)
class View:
    """What one camera sees.

    Attributes
    ----------
    scene : numpy.ndarray
        Square and periodic.
    cutoff : float
        The diffraction limit in cycles per pixel. The first camera's wavelength is the wavefronts'.
    aberration : tuple of float
        Zernike coefficients in rad rms, from tip on.
    frames : range or None
        The instants at which it is exposed, if not all.
    change : callable or None
        What is added to the scene at an instant, if it changes.
    """

    scene: Array
    cutoff: float
    aberration: tuple[float, ...] = ()
    frames: range | None = None
    change: Callable[[int], Array] | None = None

    def scene_at(self, instant: int) -> Array:
        """The scene as it is at this instant."""
        return self.scene if self.change is None else self.scene + self.change(instant)

    def sees(self, instant: int) -> bool:
        """Whether it is exposed at this instant."""
        return self.frames is None or instant in self.frames

    def phase(self, phase: Array, pupil: Pupil, size: int) -> tuple[Pupil, Array]:
        """The first camera's phase on its `pupil`, as this camera has it for an image of `size` pixels."""
        own = Pupil(size * self.cutoff, pupil.obscuration)
        if own != pupil:  # the same path, at its own wavelength
            phase = resample_phase(phase, pupil, own) * own.width / pupil.width
        return own, (phase + aberration_phase(own, self.aberration)).astype(np.float32)


def expose(
    atmosphere: Atmosphere, views: Sequence[View], variance_scales: Array, rng: np.random.Generator
) -> Iterator[tuple[list[Array], Array]]:
    """For each instant's (D/r0)^(5/3): a frame from each exposed camera, and the true low-order coefficients."""
    size = len(views[0].scene)
    basis = kl_basis(max(atmosphere.ao_modes, _LEAST_MODES), atmosphere.obscuration)
    pupil = Pupil(size * views[0].cutoff, atmosphere.obscuration)
    modes = basis.sample(pupil.width)
    tails = Tail(len(basis), pupil.obscuration).draw(pupil.width, rng)
    spread = np.sqrt(basis.variances) * atmosphere.residuals(len(basis))
    spread[:2] = 0
    nodes = atmosphere.directions * _NODES_PER_DIRECTION if atmosphere.anisoplanatism else 1
    shares = _tents(size, nodes)
    mixing = _tents(nodes, atmosphere.directions).reshape(-1, nodes**2).T
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    own, shared = np.sqrt([atmosphere.anisoplanatism, 1 - atmosphere.anisoplanatism])
    still = [scipy.fft.rfft2(shares * view.scene.astype(np.float32)) for view in views]

    def wavefront() -> tuple[Array, Array]:
        coefficients = spread * rng.standard_normal(len(basis))
        return coefficients, np.tensordot(coefficients.astype(np.float32), modes, 1) + next(tails)

    for instant, amplitude in enumerate(np.sqrt(variance_scales)):
        coefficients, common = wavefront()
        apart = np.tensordot(mixing, [wavefront()[1] for _ in mixing.T], 1) if own else np.zeros((1, 1, 1))
        phases = amplitude * (shared * common + own * apart)
        shift = atmosphere.motion * rng.standard_normal(2)
        ramp = np.exp(-2j * np.pi * (np.fft.fftfreq(size)[:, None] * shift[0] + np.fft.rfftfreq(size) * shift[1]))
        where = _distorted_grid(size, atmosphere, rng) if atmosphere.warp else None
        frames = [
            _frame(view, _scene_parts(view, instant, where, shares, still=parts), phases, pupil, ramp)
            for view, parts in zip(views, still, strict=True)
            if view.sees(instant)
        ]
        coefficients[:2] = shift[::-1] * basis.tilt_per_pixel(views[0].cutoff) / (amplitude * shared or 1)
        yield frames, amplitude * shared * coefficients


def _scene_parts(view: View, instant: int, where: Array | None, shares: Array, *, still: Array) -> Array:
    """The spectrum of each direction's share of the scene, warped to `where`. It is `still` if nothing changes."""
    if where is None and not view.change:
        return still
    seen = view.scene_at(instant).astype(np.float32)
    if where is not None:
        seen = map_coordinates(seen, where, order=5, mode="grid-wrap")
    return np.asarray(scipy.fft.rfft2(shares * seen))


def _frame(view: View, parts: Array, phases: Array, pupil: Pupil, ramp: Array) -> Array:
    """Each part of the scene through its own phase, and all moved by a phase `ramp`."""
    size = len(view.scene)
    otfs = (transfer_function(*view.phase(phase, pupil, size), size) for phase in phases)
    spectrum = np.asarray(sum(part * otf for part, otf in zip(parts, otfs, strict=True)))
    level = spectrum[0, 0]
    spectrum /= np.float32(soft_edge_gain(size * view.cutoff))
    spectrum[0, 0] = level
    return np.asarray(scipy.fft.irfft2(spectrum * ramp.astype(np.complex64), (size, size)))


def _tents(size: int, count: int) -> Array:
    """Tent functions on a periodic grid of `count` squared points, which sum to one everywhere."""
    place = np.arange(size) * count / size
    tents = np.array([np.interp(place, np.arange(count), row, period=count) for row in np.eye(count)])
    return np.asarray(np.einsum("iy,kx->ikyx", tents, tents).reshape(-1, size, size), dtype=np.float32)


def _distorted_grid(size: int, atmosphere: Atmosphere, rng: np.random.Generator) -> Array:
    frequency = radial_frequency((size, size)) * size
    smooth = np.exp(-((2 * frequency / atmosphere.directions) ** 2)) * (frequency > 0)
    offsets = scipy.fft.irfft2(scipy.fft.rfft2(rng.standard_normal((2, size, size))) * smooth, (size, size))
    return np.asarray(np.mgrid[:size, :size] + atmosphere.warp * offsets / offsets.std())
