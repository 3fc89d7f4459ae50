"""What a burst was seen through: what is known of that, and what is believed of the rest before the frames are seen."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sd_plugin.optics.imaging import ARCSEC
from sd_plugin.optics.karhunen_loeve import kl_basis
from sd_plugin.optics.sky import Layer
from sd_plugin.support.arrays import Array

#: So many modes, tip and tilt included, make up a static aberration.
STATIC_MODES = 21


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What is known of an observation, apart from r0. Lengths are in metres, times in seconds, and angles in radians.

    Attributes
    ----------
    diameter, obscuration : float
        The aperture, and the share of its diameter that is hidden.
    resolution, field : float
        λ/D, and the side of a square as large as the part of the field that is measured.
        Without high layers they do not matter, and are zero.
    frames : int
        How many there are.
    exposure, cadence : float or None
        The length of a frame, and the time from one to the next, where they are known.
    is_warped : bool
        Whether parts of the field may move against each other, as they do under any high layer.
    ao_modes : int
        How many modes the adaptive optics corrects.
    efficiency : tuple of float
        The share that it removes of the last of those, as far as that was given.
    static : tuple of float or None
        The camera's Zernike coefficients from tip on, in rad rms, if they were measured.
    """

    diameter: float
    obscuration: float
    resolution: float
    field: float
    frames: int
    exposure: float | None
    cadence: float | None
    is_warped: bool
    ao_modes: int
    efficiency: tuple[float, ...] = ()
    static: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Conditions:
    """One sky above one telescope. Units are as in `Setup`.

    Attributes
    ----------
    variance_scale : float
        The burst's mean (D/r0)^(5/3).
    layers : list of Layer
        The ground layer, and then the high ones.
    gusts : numpy.ndarray
        (layers, frames): the factor on each layer's strength.
    gains : numpy.ndarray
        The share of each mode that the adaptive optics removes.
    lag, sensor_field : float
        How late that is, and the side of the square that its sensor sees.
    lock_point : numpy.ndarray
        Where the sensor looks, from the field's middle.
    static : numpy.ndarray
        The unknown static aberration, in rad rms of each mode.
    exposure, cadence : float
        As in `Setup`, but never unknown.
    """

    variance_scale: float
    layers: list[Layer]
    gusts: Array
    gains: Array
    lag: float
    sensor_field: float
    lock_point: Array
    static: Array
    exposure: float
    cadence: float


class Between(NamedTuple):
    """Evenly between two values."""

    low: float
    high: float

    def at(self, share: float) -> float:
        """The value below which this share lies."""
        return self.low + (self.high - self.low) * share


class Factor(NamedTuple):
    """About a usual value, with this rms in its logarithm."""

    usual: float
    width: float

    def at(self, share: float) -> float:
        """The value below which this share lies."""
        return float(self.usual * np.exp(self.width * ndtri(share)))


class Size(NamedTuple):
    """The size of a Gaussian value with this rms."""

    rms: float

    def at(self, share: float) -> float:
        """The value below which this share lies."""
        return float(self.rms * ndtri((1 + share) / 2))


class Prior(NamedTuple):
    """Daytime skies and solar telescopes, before anything is known of one. Units are as in `Setup`."""

    #: At 500 nm.
    r0: Factor = Factor(0.1, 0.4)
    #: The share of r0^(−5/3) in high layers. What falls below zero stands for skies that have none.
    high: Between = Between(-0.1, 0.55)
    #: The share of that in the further of two layers.
    further: Between = Between(0.1, 0.9)
    #: The distances of those two, along the line of sight.
    distances: tuple[Factor, ...] = (Factor(2.5e3, 0.6), Factor(11e3, 0.4))
    #: At the ground, in m/s.
    wind: Factor = Factor(8.0, 0.5)
    #: The high layers' winds, if that is the usual one. They follow it as its root.
    high_winds: tuple[Factor, ...] = (Factor(10.0, 0.35), Factor(18.0, 0.35))
    #: The rms of the logarithm of r0 from frame to frame.
    flicker: Size = Size(0.16)
    #: How long a gust lasts.
    gust_time: Factor = Factor(0.1, 0.9)
    #: The correlation of their gusts with the ground's. What falls above one stands for skies that change as a whole.
    high_gusts: Between = Between(0.0, 1.4)
    #: The share of the first mode's amplitude that the adaptive optics leaves.
    residual: Factor = Factor(0.18, 0.8)
    #: Its efficiency in the last mode over that in the first. In between it falls evenly.
    last_efficiency: Between = Between(0.05, 1.0)
    #: Loops of 1 to 2 kHz are two or three steps late.
    lag: Between = Between(0.0003, 0.0025)
    sensor_field: Between = Between(8 * ARCSEC, 13 * ARCSEC)
    #: Of the field's side: how far the lock point lies from its middle.
    lock_distance: Size = Size(0.17)
    #: In rad rms, up to Maréchal's limit for optics that count as diffraction-limited.
    static: Between = Between(0.0, 2 * np.pi / 14)
    #: Its modes' amplitudes go as this power of their variances in turbulence.
    static_slope: Between = Between(0.0, 0.5)
    #: Where the headers do not say.
    exposure: Factor = Factor(0.005, 1.1)
    cadence: Factor = Factor(0.04, 0.7)


PRIOR = Prior()


def draw_conditions(
    setup: Setup, variance_scale: float, shares: Iterator[float], rng: np.random.Generator
) -> Conditions:
    """Conditions from the prior. Each unknown takes its place in its distribution from the `shares`."""
    layers = _layers(setup, shares)
    static = np.zeros(STATIC_MODES) if setup.static is not None else _static(setup, shares, rng)
    gains = _gains(setup, shares)
    cadence = setup.cadence or max(PRIOR.cadence.at(next(shares)), setup.exposure or 0)
    heading = rng.uniform(0, 2 * np.pi)
    return Conditions(
        variance_scale=variance_scale,
        layers=layers,
        gains=gains,
        static=static,
        cadence=cadence,
        exposure=setup.exposure or min(PRIOR.exposure.at(next(shares)), cadence),
        gusts=_gusts(np.arange(setup.frames) * cadence, len(layers), shares, rng),
        lag=PRIOR.lag.at(next(shares)),
        sensor_field=PRIOR.sensor_field.at(next(shares)),
        lock_point=setup.field * PRIOR.lock_distance.at(next(shares)) * np.array([np.sin(heading), np.cos(heading)]),
    )


def _layers(setup: Setup, shares: Iterator[float]) -> list[Layer]:
    diameter = setup.diameter
    high = max(PRIOR.high.at(next(shares)), 0) * setup.is_warped
    wind = PRIOR.wind.at(next(shares))
    windiness = np.sqrt(wind / PRIOR.wind.usual)
    further = PRIOR.further.at(next(shares))
    above = [
        Layer(high * part, distance.at(next(shares)) / diameter, own.at(next(shares)) * windiness / diameter)
        for part, distance, own in zip((1 - further, further), PRIOR.distances, PRIOR.high_winds, strict=True)
    ]
    return [Layer(1 - high, 0, wind / diameter), *above]


def _gains(setup: Setup, shares: Iterator[float]) -> Array:
    first = max(1 - PRIOR.residual.at(next(shares)), 0)
    return gains_between(setup, first, first * PRIOR.last_efficiency.at(next(shares)))


def gains_between(setup: Setup, first: float, last: float) -> Array:
    """Efficiencies that fall evenly from the first mode's to the last one's, but for those that were given."""
    gains = np.linspace(first, last, setup.ao_modes)
    gains[setup.ao_modes - len(setup.efficiency) :] = setup.efficiency
    return gains


def _static(setup: Setup, shares: Iterator[float], rng: np.random.Generator) -> Array:
    rms = PRIOR.static.at(next(shares))
    spread = kl_basis(STATIC_MODES, setup.obscuration).variances ** PRIOR.static_slope.at(next(shares))
    spread[:2] = 0
    static = spread * rng.standard_normal(STATIC_MODES)
    return np.asarray(rms * static / np.linalg.norm(static))


def _gusts(times: Array, layers: int, shares: Iterator[float], rng: np.random.Generator) -> Array:
    flicker = PRIOR.flicker.at(next(shares))
    lasting = np.exp(-((np.subtract.outer(times, times) / PRIOR.gust_time.at(next(shares))) ** 2))
    courses = rng.standard_normal((layers, len(times))) @ lasting / np.linalg.norm(lasting, axis=0)
    alike = min(PRIOR.high_gusts.at(next(shares)), 1)
    courses[1:] = alike * courses[0] + np.sqrt(1 - alike**2) * courses[1:]
    gusts = np.exp(5 / 3 * flicker * courses)
    return np.asarray(gusts / gusts.mean(axis=1, keepdims=True))
