"""One patch's object by speckle reconstruction, and the states of further cameras by speckle deconvolution."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sd_plugin.field.cutouts import taper
from sd_plugin.field.exposures import Exposures, StateFrames
from sd_plugin.field.model import FieldModel
from sd_plugin.field.patches import Corner
from sd_plugin.field.response import FREQUENCIES
from sd_plugin.restoring.rings import CanvasImages
from sd_plugin.speckle.phases import object_phasors
from sd_plugin.speckle.settings import SPECKLE
from sd_plugin.speckle.spectra import PatchSpectra, follow, window_fall
from sd_plugin.speckle.transfer import TransferTable
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldSeeing:
    """What all patches of a field share.

    Attributes
    ----------
    table : TransferTable
        The burst's.
    deficit : float
        That of the spectral ratio in a typical patch, as far as it is believed.
    measured : float
        The same as it was measured.
    perfect : numpy.ndarray
        The telescope's own transfer function at `FREQUENCIES`.
    motion : numpy.ndarray
        The whole field's, in pixels.
    """

    table: TransferTable
    deficit: float
    measured: float
    perfect: Array
    motion: Array

    @property
    def haze(self) -> Array:
        """The response that the patches leave in their object. Its halo is wider than a canvas."""
        return self.table.at(self.deficit).speckle

    def is_outlying(self, deficit: float) -> bool:
        """Whether a patch's frames differ by more than the seeing elsewhere explains."""
        return deficit > SPECKLE.outlying_ratio * self.measured + SPECKLE.least_outlying


class PatchRecord(NamedTuple):
    """A patch's spectral ratio, the first mode's residual that it was restored with, and its flag."""

    ratio: float
    residual: float
    flag: str


def restore_patch(
    corner: Corner, wide: Exposures, others: Sequence[StateFrames], model: FieldModel, seeing: FieldSeeing
) -> tuple[PatchRecord, list[CanvasImages]]:
    """The images of a patch in each camera, with the field's `haze` still in them."""
    shifts, deficit = follow(wide, model.patch, corner, seeing.motion)
    frames = len(shifts)
    spectra = PatchSpectra.on_canvas(wide, model, corner, np.arange(frames), shifts)
    band = spectra.band
    flag = "no structure" if deficit is None else "scene changes" if seeing.is_outlying(deficit) else "ok"
    own = seeing.table.at(
        seeing.table.believed(deficit, frames) if deficit is not None and flag == "ok" else seeing.deficit
    )
    gain = np.interp(band.frequency, FREQUENCIES, seeing.haze / (seeing.perfect * own.speckle))

    # The object times the root of the speckle transfer function, in units of the noise
    blurred = np.sqrt(np.maximum(spectra.power - spectra.noise, 0)) * object_phasors(spectra, window_fall(model))
    blurred[band.frequency == 0] = spectra.mean[band.frequency == 0]
    signal = np.maximum(band.ring_mean(spectra.power) - (1 + SPECKLE.noise_colour) * spectra.noise, TINY)
    variance = (1 + 1 / (2 * signal)) / frames
    passed = np.where(band.frequency > 0, signal / (signal + variance), 1)
    images = [
        _images(
            spectra,
            model,
            blurred[None] * passed * gain,
            np.minimum(variance, signal + 1 / frames)[None] * (passed * gain) ** 2,
            passed,
        )
    ]
    if others:
        coherence = np.interp(band.frequency, FREQUENCIES, np.minimum(own.steady / own.speckle, 1))
        transfers = _frame_transfers(spectra, blurred * passed, coherence)
        images += [
            _deconvolved(states, spectra, transfers, gain, model=model, corner=corner, shifts=shifts)
            for states in others
        ]
    return PatchRecord(float(np.exp(-(deficit or 0))), own.residual, flag), images


def _frame_transfers(spectra: PatchSpectra, blurred: Array, coherence: Array) -> Array:
    """Each frame's transfer function over its rms: the frame over the object, or else the mean, where that is weak."""
    noise = 1 + SPECKLE.leakage * spectra.band.ring_mean(spectra.power)
    weight = noise / np.maximum(1 - coherence**2, SPECKLE.leakage)
    total = np.abs(blurred) ** 2 + weight
    return np.asarray(
        spectra.data * (blurred.conj() / total).astype(np.complex64) + np.float32(coherence * weight / total)
    )


def _deconvolved(
    states: StateFrames,
    wide: PatchSpectra,
    transfers: Array,
    gain: Array,
    *,
    model: FieldModel,
    corner: Corner,
    shifts: Array,
) -> CanvasImages:
    """A camera's states through the wide band's frames, followed by their traces' errors.

    References
    ----------
    .. [1] Keller, C. U. & von der Lühe, O. (1992), "Solar speckle polarimetry", A&A 261, 321
    """
    band = wide.band
    whole = np.sum(transfers.conj() * wide.data, axis=0) / (np.sum(np.abs(transfers) ** 2, axis=0) + TINY**0.5)
    planes = []
    traces = []
    for tuning in states.tunings:
        members = [states.members[number] for number in tuning]
        instants = states.exposures.instants[np.concatenate(members)]
        own = PatchSpectra.on_canvas(states.exposures, model, corner, np.concatenate(members), shifts[instants])
        starts = np.cumsum([0, *map(len, members[:-1])])
        inverse = transfers[instants].conj()
        coverage = np.add.reduceat(np.abs(inverse) ** 2, starts) + TINY**0.5
        found, seen = (np.add.reduceat(inverse * data, starts) / coverage for data in (own.data, wide.data[instants]))
        variance = 1 / coverage
        typical = band.ring_mean(np.median(variance, axis=0))
        signal = np.maximum(
            band.ring_mean(np.mean(np.abs(found) ** 2 - variance, axis=0), 1 / (variance.mean(axis=0) + typical) ** 2),
            TINY,
        )
        # One filter serves all states of a tuning, so that none differs from another by its filter.
        passed = np.where(band.frequency > 0, signal / (signal + variance.mean(axis=0)), 1)
        spread = variance * (passed * gain) ** 2
        planes.append(_images(own, model, found * passed * gain, spread, passed))
        errors = _images(wide, model, (seen - whole) * passed * gain, spread, passed)
        traces.append(errors._replace(images=errors.images - wide.cutouts.level))
    return CanvasImages(*map(np.concatenate, zip(*planes, *traces, strict=True)))


def _images(spectra: PatchSpectra, model: FieldModel, objects: Array, variances: Array, passed: Array) -> CanvasImages:
    """Spectra in units of the noise as images without their window, with the rings of their noise and filter."""
    band = spectra.band
    cutouts = spectra.cutouts
    edge = taper(band.size, window_fall(model))
    edge = np.maximum(edge, edge[model.margin])
    pixels = band.image(objects * cutouts.unit) / np.outer(edge, edge) + cutouts.level
    noise = [2 * band.ring_sum(each) * (cutouts.noise[0] / band.size) ** 2 for each in variances]
    return CanvasImages(pixels, np.array(noise), np.tile(band.ring_sum(passed) / band.ring_sum(1.0), (len(pixels), 1)))
