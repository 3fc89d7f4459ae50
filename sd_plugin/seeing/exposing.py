"""The forward model: the transfer functions of a burst's frames, in any direction, once they are destretched."""

import numpy as np

from sd_plugin.fourier.band import Band
from sd_plugin.fourier.transfer import Transfer
from sd_plugin.motion.flow import FINEST_BAND, flow_band
from sd_plugin.optics.sky import Screen, Sky, moments
from sd_plugin.seeing.conditions import STATIC_MODES, Conditions
from sd_plugin.support.arrays import Array

_MOST_MOMENTS = 4  # that stand for an exposure


def exposed(
    conditions: Conditions, transfer: Transfer, screen: Screen, directions: Array, rng: np.random.Generator
) -> Array:
    """Each exposure's transfer functions without its motion, as (frames, directions, channels, points of the band).

    The `directions` are (frames, directions, 2), in radians from the field's middle. The `transfer` has at least
    `STATIC_MODES` modes, and the cameras' known aberrations.
    """
    frames, count, _ = directions.shape
    layers = conditions.layers
    gains = np.r_[conditions.gains, np.zeros(max(2 - len(conditions.gains), 0))]
    sky = Sky(transfer.pupil, layers, gains, rng, screen=lambda: screen, sensor_field=conditions.sensor_field)
    sweep = conditions.exposure * sum(layer.share * layer.speed for layer in layers)
    starts = conditions.cadence * np.arange(frames)
    gusts = conditions.variance_scale * conditions.gusts
    seen = directions - conditions.lock_point
    times = conditions.exposure * moments(sweep, conditions.variance_scale, _MOST_MOMENTS)
    phases = [sky.phases(starts + time, seen, conditions.lag, gusts) for time in times]
    added = np.zeros((frames * count, len(transfer.modes)))
    added[:, :STATIC_MODES] = conditions.static
    added[:, :2] = -np.mean([sky.coefficients(each, 2) for each in phases], axis=0).reshape(-1, 2)
    otfs = sum(transfer.otfs(added, each.reshape(-1, *each.shape[2:])) for each in phases)
    otfs = np.reshape(otfs * (transfer.ramp.conj() / len(times)), (frames, count, transfer.channels, -1))
    return _destretched(otfs, transfer.band)


def _destretched(otfs: Array, band: Band) -> Array:
    """The flow follows the phase at low frequencies, which a coma moves as well as a tilt does."""
    used = np.flatnonzero(band.frequency < FINEST_BAND)
    focused = otfs[:, :, 0, used]
    power = np.zeros(len(band.ring))
    power[used] = np.mean(focused.real**2 + focused.imag**2, axis=(0, 1))
    weights = (band.count * flow_band(band.frequency) ** 2)[used] / band.ring_mean(power)[used]
    axes = band.axes[:, used].astype(np.float32)
    mean = focused.mean(axis=0)
    slopes = (focused * (mean.conj() * weights.astype(np.float32))).imag @ axes.T
    slopes /= (np.abs(mean) ** 2 * weights) @ (axes**2).T
    grid = otfs.reshape(*otfs.shape[:3], -1, band.reach + 1)
    grid *= np.exp(-1j * slopes[..., :1] * np.arange(-band.reach, band.reach + 1, dtype=np.float32))[..., None, :, None]
    grid *= np.exp(-1j * slopes[..., 1:] * np.arange(band.reach + 1, dtype=np.float32))[..., None, None, :]
    return otfs
