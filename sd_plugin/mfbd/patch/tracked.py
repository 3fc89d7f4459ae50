"""A patch that follows its scene through the frames, ready to be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sd_plugin.field.cutouts import Cutouts, cut
from sd_plugin.field.exposures import Exposures
from sd_plugin.field.patches import Corner, within_field
from sd_plugin.field.steep import detail_around, is_steep
from sd_plugin.fourier.band import Band
from sd_plugin.fourier.transfer import transfer_for
from sd_plugin.mfbd.halo import tail_for_fit
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.metric import Metric
from sd_plugin.mfbd.patch.model import PatchModel, Wavefronts
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.patch.start import prior_variance_scales
from sd_plugin.mfbd.settings.model import GRIDS
from sd_plugin.motion.tracking import track
from sd_plugin.optics.imaging import PASSBAND
from sd_plugin.restoring.engine import Field
from sd_plugin.support.arrays import Array

_MOST_HIDDEN = 0.9  # of a patch, where the Sun changes. With more, nothing would be left to fit


def shows_wavefronts(exposures: Exposures, corner: Corner, size: int, shifts: Array) -> bool:
    """Whether a patch that moves by `shifts` has structure, in more than one image."""
    images = len(exposures.variance_scales) * len(exposures.cubes)
    return images > 1 and _cutouts(exposures, corner, size, shifts).has_structure()


@dataclass(frozen=True, eq=False, kw_only=True)
class TrackedPatch:
    """A patch and its motion.

    Attributes
    ----------
    corner : tuple of int
        Its first row and column in the field.
    exposures : Exposures
        The frames in which it is fitted. At a limb they are a part of the field, without its large scales.
    place : tuple of int
        Its first row and column in those.
    shifts, changing : numpy.ndarray
        As in `PatchFit`.
    """

    corner: Corner
    exposures: Exposures
    place: Corner
    shifts: Array
    changing: Array | None = None

    @classmethod
    def follow(cls, field: Field, corner: Corner) -> Self:
        """A patch of a field. Unless that is steady, the patch is tracked, starting from the field's shifts."""
        exposures, size, shifts = field.wide, field.model.patch, field.shifts
        changing = cut(field.changing, *corner, size)
        hidden = changing if 0 < changing.mean() < _MOST_HIDDEN else None
        place = corner
        if is_steep(exposures.cubes[0][0], corner, size, exposures.cutoff):
            exposures, place = detail_around(exposures, corner, size, shifts)
        if not field.is_steady:
            inside = within_field(place, size, exposures.shape)  # the mirror image beyond the edge moves the wrong way
            shifts = track(exposures.cubes[0], inside, size, shifts, exposures.cutoff, hidden=hidden)
        return cls(corner=corner, exposures=exposures, place=place, shifts=shifts, changing=hidden)

    def part(self, some: slice) -> Self:
        """The patch in these frames, each with the random tail that it has in the whole burst."""
        exposures = replace(self.exposures.part(some), instants=self.exposures.instants[some])
        return replace(self, exposures=exposures, shifts=self.shifts[some])

    def cutouts(self, size: int) -> Cutouts:
        """Its pixels in every frame."""
        cutouts = _cutouts(self.exposures, self.place, size, self.shifts)
        return cutouts if self.changing is None else cutouts.without(self.changing)

    def result(self, method: Method, found: Wavefronts, misfits: list[float]) -> PatchFit:
        """What a fit has found, with a mean tilt of zero once the cut-outs' whole pixels are counted."""
        modes = found.modes.copy()
        whole = method.basis.tilt_per_pixel(self.exposures.cutoff) * np.rint(self.shifts)[:, ::-1]
        modes[:, :2] -= np.mean(modes[:, :2] + whole, axis=0)
        return PatchFit(
            corner=self.corner,
            shifts=self.shifts,
            coefficients=modes,
            misfits=misfits,
            aberrations=found.cameras,
            gusts=found.excess_scales(self.exposures.variance_scales),
            changing=self.changing,
        )


def metric_of(patches: Sequence[TrackedPatch], method: Method) -> Metric:
    """The metric in which these patches' wavefronts are fitted."""
    exposures = patches[0].exposures
    cutouts = [patch.cutouts(method.patch) for patch in patches]
    limit = PASSBAND if any(each.signal_at(GRIDS.short_band) > 1 for each in cutouts) else GRIDS.short_band
    band = Band(method.patch, exposures.cutoff, limit)
    samples = band.width if method.kind.in_fit.needs_fine_pupil else _pupil_samples(exposures, len(method.basis))
    transfer = transfer_for(method.basis, band, len(exposures.cubes), samples)
    tail = tail_for_fit(exposures, method, transfer)
    return Metric([PatchModel(each, transfer, tail) for each in cutouts])


def _cutouts(exposures: Exposures, corner: Corner, size: int, shifts: Array) -> Cutouts:
    return Cutouts(exposures, corner + np.rint(shifts).astype(int), size, fall=GRIDS.window_fall * size)


def _pupil_samples(exposures: Exposures, modes: int) -> float:
    """The field, in λ/D, that holds the PSF of the fitted modes: as many samples must span the pupil."""
    seeing_disc = np.mean(prior_variance_scales(exposures)) ** (3 / 5)
    defocused_disc = 8 * np.sqrt(3) / np.pi * exposures.largest_defocus  # its geometric diameter
    for_modes = GRIDS.samples_per_root_mode * np.sqrt(modes)
    for_psf = defocused_disc + GRIDS.seeing_discs * seeing_disc
    return float(np.ceil(max(GRIDS.least_pupil_samples, for_modes, for_psf)))
