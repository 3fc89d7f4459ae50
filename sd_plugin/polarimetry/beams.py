"""Stokes parameters from the states of one camera or two."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from sd_plugin.field.filling import Filler
from sd_plugin.polarimetry.polcal import inverses
from sd_plugin.support.arrays import Array, each_plane, empty_cube, release

_SMOOTHING = 5 / 2.355  # pixels rms: SSTRED's width, which averages the polcal's noise
_WILD = 2.0  # of the largest element of the usual inverse, by which a pixel's may differ from that
_STRIP = 2**16  # pixels that are treated at once
_SAMPLES = 256  # along the field's longer side, for what needs no more


def demodulation(matrices: Array, gains: Array | None, levels: Array) -> Array:
    """(4, states, rows, columns): smooth inverses of (rows, columns, states, 4) matrices, for flat-fielded states.

    `gains` is what each state's frames were multiplied by, if the matrices do not allow for that yet. The flats come
    out of it as their `levels`, alike in every pixel, so each inverse is scaled to give them an I of one.
    """
    rows, columns, states, _ = matrices.shape
    found = empty_cube((4, states, rows, columns))
    for strip in strips((rows, columns)):
        own = matrices[strip] if gains is None else matrices[strip] * np.moveaxis(gains[:, strip], 0, -1)[..., None]
        inverse = inverses(np.nan_to_num(own))
        scale = inverse[..., 0, :] @ levels
        found[:, :, strip] = np.moveaxis(inverse, (2, 3), (0, 1)) / np.where(scale > 0, scale, np.nan)
        release(found)
    step = sampling((rows, columns))
    usual = np.nanmedian(found[..., ::step, ::step], axis=(2, 3))
    lost = np.zeros((rows, columns), bool)
    for plane, value in zip(each_plane(found), usual.ravel(), strict=True):
        lost |= ~(np.abs(plane - value) <= _WILD * np.abs(usual).max())
    fill = Filler(lost) if lost.any() else np.asarray
    for plane in each_plane(found):
        plane[:] = gaussian_filter(fill(plane), _SMOOTHING, mode="nearest")
    return found


@dataclass(frozen=True, eq=False)
class Beam:
    """One camera's part of a scan.

    Attributes
    ----------
    states, noise : numpy.ndarray
        (tunings, states, rows, columns): the restored planes, NaN where one is missing, and their standard errors.
    inverse : numpy.ndarray
        As from `demodulation`, on the same pixels.
    seen : numpy.ndarray
        False where its pixels were filled in.
    """

    states: Array
    noise: Array
    inverse: Array
    seen: Array

    def stokes(self, tuning: int, mixing: Array, part: tuple[slice, slice]) -> tuple[Array, Array]:
        """A part's Stokes parameters after a `mixing` matrix, and what each state's noise adds to each of them."""
        weights = np.tensordot(mixing.astype(np.float32), self.inverse[:, :, *part], axes=1)
        return np.einsum("ijyx,jyx->iyx", weights, self.states[tuning, :, *part]), weights * self.noise[
            tuning, :, *part
        ]


def balance(beams: Sequence[Beam], tuning: int) -> Array:
    """The factor that brings each beam to the mean of their intensities. It is zero for one that lacks a state."""
    step = sampling(beams[0].seen.shape)
    part = np.s_[::step, ::step]
    common = np.all([beam.seen[part] for beam in beams], axis=0)
    levels = np.array([beam.stokes(tuning, np.eye(4), part)[0][0][common | ~common.any()].mean() for beam in beams])
    whole = np.isfinite(levels)
    if not whole.any() or np.any(levels[whole] <= 0):  # as in a tuning that shows only sky
        return np.asarray(whole, float)
    return np.asarray(levels[whole].mean() / np.where(whole, levels, np.inf))


def joined(
    beams: Sequence[Beam], tuning: int, factors: Array, mixing: Array, part: tuple[slice, slice]
) -> tuple[Array, Array]:
    """The mean of the beams' `Beam.stokes`, with the shares of all their states' noise.

    Two beams see opposite polarisation at the same instants, so what the seeing has left in the states cancels.
    """
    used = np.flatnonzero(factors).tolist()
    seen = np.array([beams[number].seen[part] for number in used])
    seen |= ~seen.any(axis=0)
    weights = (factors[used, None, None] * seen / seen.sum(axis=0)).astype(np.float32)
    found = [beams[number].stokes(tuning, mixing, part) for number in used]
    values = sum(weight * own for weight, (own, _) in zip(weights, found, strict=True))
    noises = [weight * own for weight, (_, own) in zip(weights, found, strict=True)]
    return np.asarray(values), np.concatenate(noises, axis=1)


def correlation(noises: Array) -> Array:
    """Between the errors of I, Q, U and V over the field, from the shares that `joined` gives."""
    flat = np.nan_to_num(noises).reshape(4, -1).astype(float)
    covariance = flat @ flat.T
    errors = np.sqrt(np.diag(covariance))
    return np.asarray(covariance / np.where(products := np.outer(errors, errors), products, np.nan))


def strips(field: tuple[int, ...]) -> list[slice]:
    """Runs of rows that are small enough to need little memory."""
    height = max(_STRIP // field[1], 1)
    return [slice(top, top + height) for top in range(0, field[0], height)]


def sampling(field: tuple[int, ...]) -> int:
    """The step between pixels that suffice for a mean over the field."""
    return -(-max(field) // _SAMPLES)
