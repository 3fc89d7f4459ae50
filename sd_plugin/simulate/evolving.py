"""A Sun that evolves and flows, seen through a telescope whose pointing drifts and whose field turns."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from sd_plugin.options.yaml_file import yaml_text
from sd_plugin.simulate.scenes import granulation, sunspot
from sd_plugin.simulate.setup import LEVEL
from sd_plugin.simulate.simulated import Simulated
from sd_plugin.simulate.simulation import Simulation
from sd_plugin.support.arrays import Array
from sd_plugin.support.files.outputs import write_bytes
from sd_plugin.support.progress import show_progress

SERIES_SCENES = ("granulation", "sunspot")

_RENEWAL = 480.0  # seconds, in which one pattern of granules gives way to the next
_SPEED = 4e-4  # arcsec in a second along each axis, rms: 0.3 km/s
_CELL = 2.0  # arcsec rms, over which the flow is alike


class EvolvingSun:
    """A periodic scene of `size` pixels squared, whose granules are renewed and carried by a steady flow.

    Attributes
    ----------
    flow : numpy.ndarray
        (2, rows, columns) in pixels for each second, down and across.
    """

    def __init__(self, size: int, pixel: float, seed: int, *, spot: bool = False) -> None:
        self._size = size
        self._pixel = pixel
        self._seed = seed
        rng = np.random.default_rng([seed, 5])
        flow = gaussian_filter(rng.standard_normal((2, size, size)), _CELL / pixel, mode="wrap", axes=(1, 2))
        flow -= flow.mean(axis=(1, 2), keepdims=True)
        self.flow = flow * (_SPEED / pixel / flow.std())
        self._spot = sunspot(size, pixel, rng) if spot else None
        self._patterns: dict[int, Array] = {}

    def at(self, time: float) -> Array:
        """The scene so many seconds after the start, with a level of about one."""
        scene = np.ones((self._size, self._size))
        last = int(time // _RENEWAL)
        for number in (last, last + 1):
            age = time - number * _RENEWAL
            carried = map_coordinates(
                self._pattern(number), np.indices(scene.shape) - age * self.flow, mode="grid-wrap"
            )
            scene += np.sqrt((1 + np.cos(np.pi * age / _RENEWAL)) / 2) * carried
        if self._spot is None:
            return scene
        radius = np.hypot(*(np.indices(scene.shape) - self._size / 2)) / (self._size / 4)
        return np.asarray(scene + (self._spot - scene) * (1 - np.tanh((radius - 1) / 0.05)) / 2)

    def _pattern(self, number: int) -> Array:
        if number not in self._patterns:
            self._patterns.pop(number - 2, None)
            rng = np.random.default_rng([self._seed, 6, number])
            self._patterns[number] = granulation(self._size, self._pixel, rng) - 1
        return self._patterns[number]


@dataclass(frozen=True, kw_only=True)
class SeriesSetup:
    """How one burst differs from the next.

    Attributes
    ----------
    bursts : int
        How many.
    interval : float
        The seconds between them.
    r0_spread : float
        The rms of log r0.
    wander : float
        The pointing's step from one to the next, in arcsec rms along each axis.
    rotation : float
        How fast the Sun turns in the images, anticlockwise in degrees for each minute.
    """

    bursts: int
    interval: float = 20.0
    r0_spread: float = 0.18
    wander: float = 0.04
    rotation: float = 0.25

    def simulated(self, setup: Simulation) -> Iterator[Simulated]:
        """Each burst, with the optics, the frames and the mean r0 of a setup. Its truth is on its own pixels."""
        rng = np.random.default_rng([setup.seed, 4])
        side = max(setup.shape)
        sun = EvolvingSun(2 * side, setup.pixel, setup.seed, spot=setup.scene == "sunspot")
        rows, columns = np.indices(setup.shape) - (np.reshape(setup.shape, (2, 1, 1)) - 1) / 2
        pointing = 0j
        for number in range(self.bursts):
            time = number * self.interval
            places = (columns + 1j * rows) * np.exp(-1j * np.radians(self.rotation * time / 60)) + pointing
            scene = map_coordinates(sun.at(time), [side + places.imag, side + places.real], order=5, mode="grid-wrap")
            first, last = np.multiply(setup.r0, np.exp(self.r0_spread * rng.standard_normal()))
            seed = int(rng.integers(2**31))
            own = replace(setup, scene=LEVEL * scene, r0=(first, last), start=setup.start + time, seed=seed)
            yield replace(own, line=setup.line and replace(setup.line, evolves=True), scene_seed=setup.seed).run()
            pointing += complex(*rng.normal(0, self.wander / setup.pixel, 2))

    def write(self, setup: Simulation, folder: Path) -> None:
        """Write a folder for each burst, and a pipeline that restores them and makes their series."""
        for number, burst in enumerate(show_progress(self.simulated(setup), self.bursts, "simulating")):
            single = burst.write_data(folder / f"burst{number:03}", calibration=folder)
        source = single["input"] | {"files": "{burst}/focus.fits", "r0": "{burst}/r0.csv"}
        if "defocused" in source:
            source["defocused"]["files"] = "{burst}/defocused.fits"
        if "scan" in source:
            source["scan"] = [f"{{burst}}/{name}" for name in source["scan"]]
        steps = [*single["steps"][:-1], {"step": "contrast_evaluate"}]
        night = {"bursts": "burst*/", "input": source, "steps": steps, "output": "restored/{name}.fits"}
        night["series"] = {"output": "series.fits", "movie": "series.gif"}
        write_bytes(folder / "pipeline.yaml", yaml_text(night).encode())
