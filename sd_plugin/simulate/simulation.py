"""A simulated burst with its truth, in memory and as files."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
import scipy.fft
from astropy.io import fits
from astropy.nddata import NDData

from sd_plugin.arrays import Array, each_frame, empty_cube
from sd_plugin.data.times import iso
from sd_plugin.mfbd.fourier.band import PASSBAND
from sd_plugin.optics import imaging, turbulence
from sd_plugin.optics.zernike import ONE_WAVE
from sd_plugin.options.yaml_file import yaml_text
from sd_plugin.simulate.atmosphere import Atmosphere, View, expose
from sd_plugin.simulate.scenes import SCENES
from sd_plugin.writing.outputs import drafted, write_bytes

FILES = ("focus.fits", "defocused.fits", "truth.fits", "r0.csv", "pipeline.yaml")

_LEVEL = 1000.0  # the frames' mean in DN
_MARGIN = 40  # pixels of scene beyond each edge of the frames, so that their edges are as hard as real ones
_LEAST_SAMPLES = 128  # across the pupil


@dataclass(frozen=True, eq=False)
class Simulation:
    """What to simulate. Lengths are in metres.

    Attributes
    ----------
    scene : str or numpy.ndarray
        A name in `SCENES`, or an image, which sets the shape and the level.
    shape : tuple of int
        Rows and columns of a frame.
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
    start, cadence : float
        The first frame's time since 1970 and the time between frames, in seconds.
    seed, scene_seed : int
        Of the atmosphere and noise, and of the scene if that is to differ.
    """

    scene: str | Array = "granulation"
    shape: tuple[int, int] = (256, 256)
    frames: int = 50
    r0: tuple[float, float] = (0.1, 0.1)
    diameter: float = 1.0
    wavelength: float = 500e-9
    pixel: float = 0.04
    atmosphere: Atmosphere = Atmosphere(ao_modes=36)  # noqa: RUF009
    noise: float = 0.005
    defocus: float = 1.0
    linked: tuple[tuple[str | None, float], ...] = ()
    start: float = datetime(2025, 5, 15, 9, tzinfo=UTC).timestamp()
    cadence: float = 0.04
    seed: int = 0
    scene_seed: int | None = None

    def cutoff(self, wavelength: float | None = None) -> float:
        """The diffraction limit in cycles per pixel."""
        return imaging.diffraction_limit(self.diameter, wavelength or self.wavelength, self.pixel * imaging.ARCSEC)

    def run(self) -> "Simulated":
        """Make the frames."""
        shape = self.shape if isinstance(self.scene, str) else self.scene.shape
        margin = _MARGIN + int(3 * self.atmosphere.motion)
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
        views = [View(scene, self.cutoff(), amount * ONE_WAVE) for amount in dict.fromkeys((0, self.defocus))]
        views += [View(paint(own) if own else scene, self.cutoff(wavelength)) for own, wavelength in self.linked]
        r0, rng = np.linspace(*self.r0, self.frames), np.random.default_rng([self.seed, 1])
        strengths = turbulence.strength(r0, self.diameter, self.wavelength)
        cubes, wavefronts = [empty_cube((self.frames, *shape)) for _ in views], []
        exposures = expose(self.atmosphere, views, strengths, rng)
        for (frames, true), *targets in zip(exposures, *map(each_frame, cubes), strict=True):
            wavefronts.append(true)
            for frame, target in zip(frames, targets, strict=True):
                target[:] = frame[crop] + self.noise * scene.mean() * rng.standard_normal(shape, np.float32)
        frequency, split = imaging.radial_frequency(scene.shape), len(views) - len(self.linked)
        truths = [
            scipy.fft.irfft2(scipy.fft.rfft2(view.scene) * (frequency < PASSBAND * view.cutoff), scene.shape)[crop]
            for view in (views[0], *views[split:])
        ]
        defocused = cubes[1] if self.defocus else None
        return Simulated(self, cubes[0], defocused, truths[0], r0, np.array(wavefronts), cubes[split:], truths[1:])


@dataclass(frozen=True, eq=False)
class Simulated:
    """A simulation's frames and truth.

    Attributes
    ----------
    setup : Simulation
        What was simulated.
    focus, defocused : numpy.ndarray
        The frames; `defocused` may be None.
    truth : numpy.ndarray
        The scene within the passband: what a perfect restoration gives.
    r0 : numpy.ndarray
        Each frame's, in metres at 500 nm.
    wavefronts : numpy.ndarray
        Each frame's true low-order coefficients in radians.
    linked, linked_truths : list of numpy.ndarray
        The further objects' frames and truths.
    """

    setup: Simulation
    focus: Array
    defocused: Array | None
    truth: Array
    r0: Array
    wavefronts: Array
    linked: list[Array]
    linked_truths: list[Array]

    def header(self) -> fits.Header:
        """A SOLARNET header for the cubes."""
        setup, header = self.setup, fits.Header({"ORIGIN": "sd-plugin simulate", "BUNIT": "DN"})
        header.update({"DATE-BEG": iso(setup.start), "CADENCE": setup.cadence, "AO_NMODE": setup.atmosphere.ao_modes})
        header.update(WAVELNTH=round(setup.wavelength * 1e9, 6), WAVEUNIT=-9)
        for axis, kind, side in ((1, "HPLN-TAN", self.truth.shape[1]), (2, "HPLT-TAN", self.truth.shape[0])):
            values = {"CTYPE": kind, "CUNIT": "arcsec", "CDELT": setup.pixel, "CRPIX": (side + 1) / 2, "CRVAL": 0.0}
            header.update({f"{key}{axis}": value for key, value in values.items()})
        return header

    def options(self) -> dict[str, Any]:
        """The keywords with which `sd_plugin.restore` takes this burst from memory, its frames among them."""
        options = {
            "frames": NDData(self.focus, meta=self.header()),
            "diameter": self.setup.diameter * u.m,
            "obscuration": self.setup.atmosphere.obscuration,
            "r0": self.r0 * u.m,
        }
        return (
            options
            if self.defocused is None
            else options | {"defocused": self.defocused, "defocus": self.setup.defocus}
        )

    def write(self, folder: Path) -> None:
        """Write `FILES`: the frames, the truth, the r0 log, and a pipeline that restores them."""
        for name, pixels in zip(FILES, (self.focus, self.defocused, self.truth.astype(np.float32)), strict=False):
            if pixels is not None:
                with drafted(folder / name) as draft:
                    fits.writeto(draft, pixels, self.header())
        times = self.setup.start + self.setup.cadence * np.arange(len(self.r0))
        rows = (f"{iso(time)},{r0:.6f}\n" for time, r0 in zip(times, self.r0, strict=True))
        write_bytes(folder / "r0.csv", "".join(["time,r0 [m]\n", *rows]).encode())
        source: dict[str, Any] = {"files": "focus.fits", "diameter": f"{self.setup.diameter:g} m", "r0": "r0.csv"}
        if self.setup.atmosphere.obscuration:
            source["obscuration"] = self.setup.atmosphere.obscuration
        if self.defocused is not None:
            source["defocused"] = {"files": "defocused.fits", "defocus": self.setup.defocus}
        steps = [{"step": name} for name in ("kl_basis", "sd_tail", "mfbd_restore")]
        steps.append({"step": "contrast_evaluate", "reference": "truth.fits"})
        pipeline = {"input": source, "steps": steps, "output": "restored.fits"}
        write_bytes(folder / "pipeline.yaml", yaml_text(pipeline).encode())
