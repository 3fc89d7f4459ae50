"""A simulated burst with its truth, in memory and as files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import NDData

from sd_plugin.data.times import iso
from sd_plugin.options.yaml_file import yaml_text
from sd_plugin.simulate.line import SimulatedState
from sd_plugin.simulate.polarimeter import CONTINUUM, Polarimeter
from sd_plugin.simulate.scan_files import ScanCamera, calibration_steps, write_image, write_telescope_and_atlas
from sd_plugin.simulate.setup import LEVEL, Setup
from sd_plugin.support.arrays import Array
from sd_plugin.support.files.outputs import write_bytes

FILES = ("focus.fits", "defocused.fits", "truth.fits", "r0.csv", "pipeline.yaml")

_INSTANT = 1e-5  # seconds: the exposure that is stated for frozen seeing, since zero would read as unknown


@dataclass(frozen=True, eq=False)
class Simulated:
    """A simulation's frames and truth.

    Attributes
    ----------
    setup : Setup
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
    states : list
        Each state of a scan, with its truth for a scene, and its frames.
    """

    setup: Setup
    focus: Array
    defocused: Array | None
    truth: Array
    r0: Array
    wavefronts: Array
    linked: list[Array]
    linked_truths: list[Array]
    states: list[tuple[SimulatedState, Array]]

    def header(self) -> fits.Header:
        """A SOLARNET header for the cubes."""
        setup = self.setup
        header = fits.Header({"ORIGIN": "sd-plugin simulate", "BUNIT": "DN"})
        header.update({"DATE-BEG": iso(setup.start), "CADENCE": setup.cadence, "AO_NMODE": setup.atmosphere.ao_modes})
        header.update(WAVELNTH=round(setup.wavelength * 1e9, 6), WAVEUNIT=-9)
        header["XPOSURE"] = setup.exposure or _INSTANT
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
        if self.defocused is not None:
            options |= {"defocused": self.defocused, "defocus": self.setup.defocus}
        scans: dict[str, list[NDData]] = {}
        for state, cube in self.states:
            scans.setdefault(f"camera{state.camera + 1}", []).append(NDData(cube, meta=self.state_header(state)))
        return options | {"scan": scans or None}

    def state_header(self, state: SimulatedState) -> fits.Header:
        """The header of a state's cube."""
        header = self.header()
        header.update({"DATE-BEG": iso(self.setup.start + state.instants.start * self.setup.cadence, "microseconds")})
        header.update(CADENCE=state.instants.step * self.setup.cadence, STATE=state.name)
        return header

    def state_truths(self, camera: int = 0) -> Array:
        """What a perfect restoration of a scan's camera gives: (tunings, polarisation states, rows, columns)."""
        planes = np.array([state.scene for state, _ in self.states if state.camera == camera], np.float32)
        return planes.reshape(self.setup.line.tunings if self.setup.line else 0, -1, *self.truth.shape)

    def stokes_truth(self) -> Array:
        """What a perfect calibration of a polarimeter's scan gives: (4, tunings, rows, columns) in SI units."""
        line: Any = self.setup.line
        return np.asarray(line.stokes_of(self.state_truths()) * CONTINUUM / LEVEL)

    def write(self, folder: Path) -> None:
        """Write `FILES`: the frames, the truth, the r0 log, and a pipeline that restores them."""
        write_bytes(folder / "pipeline.yaml", yaml_text(self.write_data(folder)).encode())

    def write_data(self, folder: Path, calibration: Path | None = None) -> dict[str, Any]:
        """Write all but the pipeline, and return that. A scan's `calibration` may have another folder."""
        for name, pixels in zip(FILES, (self.focus, self.defocused, self.truth.astype(np.float32)), strict=False):
            if pixels is not None:
                write_image(folder / name, pixels, self.header())
        times = self.setup.start + self.setup.cadence * np.arange(len(self.r0))
        rows = (f"{iso(time)},{r0:.6f}\n" for time, r0 in zip(times, self.r0, strict=True))
        write_bytes(folder / "r0.csv", "".join(["time,r0 [m]\n", *rows]).encode())
        source: dict[str, Any] = {"files": "focus.fits", "diameter": f"{self.setup.diameter:g} m", "r0": "r0.csv"}
        if self.setup.atmosphere.obscuration:
            source["obscuration"] = self.setup.atmosphere.obscuration
        if self.defocused is not None:
            source["defocused"] = {"files": "defocused.fits", "defocus": self.setup.defocus}
        steps: list[dict[str, Any]] = [{"step": name} for name in ("kl_basis", "sd_tail", "mfbd_restore")]
        if self.setup.line:
            source["scan"] = self._write_scan(folder, calibration or folder, self.setup.line.cameras)
            before, after = calibration_steps(source["scan"], is_polarimeter=isinstance(self.setup.line, Polarimeter))
            for kind, level in (("dark", 0), ("flat", 1)):  # the wide band's camera is a perfect one
                write_image((calibration or folder) / f"wide-{kind}.fits", np.full(self.truth.shape, level))
                before[0] |= dict.fromkeys(
                    [kind, *[f"defocused_{kind}"] * ("defocused" in source)], f"wide-{kind}.fits"
                )
            steps = before + steps + after
        steps.append({"step": "contrast_evaluate", "reference": "truth.fits"})
        return {"input": source, "steps": steps, "output": "restored.fits"}

    def _write_scan(self, folder: Path, calibration: Path, count: int) -> list[str]:
        """Each camera's raw frames, truth and calibration. It returns the cameras' names."""
        cameras = [ScanCamera(self.setup, number, self.truth.shape) for number in range(count)]
        for state, cube in self.states:
            camera = cameras[state.camera]
            write_image(
                folder / camera.name / f"{state.name}.fits", camera.raw(cube, state.name), self.state_header(state)
            )
        for number, camera in enumerate(cameras):
            write_image(folder / f"truth.{camera.name}.fits", self.state_truths(number))
            names = [state.name for state, _ in self.states if state.camera == number]
            camera.write_calibration(calibration, names, self.header())
        if isinstance(self.setup.line, Polarimeter):
            write_image(folder / "truth.stokes.fits", self.stokes_truth())
            write_telescope_and_atlas(calibration, self.setup.wavelength)
        return [camera.name for camera in cameras]
