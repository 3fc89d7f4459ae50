"""The speckle transfer function ⟨|S|²⟩ and the spectral ratio, from exposures through a simulated sky."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from sd_plugin.field.exposures import Exposures
from sd_plugin.field.model import FieldModel
from sd_plugin.field.response import FREQUENCIES
from sd_plugin.fourier.band import Band
from sd_plugin.fourier.transfer import Transfer, transfer_for
from sd_plugin.optics.imaging import PASSBAND, transfer_function
from sd_plugin.optics.pupil import Pupil
from sd_plugin.optics.sky import Sky, moments
from sd_plugin.optics.tail import Tail
from sd_plugin.seeing.settings import WIND
from sd_plugin.seeing.usual_sky import ao_lag, high_layers, sky_layers
from sd_plugin.speckle.settings import SIMULATION, SPECKLE
from sd_plugin.speckle.spectra import align, mean_power, ratio_deficit
from sd_plugin.support.arrays import Array, fast_size
from sd_plugin.support.guards import TINY

_SPREAD = 0.7548777, 0.5698403  # any run of their multiples covers the unit square evenly
_FINE_PUPIL = 256  # samples across
_SIGNAL = 1e4  # by which simulated spectra are multiplied, so that the alignment finds no noise in them


@dataclass(frozen=True, kw_only=True)
class Assumed:
    """What a simulated sky is like, beyond the burst's r0 and the first mode's residual.

    Attributes
    ----------
    high : float
        The share of the turbulence in high layers.
    warp : float
        The share that, at their usual heights, would move patches against each other as observed.
    wind : float
        At the ground, in m/s.
    rise : float
        See `SimulationSettings`.
    static : float
        The static aberration in rad rms.
    flicker : float
        The relative rms of r0 from frame to frame.
    seeing : float
        A factor on every frame's (D/r0)^(5/3).
    """

    high: float
    warp: float
    wind: float = WIND.usual
    rise: float = SIMULATION.rise
    static: float = SIMULATION.static
    flicker: float = SIMULATION.flicker
    seeing: float = 1.0

    def residuals(self, first: float, modes: int) -> Array:
        """The fraction that is left of each of so many corrected modes."""
        return np.asarray(first + (1 - first) * self.rise * np.linspace(0, 1, modes))


class Step(NamedTuple):
    """A row of a table: the first mode's residual, and a further factor on the turbulence."""

    residual: float
    seeing: float


def tabulated(model: FieldModel) -> list[Step]:
    """Behind an adaptive optics, the spectral ratio chooses among its efficiencies, and else among seeings."""
    if model.ao_modes:
        return [Step(each, 1) for each in SIMULATION.residuals]
    return [Step(1, each) for each in SIMULATION.seeings]


class Transfers(NamedTuple):
    """What a sky does to the frames, at `FREQUENCIES` and over a perfect telescope's transfer function.

    Attributes
    ----------
    speckle : numpy.ndarray
        The root of ⟨|S|²⟩.
    steady : numpy.ndarray
        |⟨S⟩| of the aligned frames.
    residual, seeing : float
        As in `Step`.
    """

    speckle: Array
    steady: Array
    residual: float
    seeing: float


@dataclass(frozen=True, eq=False)
class TransferTable:
    """`Transfers` for some residuals, with the deficit of the spectral ratio that goes with each.

    `warp` is the part of a typical deficit that high layers cause by moving a patch's parts against each other.
    """

    rows: Sequence[Transfers]
    deficits: Array
    warp: float

    @classmethod
    def simulated(
        cls, exposures: Exposures, model: FieldModel, sky: Assumed, count: int, steps: Sequence[Step] | None = None
    ) -> Self:
        """From `count` exposures like the burst's. The same number gives the same draws, whatever the sky."""
        steps = steps or tabulated(model)
        transfer = _transfer(exposures, model)
        band = transfer.band
        otfs = np.concatenate(list(_exposed(exposures, model, sky, transfer, count, steps)), axis=1)
        perfect = np.maximum(np.abs(transfer.otfs(np.zeros((1, len(model.basis))))[0, 0]), SPECKLE.least_transfer)
        # The halo is narrower than the simulation resolves, so its known shape is put in.
        tail = Tail(max(model.ao_modes, 3), model.basis.obscuration)
        variance_scale = sky.seeing * float(np.mean(exposures.variance_scales)) * bool(model.ao_modes)
        halo = tail.mean_transfer(band.frequency, variance_scale)
        warp = _warp_within_patch(exposures, model, sky, band.frequency)

        def radial(power: Array) -> Array:
            points = band.ring_sum(1.0)
            rings = np.sqrt(band.ring_sum(power / (_SIGNAL * perfect * halo) ** 2) / points)
            smooth = np.exp(np.interp(FREQUENCIES, band.ring_sum(band.frequency) / points, np.log(rings)))
            return np.asarray(
                np.maximum(smooth * tail.mean_transfer(FREQUENCIES, variance_scale), SPECKLE.least_transfer)
            )

        rows = []
        deficits = []
        for step, own in zip(steps, otfs, strict=True):
            own = np.ascontiguousarray(own * (_SIGNAL / transfer.ramp))
            align(own, band)
            mean = own.mean(axis=0) * warp**step.seeing
            power = mean_power(own)
            rows.append(Transfers(radial(power), radial(np.abs(mean) ** 2), *step))
            deficits.append(ratio_deficit(mean, power, band, frames=count, noise=0))
        ones = np.ones(len(band.ring))
        return cls(rows, np.maximum.accumulate(deficits), ratio_deficit(ones * warp, ones, band, frames=count, noise=0))

    def believed(self, deficit: float, frames: int) -> float:
        """A measured deficit, drawn toward that of a usual sky as far as it is unsure."""
        if self.rows[0].residual < 1:
            values, usual, spread = (
                [row.residual for row in self.rows],
                SIMULATION.usual_residual,
                SIMULATION.residual_error,
            )
        else:
            values, usual, spread = [row.seeing for row in self.rows], 1, SIMULATION.seeing_error
        low, expected, high = np.interp([usual - spread, usual, usual + spread], values, np.sqrt(self.deficits)) ** 2
        error = np.hypot(deficit * np.sqrt(1 / frames + 1 / SIMULATION.exposures), SIMULATION.warp_error * self.warp)
        trust = 1 / (1 + (2 * error / (high - low + TINY)) ** 2)
        return float(expected + trust * (deficit - expected))

    def at(self, deficit: float, *, extended: bool = False) -> Transfers:
        """Those of the sky whose spectral ratio has this deficit. A table of two rows may be `extended` a little."""
        weights = np.array([np.interp(deficit, self.deficits, row) for row in np.eye(len(self.rows))])
        if extended and len(self.rows) == 2 and np.ptp(self.deficits):
            share = np.clip((deficit - self.deficits[0]) / np.ptp(self.deficits), -0.5, 1.5)
            weights = np.array([1 - share, share])
        speckle, steady, residuals, seeings = map(np.array, zip(*self.rows, strict=True))
        residual = float(np.sqrt(max(weights @ residuals**2, 0)))
        return Transfers(
            np.exp(weights @ np.log(speckle)), np.exp(weights @ np.log(steady)), residual, float(weights @ seeings)
        )


def perfect_transfer(obscuration: float) -> Array:
    """That of the telescope alone, at `FREQUENCIES`."""
    pupil = Pupil(_FINE_PUPIL, obscuration)
    row = transfer_function(pupil, np.zeros((pupil.size,) * 2, np.float32), 2 * pupil.size)[0].real
    return np.asarray(
        np.maximum(np.interp(FREQUENCIES, np.arange(len(row)) / pupil.width, row), SPECKLE.least_transfer)
    )


def _transfer(exposures: Exposures, model: FieldModel) -> Transfer:
    """On a grid of its own, since the result does not depend on the pixels."""
    for_modes = SIMULATION.samples_per_root_mode * np.sqrt(model.ao_modes)
    for_seeing = SIMULATION.samples_per_r0 * np.mean(exposures.variance_scales) ** (3 / 5)
    band = Band(fast_size(2 * max(SIMULATION.least_samples, for_modes, for_seeing)), 0.5, PASSBAND)
    return transfer_for(model.basis, band, 1, band.width)


def _exposed(
    exposures: Exposures, model: FieldModel, sky: Assumed, transfer: Transfer, count: int, steps: Sequence[Step]
) -> Iterator[Array]:
    """The exposures' transfer functions without their tilt, a few at a time, as (steps, exposures, points)."""
    rng = np.random.default_rng([model.seed, 4])
    layers = sky_layers(sky.wind, sky.high, model.diameter)
    stated = sky.seeing * exposures.variance_scales
    times = exposures.exposure * moments(layers[0].speed * exposures.exposure, stated.mean(), SIMULATION.most_moments)
    gains = np.zeros(max(model.ao_modes, 2))
    gains[: model.ao_modes] = 1 - sky.residuals(0, model.ao_modes)
    cuts = SIMULATION.cuts_per_side
    away = np.array([[model.pixel * SIMULATION.usual_distance * np.hypot(*exposures.shape), 0]])
    static = np.zeros(len(model.basis))
    low = static[SIMULATION.static_modes.start : SIMULATION.static_modes.stop]
    transfer.aberrate(exposures.aberrations[:1])
    for first in range(0, count, cuts):
        if first % cuts**2 == 0:
            air = Sky(transfer.pupil, layers, gains, rng, SIMULATION.screen_side)
        low[:] = rng.choice([-1, 1], len(low)) * sky.static / np.sqrt(len(low)) * (not exposures.static_known)
        numbers = np.arange(first, min(first + cuts, count))
        places = np.transpose(np.divmod(numbers, cuts)) / cuts
        free, mirror = np.stack([air.free_and_mirror(times, away, ao_lag(exposures), each) for each in places], 1)
        shares, luck = (np.outer(_SPREAD, numbers + 0.5) + 0.5) % 1
        gusts = np.exp(5 / 3 * sky.flicker * ndtri(luck) - (5 / 3 * sky.flicker) ** 2 / 2)
        amplitudes = np.sqrt(np.quantile(stated, shares) * gusts, dtype=np.float32)[:, None, None, None, None]
        otfs = []
        for residual, seeing in steps:
            phases = (amplitudes * np.float32(np.sqrt(seeing)) * (free - np.float32(1 - residual) * mirror))[:, :, 0]
            added = np.tile(static, (len(numbers), 1))
            added[:, :2] = -air.coefficients(phases.mean(axis=1))[:, :2]
            each = transfer.otfs(added.repeat(len(times), axis=0), phases.reshape(-1, *phases.shape[2:]))
            otfs.append(each.reshape(len(numbers), len(times), -1).mean(axis=1))
        yield np.array(otfs)


def _warp_within_patch(exposures: Exposures, model: FieldModel, sky: Assumed, frequency: Array) -> Array | float:
    """High layers move a patch's parts against each other. That blurs the frames' mean, but keeps their power."""
    if not sky.warp:
        return 1.0
    apart = np.array([SIMULATION.patch_extent * model.patch])
    share = high_layers(exposures, model, sky.wind).difference(apart, points=True)[0, 0] / 2
    variance = share * sky.warp * sky.seeing * np.mean(exposures.variance_scales) * model.basis.variances[0]
    pixels = np.sqrt(variance) / model.basis.tilt_per_pixel(exposures.cutoff)
    return np.asarray(np.exp(-2 * (np.pi * pixels * frequency * exposures.cutoff) ** 2))
