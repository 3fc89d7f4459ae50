"""What to simulate, and the making of its frames."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from sd_plugin.optics import imaging, turbulence
from sd_plugin.optics.imaging import CAMERA_MODES, FOCUS, PASSBAND
from sd_plugin.optics.zernike import ONE_WAVE
from sd_plugin.simulate.atmosphere import Atmosphere, View, expose
from sd_plugin.simulate.layers import expose_through_layers
from sd_plugin.simulate.line import Line
from sd_plugin.simulate.scenes import SCENES
from sd_plugin.simulate.simulated import Simulated
from sd_plugin.support.arrays import Array, each_frame, empty_cube

_LEVEL = 1000.0  # the frames' mean in DN
_LEAST_SAMPLES = 128  # across the pupil
_STATIC_MODES = 14  # Zernike polynomials from tip on
_GUST = 0.07  # seconds


@dataclass(frozen=True, eq=False)
class Simulation:
    """What to simulate. Lengths are in metres.

    Attributes
    ----------
    scene : str or numpy.ndarray
        A name in `SCENES`, or an image, which sets the shape and the level.
    shape : tuple of int
        Rows and columns of a frame.
    margin : int
        Pixels of scene beyond each edge of the frames, so that their edges are as hard as real ones.
    frames : int
        How many instants.
    r0 : tuple of float
        At 500 nm, in the first and the last frame.
    diameter, wavelength : float
        Of the telescope and the light.
    pixel : float
        In arcsec.
    atmosphere : Atmosphere
        Adaptive optics, obscuration, motion and anisoplanatism.
    noise : float
        rms, over the mean level.
    defocus : float
        Of a second camera in waves peak to valley; zero for no such camera.
    linked : tuple
        For each further object: its scene, or None for the same, and its wavelength.
    line : Line or None
        A line scan by narrow-band cameras, whose noise is that of as many fewer photons as the line is dark.
    wide_noise : float
        A factor on the focused and defocused cameras' noise.
    static, camera : float
        Aberration in rad rms that all cameras share, and that the defocused camera has alone.
    start, cadence, exposure : float
        The first frame's time since 1970, the time between frames and each one's length, in seconds. The length
        counts only with wind.
    seed, scene_seed : int
        Of the atmosphere and noise, and of the scene if that is to differ.
    """

    scene: str | Array = "granulation"
    shape: tuple[int, int] = (256, 256)
    margin: int = 40
    frames: int = 50
    r0: tuple[float, float] = (0.1, 0.1)
    diameter: float = 1.0
    wavelength: float = 500e-9
    pixel: float = 0.04
    atmosphere: Atmosphere = Atmosphere(ao_modes=36)  # noqa: RUF009
    noise: float = 0.005
    defocus: float = 1.0
    linked: tuple[tuple[str | None, float], ...] = ()
    line: Line | None = None
    wide_noise: float = 1.0
    static: float = 0.0
    camera: float = 0.0
    start: float = datetime(2025, 5, 15, 9, tzinfo=UTC).timestamp()
    cadence: float = 0.04
    exposure: float = 0.0
    seed: int = 0
    scene_seed: int | None = None

    def cutoff(self, wavelength: float | None = None) -> float:
        """The diffraction limit in cycles per pixel."""
        return imaging.diffraction_limit(self.diameter, wavelength or self.wavelength, self.pixel * imaging.ARCSEC)

    def aberrations(self) -> tuple[Array, Array]:
        """Zernike coefficients in rad rms from tip on: all cameras', and what the defocused one adds to them."""
        draws = np.random.default_rng([self.seed, 2]).standard_normal((2, _STATIC_MODES - FOCUS))
        static, camera = np.pad(draws, ((0, 0), (FOCUS, 0)))
        camera[CAMERA_MODES:] = 0
        camera *= self.camera / np.linalg.norm(camera)
        camera[FOCUS] += self.defocus * ONE_WAVE
        return self.static * static / np.linalg.norm(static), camera

    def run(self) -> Simulated:
        """Make the frames."""
        shape = self.shape if isinstance(self.scene, str) else self.scene.shape
        margin = self.margin and self.margin + int(3 * self.atmosphere.motion)
        size = scipy.fft.next_fast_len(int(max(max(shape) + 2 * margin, _LEAST_SAMPLES / self.cutoff())), real=True)
        crop = tuple(slice((size - side) // 2, (size - side) // 2 + side) for side in shape)
        painter = np.random.default_rng([self.seed if self.scene_seed is None else self.scene_seed, 0])

        def paint(scene: str | Array) -> Array:
            if isinstance(scene, str):
                return np.asarray(_LEVEL * SCENES[scene](size, self.pixel, painter))
            return np.asarray(
                np.pad(scene.astype(float), [(each.start, size - each.stop) for each in crop], mode="symmetric")
            )

        scene = paint(self.scene)
        static, own_camera = self.aberrations()
        views = [View(scene, self.cutoff(), tuple(static))]
        views += [View(scene, self.cutoff(), tuple(static + own_camera))] * bool(self.defocus)
        for own, wavelength in self.linked:
            seen = static * self.wavelength / wavelength
            views.append(View(paint(own) if own else scene, self.cutoff(wavelength), tuple(seen)))
        states = self.line.states(scene, self.pixel, self.wavelength, self.frames, painter) if self.line else []
        views += [View(state.scene, self.cutoff(), tuple(static), state.instants) for state in states]
        wide, r0, rng = (
            1 + bool(self.defocus),
            np.linspace(*self.r0, self.frames),
            np.random.default_rng([self.seed, 1]),
        )
        noises = [self.wide_noise] * wide + [1] * len(self.linked)
        noises += [np.sqrt(state.scene.mean() / scene.mean()) for state in states]
        cubes, wavefronts = [empty_cube((len(view.frames or r0), *shape)) for view in views], []
        targets = [each_frame(cube) for cube in cubes]
        exposures = self._expose(views, turbulence.strength(r0, self.diameter, self.wavelength), rng)
        for instant, (frames, true) in enumerate(exposures):
            wavefronts.append(true)
            for frame, n in zip(frames, [n for n, view in enumerate(views) if view.sees(instant)], strict=True):
                noise = noises[n] * self.noise * scene.mean() * rng.standard_normal(shape, np.float32)
                next(targets[n])[:] = frame[crop] + noise
        frequency, last = imaging.radial_frequency(scene.shape), wide + len(self.linked)
        truths = [
            scipy.fft.irfft2(scipy.fft.rfft2(view.scene) * (frequency < PASSBAND * view.cutoff), scene.shape)[crop]
            for view in views
        ]
        states = [state._replace(scene=truth) for state, truth in zip(states, truths[last:], strict=True)]
        further = cubes[wide:last], truths[wide:last], list(zip(states, cubes[last:], strict=True))
        return Simulated(
            self, cubes[0], cubes[1] if self.defocus else None, truths[0], r0, np.array(wavefronts), *further
        )

    def _expose(
        self, views: list[View], strengths: Array, rng: np.random.Generator
    ) -> Iterator[tuple[list[Array], Array]]:
        air = self.atmosphere
        if air.flicker:
            gusts = gaussian_filter1d(rng.standard_normal(self.frames + 50), _GUST / self.cadence, mode="wrap")
            factors = np.exp(5 / 3 * air.flicker * gusts / gusts.std())[: self.frames]
            strengths = strengths * factors / factors.mean()
        if not air.wind:
            return expose(air, views, strengths, rng)
        lengths = {"diameter": self.diameter, "pixel": self.pixel, "cadence": self.cadence, "exposure": self.exposure}
        return expose_through_layers(air, views, strengths, rng, **lengths)
