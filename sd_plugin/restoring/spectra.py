"""The spectra of a patch's frames, aligned with each other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sd_plugin.field.cutouts import Cutouts, taper
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.model import FieldModel
from sd_plugin.field.patches import Corner
from sd_plugin.field.spectra import load_spectra
from sd_plugin.fourier.band import Band
from sd_plugin.motion.resampling import spline_transfer
from sd_plugin.optics.imaging import is_aliased
from sd_plugin.restoring.rings import CanvasImages
from sd_plugin.support.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class PatchSpectra:
    """One camera's frames of a patch, with its margin.

    Attributes
    ----------
    cutouts : Cutouts
        Their pixels.
    band : Band
        The frequencies.
    margin : int
        In pixels.
    data : numpy.ndarray
        (frames, points) in units of the noise, each moved to the frames' mean position.
    rests : numpy.ndarray
        The fractions of a row and of a column by which they were moved, beyond the cut-outs' whole pixels.
    resampled : bool
        Whether they were destretched, which damps the noise at the highest frequencies.
    """

    cutouts: Cutouts
    band: Band
    margin: int
    data: Array
    rests: Array
    resampled: bool

    @classmethod
    def on_canvas(
        cls,
        exposures: Exposures,
        model: FieldModel,
        corner: Corner,
        frames: Array,
        shifts: Array,
        band: Band | None = None,
    ) -> Self:
        """These frames of a patch whose scene has moved by `shifts` in them, on their own band or on another."""
        offsets = np.rint(shifts).astype(int)
        band = band or Band(model.canvas, exposures.cutoff)
        cutouts = Cutouts(exposures.focused, offsets + corner - model.margin, model.canvas, 2 * model.margin, frames)
        data = np.empty((len(frames), len(band.ring)), np.complex64)
        load_spectra(cutouts, band, np.ones(data.shape, np.float32), data)
        _move_back(data, band, shifts - offsets)
        resampled = bool(exposures.originals)
        return cls(
            cutouts=cutouts, band=band, margin=model.margin, data=data, rests=shifts - offsets, resampled=resampled
        )

    @property
    def window(self) -> Array:
        """The window along an axis. It falls over twice the margin."""
        return taper(self.band.size, 2 * self.margin)

    @cached_property
    def mean(self) -> Array:
        """The spectrum of the aligned frames' mean."""
        return np.asarray(self.data.mean(axis=0))

    @cached_property
    def power(self) -> Array:
        """The frames' mean power, with the noise's, which is about one."""
        parts = self.data.view(np.float32)
        return np.asarray(np.einsum("jp,jp->p", parts, parts).reshape(-1, 2).sum(axis=1) / len(parts), float)

    @cached_property
    def noise(self) -> Array:
        """The noise's share of `power`, from all frames and the corners beyond the passband, where those show it."""
        band = self.band
        if self.resampled:
            return spline_transfer(band.frequency * band.cutoff, 0) ** 2
        corners = band.inside == 0
        return np.full(len(corners), self.power[corners].mean() if corners.any() and not is_aliased(band.cutoff) else 1)

    def spectrum_of(self, image: Array) -> Array:
        """That of an image of the patch, as the frames' are formed."""
        pixels = (image - self.cutouts.level) * np.outer(self.window, self.window)
        return np.asarray(self.band.spectrum(pixels.astype(np.float32)) / self.cutouts.unit)

    def images(self, objects: Array, variances: Array, passed: Array) -> CanvasImages:
        """Spectra like the frames' as images without their window, with the rings of their noise and filter."""
        band, cutouts = self.band, self.cutouts
        edge = np.maximum(self.window, self.window[self.margin])
        pixels = band.image(objects * cutouts.unit) / np.outer(edge, edge) + cutouts.level
        noise = [2 * band.ring_sum(each) * (cutouts.noise[0] / band.size) ** 2 for each in variances]
        by_ring = band.ring_sum(passed) / band.ring_sum(1.0)
        return CanvasImages(pixels, np.array(noise), np.tile(by_ring, (len(pixels), 1)))


def _move_back(spectra: Array, band: Band, shifts: Array) -> None:
    """Undo in place a shift of each frame by so many rows and columns."""
    if shifts.any():
        grid = spectra.reshape(len(spectra), -1, band.reach + 1)
        turn = 2j * np.pi / band.size
        grid *= np.exp(turn * shifts[:, :1] * np.arange(-band.reach, band.reach + 1)).astype(np.complex64)[:, :, None]
        grid *= np.exp(turn * shifts[:, 1:] * np.arange(band.reach + 1)).astype(np.complex64)[:, None, :]
