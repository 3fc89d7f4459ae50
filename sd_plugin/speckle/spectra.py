"""The spectra of a patch's frames, aligned with each other, and their spectral ratio."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sd_plugin.field.cutouts import Cutouts
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.model import FieldModel
from sd_plugin.field.patches import Corner, within_field
from sd_plugin.field.spectra import load_spectra
from sd_plugin.fourier.band import Band
from sd_plugin.motion.tracking import track
from sd_plugin.optics.imaging import is_aliased
from sd_plugin.speckle.settings import SPECKLE
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import NEGLIGIBLE, TINY


@dataclass(frozen=True, eq=False, kw_only=True)
class PatchSpectra:
    """One camera's frames of a patch.

    Attributes
    ----------
    cutouts : Cutouts
        Their pixels.
    band : Band
        The frequencies.
    data : numpy.ndarray
        (frames, points) in units of the noise, each moved to the frames' mean position.
    rests : numpy.ndarray
        The fractions of a row and of a column by which they were moved, beyond the cut-outs' whole pixels.
    """

    cutouts: Cutouts
    band: Band
    data: Array
    rests: Array

    @classmethod
    def on_canvas(cls, exposures: Exposures, model: FieldModel, corner: Corner, frames: Array, shifts: Array) -> Self:
        """These frames of a patch whose scene has moved by `shifts` in them, with its margin."""
        corner = corner[0] - model.margin, corner[1] - model.margin
        return cls.of(exposures, corner, frames, shifts, size=model.canvas, fall=window_fall(model))

    @classmethod
    def of(cls, exposures: Exposures, corner: Corner, frames: Array, shifts: Array, *, size: int, fall: float) -> Self:
        """The same for any square, whose window falls over `fall` pixels."""
        offsets = np.rint(shifts).astype(int)
        band = Band(size, exposures.cutoff)
        cutouts = Cutouts(exposures, offsets + corner, size, fall, frames)
        data = np.empty((len(frames), len(band.ring)), np.complex64)
        load_spectra(cutouts, band, np.ones(data.shape, np.float32), data)
        move_back(data, band, shifts - offsets)
        return cls(cutouts=cutouts, band=band, data=data, rests=shifts - offsets)

    @cached_property
    def mean(self) -> Array:
        """The spectrum of the aligned frames' mean."""
        return np.asarray(self.data.mean(axis=0))

    @cached_property
    def power(self) -> Array:
        """The frames' mean power, with the noise's, which is about one."""
        return mean_power(self.data)

    @cached_property
    def noise(self) -> float:
        """The noise's share of `power`, from all frames and the corners beyond the passband, where there are any."""
        corners = self.band.inside == 0
        return float(self.power[corners].mean()) if corners.any() and not is_aliased(self.band.cutoff) else 1.0


class Followed(NamedTuple):
    """By how many rows and columns a patch has moved in each frame; and its `ratio_deficit`, if it has structure."""

    shifts: Array
    deficit: float | None


def follow(exposures: Exposures, size: int, corner: Corner, motion: Array) -> Followed:
    """Track a patch, starting from the whole field's `motion`.

    The ratio is measured in the patch's middle, and within the field: its mirror image beyond moves the wrong way.
    """
    inside = within_field(corner, size, exposures.shape)
    if not Cutouts(exposures, inside + np.rint(motion).astype(int), size, fall=1).has_structure():
        return Followed(motion, None)
    shifts = track(exposures.cubes[0], inside, size, motion, exposures.cutoff)
    middle = PatchSpectra.of(exposures, inside, np.arange(len(motion)), shifts, size=size, fall=size / 2)
    shifts += align(middle.data, middle.band)
    return Followed(shifts, ratio_deficit(middle.mean, middle.power, middle.band, frames=len(motion), noise=1))


def window_fall(model: FieldModel) -> float:
    """The width in pixels over which the window falls at a canvas's edge."""
    return SPECKLE.window_fall * model.margin


def mean_power(spectra: Array) -> Array:
    """The mean of |D|² over the frames."""
    parts = spectra.view(np.float32)
    return np.asarray(np.einsum("jp,jp->p", parts, parts).reshape(-1, 2).sum(axis=1) / len(spectra), float)


def move_back(spectra: Array, band: Band, shifts: Array) -> None:
    """Undo in place a shift of each frame by so many rows and columns."""
    grid = spectra.reshape(len(spectra), -1, band.reach + 1)
    turn = 2j * np.pi / band.size
    grid *= np.exp(turn * shifts[:, :1] * np.arange(-band.reach, band.reach + 1)).astype(np.complex64)[:, :, None]
    grid *= np.exp(turn * shifts[:, 1:] * np.arange(band.reach + 1)).astype(np.complex64)[:, None, :]


def align(spectra: Array, band: Band) -> Array:
    """Take out in place what is left of the frames' motion, and return it in pixels.

    Observed and simulated frames go through this alike, so that their spectral ratios mean the same.
    """
    used = (band.frequency > 0) & (band.frequency < SPECKLE.alignment_band)
    axes = band.axes[:, used] * (2 * np.pi / band.size)
    fade = np.cos(np.pi / 2 * band.frequency[used] / SPECKLE.alignment_band) ** 2
    weights = band.count[used] * fade / (band.ring_mean(mean_power(spectra))[used] + 1)
    shifts = np.zeros((len(spectra), 2))
    for _ in range(SPECKLE.alignment_passes):
        angles = (shifts @ axes).astype(np.float32)
        own = spectra[:, used] * (np.cos(angles) + np.complex64(1j) * np.sin(angles))
        cross = own * (own.mean(axis=0).conj() * weights).astype(np.complex64)
        curvatures = cross.real @ (axes**2).T
        curvatures = np.maximum(curvatures, SPECKLE.least_curvature * np.abs(curvatures.mean(axis=0)) + TINY)
        shifts += np.clip(-cross.imag @ axes.T / curvatures, -1 / band.cutoff, 1 / band.cutoff)
        shifts -= shifts.mean(axis=0)
    move_back(spectra, band, shifts)
    return np.asarray(shifts)


def ratio_deficit(mean: Array, power: Array, band: Band, *, frames: int, noise: float) -> float:
    """Minus the logarithm of the spectral ratio |⟨D⟩|² / ⟨|D|²⟩, in which the object cancels, over its band.

    References
    ----------
    .. [1] von der Lühe, O. (1984), "Estimating Fried's parameter from a time series of an arbitrary resolved object
       imaged through atmospheric turbulence", J. Opt. Soc. Am. A 1, 510. doi:10.1364/JOSAA.1.000510
    """
    low, high = SPECKLE.ratio_band
    used = band.count * ((band.frequency > low) & (band.frequency < high))
    weights = used / (power + band.ring_mean(power) + TINY)
    steady = (frames * np.abs(mean) ** 2 - power) / (frames - 1)
    return float(-np.log(np.clip((weights @ steady) / max(weights @ (power - noise), TINY), NEGLIGIBLE, 1)))
