"""A twin: a simulated burst that resembles an observed one, and whose truth is known."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.exposures import Exposures
from sd_plugin.fourier.band import Band
from sd_plugin.fourier.transfer import Transfer, transfer_for
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.selfcal.conditions import Conditions
from sd_plugin.mfbd.selfcal.warp import warped_spectra
from sd_plugin.mfbd.settings.twins import TWINS
from sd_plugin.optics.pupil import soft_edge_gain
from sd_plugin.optics.sky import Sky, moments
from sd_plugin.seeing.settings import AO
from sd_plugin.seeing.usual_sky import ao_lag, high_layers, sky_layers
from sd_plugin.support.arrays import Array, fast_size
from sd_plugin.support.guards import NEGLIGIBLE


def scene_size(method: Method, cutoff: float) -> int:
    """The side in pixels of the scene that a twin needs."""
    samples = max(
        TWINS.least_samples, TWINS.samples_per_root_mode * np.sqrt(len(method.basis) + len(method.tail.efficiency))
    )
    return fast_size(max(method.canvas + TWINS.scene_excess, samples / cutoff))


@dataclass(frozen=True, eq=False, kw_only=True)
class Twin:
    """What a simulated burst copies from the observed one.

    Attributes
    ----------
    like : Exposures
        The observed burst without its pixels, with fewer frames if it has many.
    variance_scales : numpy.ndarray
        Each frame's true (D/r0)^(5/3).
    scenes : sequence of numpy.ndarray
        Squares of `scene_size` pixels, taken as periodic.
    places : numpy.ndarray
        The row and column of each one's middle, from where the adaptive optics looks.
    pilots : int
        How many of the first scenes the shared wavefronts are fitted to.
    noise : numpy.ndarray
        Each channel's, rms.
    aberrations : numpy.ndarray
        Each channel's true ones, as in `Exposures`.
    conditions : Conditions
        The sky.
    residuals : numpy.ndarray
        The fraction of each mode's amplitude that the adaptive optics leaves.
    """

    like: Exposures
    variance_scales: Array
    scenes: Sequence[Array]
    places: Array
    pilots: int
    noise: Array
    aberrations: Array
    conditions: Conditions
    residuals: Array

    @classmethod
    def of(
        cls,
        exposures: Exposures,
        method: Method,
        fit: PatchFit,
        *,
        scenes: Sequence[Array],
        places: Array,
        pilots: int,
        conditions: Conditions,
        residuals: Array,
    ) -> Self:
        """The twin of the patch `fit`."""
        total = len(exposures.variance_scales)
        frames = min(total, _most_frames(exposures, method))
        true = _true_variance_scales(exposures, method, conditions.gusts)
        some = np.argsort(true)[((np.arange(frames) + 0.5) * total / frames).astype(int)]  # evenly from good to poor
        like = replace(
            exposures,
            cubes=(),
            variance_scales=exposures.variance_scales[some],
            instants=np.arange(frames),
            bounds=(),
            opacities=(),
            times=None,
        )
        return cls(
            like=like,
            variance_scales=true[some] * like.variance_scales.mean() / true[some].mean(),
            scenes=scenes,
            places=places,
            pilots=pilots,
            noise=Cutouts(exposures, fit.offsets + fit.corner, method.patch, fall=1).noise,
            aberrations=fit.aberrations,
            conditions=conditions,
            residuals=residuals,
        )

    def observe(self, method: Method, number: int) -> Iterator[tuple[Exposures, Array]]:
        """The `number`-th random burst of each scene's middle, as wide as a canvas, and its true coefficients."""
        rng = np.random.default_rng([method.seed, 3, number])
        side = method.canvas
        size = len(self.scenes[0])
        frames = len(self.variance_scales)
        channels = len(self.aberrations)
        band = Band(size, self.like.cutoff, limit=1.0)
        transfer = transfer_for(method.basis, band, channels, band.width)
        factor = _otf_correction(transfer)
        if self.conditions.high:
            nodes = method.patch * np.array(TWINS.directions)
            views = len(self.scenes)
        else:  # all directions see the same wavefronts, and so do neighbours
            nodes = np.zeros(1)
            views = 1
        shares = _node_shares(nodes, side)

        cubes = self._white_noise((len(self.scenes), channels, frames, side, side), rng)
        true = np.empty((views, frames, len(method.basis)))
        middle = slice((size - side) // 2, (size + side) // 2)
        high = high_layers(self.like, method, self.conditions.wind)
        strain = self.conditions.strain
        warped = [warped_spectra(scene, band, frames, layers=high, strain=strain, rng=rng) for scene in self.scenes]
        seen = zip(*warped, strict=True)
        directions = _directions(method, nodes, self.places[:views])
        for j, (otfs, modes) in enumerate(self._transfers(method, transfer, directions, rng)):
            otfs = otfs.reshape(views, -1, *otfs.shape[1:])
            true[:, j] = modes.reshape(views, len(shares), -1).mean(axis=1)
            for view, spectrum in enumerate(next(seen)):
                images = band.image(otfs[view % views] * (factor * spectrum))
                cubes[view, :, j] += np.einsum("nyx,ncyx->cyx", shares, images[..., middle, middle])
        return ((replace(self.like, cubes=tuple(own)), true[view % views]) for view, own in enumerate(cubes))

    def _white_noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """It is uniform, which is four times as quick to draw. Its spectrum, all that a fit sees, is Gaussian."""
        noise = rng.random(shape, dtype=np.float32)
        noise -= 0.5
        noise *= (np.sqrt(12) * self.noise).astype(np.float32)[:, None, None, None]
        return noise

    def _transfers(
        self, method: Method, transfer: Transfer, directions: Array, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array]]:
        """For each frame and direction: an exposure's transfer functions without its mean tilt, and its modes."""
        count = len(method.basis)
        exposure = self.like.exposure
        layers = sky_layers(self.conditions.wind, self.conditions.high, method.diameter)
        times = exposure * moments(layers[0].speed * exposure, self.variance_scales.mean(), TWINS.most_moments)
        static = self._static(rng)
        cuts = TWINS.cuts_per_side
        transfer.aberrate(self.aberrations)
        for j, variance_scale in enumerate(self.variance_scales):
            if j % cuts**2 == 0:
                sky = Sky(transfer.pupil, layers, gains=1 - self.residuals, rng=rng, extent=TWINS.screen_side)
            place = np.array(divmod(j, cuts)) / cuts
            phases = sky.phases(times, directions, ao_lag(self.like), place) * np.sqrt(variance_scale, dtype=np.float32)
            mean = sky.coefficients(phases.mean(axis=0))[:, :count]
            added = np.c_[-mean[:, :2], np.tile(static[2:], (len(directions), 1))]
            otfs = transfer.otfs(np.tile(added, (len(times), 1)), phases.reshape(-1, *phases.shape[2:]))
            yield otfs.reshape(len(times), -1, *otfs.shape[1:]).mean(axis=0), mean + added

    def _static(self, rng: np.random.Generator) -> Array:
        """The measured static aberration; in focus alone, with the assumed one in its low modes."""
        static = self.conditions.static / AO.static_found
        if self.like.hides_static:
            modes = TWINS.static_modes
            signs = rng.choice([-1, 1], len(modes))
            assumed = signs * TWINS.usual_static / np.linalg.norm(signs)
            static[modes.start : modes.stop] = assumed[: len(static) - modes.start]
        return static


def _most_frames(exposures: Exposures, method: Method) -> int:
    if method.tail.variance * np.mean(exposures.variance_scales) > TWINS.poor_seeing:
        return TWINS.most_frames_in_poor_seeing
    return TWINS.most_pairs if exposures.has_diversity else TWINS.most_frames


def _true_variance_scales(exposures: Exposures, method: Method, gusts: Array) -> Array:
    """Each frame's (D/r0)^(5/3) with its gust, less what is chance in the tail, which a twin has by itself."""
    stated = exposures.variance_scales
    real_variance = 1 - method.tail.chance**2 / (np.var(gusts / stated) + NEGLIGIBLE)
    real = np.sqrt(max(real_variance, 0)) / (
        TWINS.found_gusts if exposures.has_diversity else TWINS.found_gusts_in_focus
    )
    return np.asarray(np.maximum(stated + real * gusts, TWINS.calmest * stated))


def _otf_correction(transfer: Transfer) -> Array:
    """The factor that takes the ramp out of a transfer's functions, and gives them a finer pupil's edge."""
    band = transfer.band
    edge = np.where(band.frequency > 0, soft_edge_gain(TWINS.edge_samples) / soft_edge_gain(transfer.pupil.width), 1)
    return np.asarray(edge * band.inside / transfer.ramp, np.complex64)


def _node_shares(nodes: Array, side: int) -> Array:
    """For each point of the square grid on these `nodes`, its PSF's bilinear share in each pixel of a canvas."""
    pixels = np.arange(side) - (side - 1) / 2
    tents = np.array([np.interp(pixels, nodes, row) for row in np.eye(len(nodes))], np.float32)
    return np.asarray(np.einsum("iy,kx->ikyx", tents, tents).reshape(-1, side, side))


def _directions(method: Method, nodes: Array, places: Array) -> Array:
    """In radians: the points of that grid, around each place in turn."""
    grid = np.reshape(np.meshgrid(nodes, nodes, indexing="ij"), (2, -1)).T
    return np.asarray(method.pixel * np.concatenate([grid + place for place in places]))
