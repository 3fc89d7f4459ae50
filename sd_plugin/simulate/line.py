"""A spectral line that narrow-band cameras step through, with a weak polarisation signal."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from sd_plugin.simulate.scenes import granulation
from sd_plugin.support.arrays import Array

_STEP = 60  # mÅ between tunings
_WIDTH = 70.0  # mÅ, of the line
_DOPPLER = 60.0  # mÅ of the line's shift for each unit of contrast
_SPAN = 240  # mÅ at the least, so that the outer tunings are in the wings
_DEPTH = 0.7
_MODULATION = (1.0, -1.0, 0.5, -0.5)


class SimulatedState(NamedTuple):
    """A camera's number from 0, a state's name, the instants at which it is exposed, and what it shows."""

    camera: int
    name: str
    instants: range
    scene: Array


@dataclass(frozen=True)
class Line:
    """How a line is scanned. Its wings show the continuum, and its core an unrelated scene.

    Attributes
    ----------
    tunings, polarisations : int
        The polarisation states take turns from frame to frame, and the tunings follow each other.
    cameras : int
        One, or two that see opposite polarisation.
    signal : float
        The rms of the polarisation signal, over the intensity.
    evolves : bool
        Whether the core and the signal are made of other places in the continuum, so that they evolve with it.
    """

    tunings: int
    polarisations: int = 4
    cameras: int = 1
    signal: float = 0.003
    evolves: bool = False

    def instants(self, tuning: int, state: int, frames: int) -> range:
        """Those of a burst's frames at which a state is exposed."""
        length = frames // self.tunings
        return range(tuning * length + state, (tuning + 1) * length, self.polarisations)

    def states(
        self, continuum: Array, pixel: float, wavelength: float, frames: int, rng: np.random.Generator
    ) -> list[SimulatedState]:
        """Each camera's states, by tuning and polarisation. The pixel is in arcsec, and the wavelength in metres."""
        level = continuum.mean()
        size = len(continuum)
        core = level * (2 - granulation(size, pixel / 1.6, rng))
        field = gaussian_filter(rng.standard_normal((size, size)), 0.3 / pixel, mode="wrap")
        if self.evolves:
            core = 2 * level - np.roll(continuum, round(1 / pixel), axis=0)
            field = gaussian_filter(continuum, 0.3 / pixel, (0, 1), mode="wrap")
        field = self.signal * (field - field.mean()) / field.std()
        states = []
        step = max(_STEP, _SPAN // max(self.tunings - 1, 1))
        for tuning in range(self.tunings):
            offset = step * tuning - step * (self.tunings - 1) // 2
            absorbed = np.exp(-(((offset + _DOPPLER * (continuum / level - 1)) / _WIDTH) ** 2))
            intensity = (1 - _DEPTH * absorbed) * (continuum + absorbed * (core - continuum))
            for camera, state in np.ndindex(self.cameras, self.polarisations):
                name = f"{1e10 * wavelength:.0f}_{offset:+d}"
                if self.polarisations > 1:
                    name += f"_lc{state}"
                instants = self.instants(tuning, state, frames)
                scene = intensity * (1 + (-1) ** camera * _MODULATION[state] * field)
                states.append(SimulatedState(camera, name, instants, scene.astype(np.float32)))
        return sorted(states, key=lambda state: state.camera)
