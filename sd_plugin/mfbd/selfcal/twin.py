"""A twin: a simulated burst that resembles an observed one, and whose truth is known."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.fft

from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd.fourier import kernels
from sd_plugin.mfbd.fourier.band import Band
from sd_plugin.mfbd.fourier.transfer import Transfer, transfer_for
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.canvas import canvas_size
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.selfcal.conditions import HIGH_LAYERS, USUAL_WIND, Conditions
from sd_plugin.optics.pupil import soft_edge_gain
from sd_plugin.optics.sky import Layer, Sky, moments
from sd_plugin.support.arrays import Array, fast_size

_LEAST_SAMPLES = 56  # across the simulated pupil
_EDGE_SAMPLES = 100  # its soft edge is made to act like that of a pupil of this many, which costs under 0.7 %
# A fit follows the speckle of a strong tail, and the fewer the frames the more. With a weak one, few will do.
_MOST_PAIRS = 40
_MOST_FRAMES = 50
_MOST_IN_POOR_SEEING = 200
_POOR_SEEING = 0.5  # rad² in the tail
_OVERSAMPLING = 6  # of the scene, so that linear interpolation blurs it by under 1 %
_TRUE_GUSTS = 0.8  # of the fitted ones at the most: they also take up each frame's smear, which a twin has too
_MOST_MOMENTS = 4  # in an exposure
_SCREEN = 8  # apertures along a layer's side, and frames that are cut along it
_CUTS = 4  # apertures along a layer's side, and frames that are cut along it
_NODES = np.array([-0.35, 0, 0.35])  # of a patch, along each side: the directions that get a PSF of their own
_NEIGHBOUR = 0.7  # of a patch: how far a second view is from the first
#: In focus alone a static aberration hardly shows. This much is assumed, in rad rms over these modes.
USUAL_STATIC = 0.25
STATIC_MODES = slice(2, 14)


def scene_size(method: Method, cutoff: float) -> int:
    """The side in pixels of the scene that a twin needs."""
    samples = max(_LEAST_SAMPLES, 3 * np.sqrt(len(method.basis) + len(method.tail.efficiency)))
    return fast_size(max(canvas_size(method) + 16, samples / cutoff))


@dataclass(frozen=True, eq=False)
class Twin:
    """What a simulated burst copies from the observed one.

    Attributes
    ----------
    like : Exposures
        The observed burst without its pixels, with fewer frames if it has many.
    variance_scales : numpy.ndarray
        Each frame's true (D/r0)^(5/3).
    scenes : sequence of numpy.ndarray
        One or two neighbouring squares of `scene_size` pixels, taken as periodic.
    noise : numpy.ndarray
        Each channel's, rms.
    aberrations : numpy.ndarray
        Each channel's true ones, as in `Exposures`.
    conditions : Conditions
        The sky.
    residuals : numpy.ndarray
        The fraction of each mode's amplitude that the adaptive optics leaves.
    anisoplanatic : bool
        As in `PatchFit`.
    """

    like: Exposures
    variance_scales: Array
    scenes: Sequence[Array]
    noise: Array
    aberrations: Array
    conditions: Conditions
    residuals: Array
    anisoplanatic: bool

    @classmethod
    def of(
        cls,
        exposures: Exposures,
        method: Method,
        fit: PatchFit,
        scenes: Sequence[Array],
        conditions: Conditions,
        residuals: Array,
    ) -> Self:
        """The twin of the patch `fit`."""
        total = len(exposures.variance_scales)
        poor = method.tail.variance * np.mean(exposures.variance_scales) > _POOR_SEEING
        frames = min(total, _MOST_IN_POOR_SEEING if poor else _MOST_PAIRS if exposures.has_diversity else _MOST_FRAMES)
        # Part of the fitted gusts is chance in the tail, which a twin has by itself.
        real = 1 - method.tail.chance**2 / (np.var(conditions.gusts / exposures.variance_scales) + 1e-9)
        true = np.maximum(
            exposures.variance_scales + min(np.sqrt(max(real, 0)), _TRUE_GUSTS) * conditions.gusts,
            0.3 * exposures.variance_scales,
        )
        some = np.argsort(true)[((np.arange(frames) + 0.5) * total / frames).astype(int)]
        like = replace(
            exposures,
            cubes=(),
            variance_scales=exposures.variance_scales[some],
            instants=np.arange(frames),
            bounds=(),
            opacities=(),
            times=None,
        )
        noise = Cutouts(exposures, fit.offsets + fit.corner, method.patch, 1).noise
        true = true[some] * like.variance_scales.mean() / true[some].mean()
        return cls(like, true, scenes, noise, fit.aberrations, conditions, residuals, fit.anisoplanatic)

    def observe(self, method: Method, number: int) -> Iterator[tuple[Exposures, Array]]:
        """The `number`-th random burst of each scene's middle, as wide as a canvas, and its true coefficients."""
        rng = np.random.default_rng([method.seed, 3, number])
        side = canvas_size(method)
        size = len(self.scenes[0])
        frames = len(self.variance_scales)
        channels = len(self.aberrations)
        band = Band(size, self.like.cutoff, 1.0)
        transfer = transfer_for(method.basis, band, channels, band.width)
        edge = np.where(band.frequency > 0, soft_edge_gain(_EDGE_SAMPLES) / soft_edge_gain(transfer.pupil.width), 1)
        factor = (edge * band.inside / transfer.ramp).astype(np.complex64)
        nodes = method.patch * _NODES if self.conditions.high else np.zeros(1)
        tents = np.array([np.interp(np.arange(side) - (side - 1) / 2, nodes, row) for row in np.eye(len(nodes))], "f4")
        shares = np.einsum("iy,kx->ikyx", tents, tents).reshape(-1, side, side)
        grid = np.reshape(np.meshgrid(nodes, nodes, indexing="ij"), (2, -1)).T
        # Without high layers, neighbours see the same wavefronts.
        views = range(len(self.scenes) if self.conditions.high else 1)
        directions = method.pixel * np.concatenate(
            [grid + np.r_[0, _NEIGHBOUR * method.patch * view] for view in views]
        )

        cubes = rng.standard_normal((len(self.scenes), channels, frames, side, side), dtype=np.float32)
        cubes *= self.noise.astype(np.float32)[:, None, None, None]
        true = np.empty((len(views), frames, len(method.basis)))
        middle = slice((size - side) // 2, (size + side) // 2)
        spectra = np.zeros((len(shares), channels, size, size // 2 + 1), np.complex64)
        seen = zip(*(self._strained(scene, rng) for scene in self.scenes), strict=True)
        for j, (otfs, modes) in enumerate(self._transfers(method, transfer, directions, rng)):
            otfs = otfs.reshape(len(views), -1, *otfs.shape[1:])
            true[:, j] = modes.reshape(len(views), len(grid), -1).mean(axis=1)
            for view, spectrum in enumerate(next(seen)):
                spectra[..., *band.axes] = otfs[view % len(views)] * (factor * spectrum[*band.axes])
                cubes[view, :, j] += np.einsum("nyx,ncyx->cyx", shares, scipy.fft.irfft2(spectra)[..., middle, middle])
        return ((replace(self.like, cubes=tuple(own)), true[view % len(views)]) for view, own in enumerate(cubes))

    def _transfers(
        self, method: Method, transfer: Transfer, directions: Array, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """For each frame and direction: an exposure's transfer functions without its mean tilt, and its modes."""
        count = len(method.basis)
        air = self.conditions
        exposure = self.like.exposure
        speed = (USUAL_WIND if air.wind is None else air.wind) / method.diameter
        high = [Layer(air.high / len(HIGH_LAYERS), far / method.diameter, fast * speed) for far, fast in HIGH_LAYERS]
        times = exposure * moments(speed * exposure, self.variance_scales.mean(), _MOST_MOMENTS)
        static = air.static.copy()
        if not self.like.has_diversity:
            signs = rng.choice([-1, 1], STATIC_MODES.stop - STATIC_MODES.start)
            static[STATIC_MODES] = (signs * USUAL_STATIC / np.linalg.norm(signs))[: count - STATIC_MODES.start]
        transfer.aberrate(self.aberrations)
        for j, variance_scale in enumerate(self.variance_scales):
            if j % _CUTS**2 == 0:
                sky = Sky(transfer.pupil, [Layer(1 - air.high, 0, speed), *high], 1 - self.residuals, rng, _SCREEN)
            phases = sky.phases(times, directions, place=np.array(divmod(j, _CUTS)) / _CUTS) * np.sqrt(
                variance_scale, dtype="f4"
            )
            mean = sky.coefficients(phases.mean(axis=0))[:, :count]
            added = np.c_[-mean[:, :2], np.tile(static[2:], (len(directions), 1))]
            otfs = transfer.otfs(np.tile(added, (len(times), 1)), phases.reshape(-1, *phases.shape[2:]))
            yield otfs.reshape(len(times), -1, *otfs.shape[1:]).mean(axis=0), mean + added

    def _strained(self, scene: Array, rng: np.random.Generator) -> Iterator[Array]:
        """The scene's spectrum in each frame, stretched and sheared about its middle."""
        size = len(scene)
        frames = len(self.like.variance_scales)
        spectrum = scipy.fft.rfft2(scene.astype(np.float32))
        if self.conditions.strain * size < 0.3:  # pixels from edge to edge
            yield from [spectrum] * frames
            return
        half = size // 2
        wide = size * _OVERSAMPLING
        padded = np.zeros((wide, half), np.complex64)
        padded[:half] = spectrum[:half, :half]
        padded[-half:] = spectrum[half:, :half]
        fine = np.pad(scipy.fft.irfft2(padded * _OVERSAMPLING**2, (wide, wide)), (0, 1), mode="wrap")
        strains = self.conditions.strain * rng.standard_normal((frames, 2, 2))
        for strain in strains - strains.mean(axis=0):
            yield scipy.fft.rfft2(kernels.affine(fine, _OVERSAMPLING * (np.eye(2) + strain), size))
