"""What to simulate."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from sd_plugin.optics import imaging
from sd_plugin.optics.imaging import CAMERA_MODES, FOCUS
from sd_plugin.optics.zernike import ONE_WAVE
from sd_plugin.simulate.atmosphere import Atmosphere
from sd_plugin.simulate.events import Brightening
from sd_plugin.simulate.field_stop import FieldStop
from sd_plugin.simulate.line import Line
from sd_plugin.support.arrays import Array

#: The quiet Sun in DN.
LEVEL = 1000.0

_STATIC_MODES = 14  # Zernike polynomials from tip on


@dataclass(frozen=True, eq=False)
class Setup:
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
    photon_noise : bool
        Whether the noise goes as the square root of the light, with a fifth of it left in the dark.
    brightening : Brightening or None
        What changes on the Sun, for every camera. The truth has its mean over a camera's frames.
    stop : FieldStop or None
        A field stop in front of every camera.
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
    photon_noise: bool = False
    brightening: Brightening | None = None
    stop: FieldStop | None = None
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
