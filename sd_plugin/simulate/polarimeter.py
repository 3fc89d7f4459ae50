"""A Fabry-Perot polarimeter that scans a magnetic line, behind a telescope that polarises."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from sd_plugin.polarimetry.mueller import mirror, rotation
from sd_plugin.simulate.line import Line, SimulatedState
from sd_plugin.support.arrays import Array

#: W m⁻² Hz⁻¹ sr⁻¹ of the quiet continuum.
CONTINUUM = 4e-8
#: Å of the line's centre from its name, which is its wavelength in whole Å. The tunings count from the centre.
CENTRE = 0.34
#: The filter's full width at half maximum in Å, and the line's Landé factor.
FILTER, LANDE = 0.055, 2.5
#: From the Sun to the polarimeter.
TELESCOPE = rotation(35) @ mirror(0.93, 18) @ rotation(50) @ mirror(0.93, 18)

_DEPTH = 0.65
_WIDTH = 0.045  # Å rms
_LIGHT = 299792458.0  # m/s
_RISING = 5000.0  # m/s for each unit of contrast
_FIELD = 250.0  # G rms along each axis
_ZEEMAN = 4.67e-13  # Å for each Å² and G
_CAVITY = 0.008  # Å rms
_CROSSTALK = (0.003, -0.002, 0.004)  # from I to Q, U and V, which no calibration knows
_AXES = 0.5 * np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])


def quiet_line(offsets: Array | float, derivative: int = 0, *, filtered: bool = True) -> Array:
    """The quiet Sun over its continuum, or a derivative of that, so many Å from the line's centre."""
    width = np.hypot(_WIDTH, filtered * FILTER / 2.355)
    x = np.asarray(offsets) / width
    dip = _DEPTH * _WIDTH / width * np.exp(-(x**2) / 2)
    return np.asarray((1 - dip, x * dip / width, (1 - x**2) * dip / width**2)[derivative])


@dataclass(frozen=True)
class Polarimeter(Line):
    """A `Line` of four polarisation states that can be calibrated. Its last tuning is continuum."""

    def offsets(self) -> list[int]:
        """Each tuning in mÅ."""
        return [*np.linspace(-140, 140, self.tunings - 1).round().astype(int).tolist(), 500]

    def matrix(self, camera: int) -> Array:
        """Each state's response to I, Q, U and V. The second camera gets less light, and the opposite polarisation."""
        return np.asarray((1 - 0.15 * camera) * np.column_stack([[1.02, 0.99, 1.01, 0.98], (-1) ** camera * _AXES]))

    def passed(self, offset: int) -> float:
        """What the prefilter passes at a tuning."""
        return float(1 / (1 + ((offset / 1000 + 0.9) / 2.4) ** 4))

    def cavity(self, shape: tuple[int, ...], pixel: float) -> Array:
        """By how many Å each pixel's wavelength exceeds the tuning's. The middle of any field is the same place."""
        y, x = pixel * (np.indices(shape) - np.reshape(shape, (2, 1, 1)) / 2)
        return np.asarray(_CAVITY * (np.sin(1.7 * x + 0.6 * y) + np.sin(2.3 * y - 0.9 * x)))

    def sun(self, continuum: Array, pixel: float) -> tuple[Array, Array]:
        """The velocity away from the observer in m/s, and the field in G: along the line of sight, and across it.

        Both follow from the continuum, so that they evolve with it in a series.
        """
        contrast = continuum / continuum.mean() - 1
        velocity = -_RISING * gaussian_filter(contrast, 0.1 / pixel, mode="wrap")
        field = np.array([gaussian_filter(contrast, 0.3 / pixel, order, mode="wrap") for order in ((0, 1), (1, 0), 1)])
        return velocity, _FIELD * field / field.std(axis=(1, 2), keepdims=True)

    def states(
        self, continuum: Array, pixel: float, wavelength: float, frames: int, rng: np.random.Generator
    ) -> list[SimulatedState]:
        """As `Line.states`. The field is weak, so V follows the line's slope, and Q and U its curvature."""
        name = round(1e10 * wavelength)
        velocity, field = self.sun(continuum, pixel)
        splitting = _ZEEMAN * name**2 * LANDE * field
        linear = (splitting[1] + 1j * splitting[2]) ** 2 / 4
        leak = np.eye(4)
        leak[1:, 0] = _CROSSTALK
        states = []
        for tuning, offset in enumerate(self.offsets()):
            at_rest = offset / 1000 + self.cavity(continuum.shape, pixel) - name * velocity / _LIGHT
            line, slope, curvature = (continuum * quiet_line(at_rest, order) for order in range(3))
            stokes = np.array([line, -linear.real * curvature, -linear.imag * curvature, -splitting[0] * slope])
            for camera in range(self.cameras):
                planes = np.tensordot(self.passed(offset) * self.matrix(camera) @ TELESCOPE @ leak, stokes, axes=1)
                for state, scene in enumerate(planes.astype(np.float32)):
                    instants = self.instants(tuning, state, frames)
                    states.append(SimulatedState(camera, f"{name}_{offset:+d}_lc{state}", instants, scene))
        return sorted(states, key=lambda state: state.camera)

    def stokes_of(self, planes: Array) -> Array:
        """The Sun's (4, tunings, rows, columns) in counts, from the first camera's true (tunings, 4, rows, columns)."""
        cube = np.einsum("ij,tjyx->ityx", np.linalg.inv(self.matrix(0) @ TELESCOPE), planes)
        cube[1:] -= np.multiply.outer(_CROSSTALK, cube[0])
        return np.asarray(cube / np.array([self.passed(each) for each in self.offsets()])[:, None, None])
