"""The states of further cameras by speckle deconvolution, through the wide band's frames over any engine's image.

References
----------
.. [1] Keller, C. U. & von der Lühe, O. (1992), "Solar speckle polarimetry", A&A 261, 321
"""

import numpy as np

from sd_plugin.field.exposures import StateFrames
from sd_plugin.restoring.engine import Patch
from sd_plugin.restoring.rings import CanvasImages
from sd_plugin.restoring.spectra import PatchSpectra
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY

_LEAKAGE = 0.03  # the window spreads about this share of a ring's mean power to every point in it


def deconvolved(patch: Patch, image: Array) -> list[CanvasImages]:
    """Each further camera's states, followed by their traces' errors. They have the response of the `image`."""
    wide = patch.spectra
    band = wide.band
    spectrum = wide.spectrum_of(image)
    signal = np.maximum(band.ring_mean(wide.power - wide.noise), _LEAKAGE)
    gain = np.sqrt(band.ring_mean(np.abs(spectrum) ** 2) / signal + TINY)
    gain[band.frequency == 0] = 1
    transfers = _frame_transfers(wide, (spectrum / gain).astype(np.complex64), signal)
    return [_states(patch, states, transfers, gain) for states in patch.field.others]


def _frame_transfers(wide: PatchSpectra, blurred: Array, signal: Array) -> Array:
    """Each frame's transfer function over its rms: the frame over the object, or else the mean, where that is weak."""
    band = wide.band
    coherence = np.sqrt(np.clip(band.ring_mean(np.abs(wide.mean) ** 2 - wide.noise / len(wide.data)) / signal, 0, 1))
    weight = (1 + _LEAKAGE * band.ring_mean(wide.power)) / np.maximum(1 - coherence**2, _LEAKAGE)
    total = np.abs(blurred) ** 2 + weight
    return np.asarray(
        wide.data * (blurred.conj() / total).astype(np.complex64) + np.float32(coherence * weight / total)
    )


def _states(patch: Patch, states: StateFrames, transfers: Array, gain: Array) -> CanvasImages:
    field, wide = patch.field, patch.spectra
    band = wide.band
    whole = np.sum(transfers.conj() * wide.data, axis=0) / (np.sum(np.abs(transfers) ** 2, axis=0) + TINY**0.5)
    planes = []
    traces = []
    for tuning in states.tunings:
        members = [states.members[number] for number in tuning]
        frames = np.concatenate(members)
        instants = states.exposures.instants[frames]
        own = PatchSpectra.on_canvas(states.exposures, field.model, patch.corner, frames, field.shifts[instants], band)
        starts = np.cumsum([0, *map(len, members[:-1])])
        inverse = transfers[instants].conj()
        coverage = np.add.reduceat(np.abs(inverse) ** 2, starts) + TINY**0.5
        found, seen = (np.add.reduceat(inverse * data, starts) / coverage for data in (own.data, wide.data[instants]))
        variance = 1 / coverage
        trust = 1 / (variance.mean(axis=0) + band.ring_mean(np.median(variance, axis=0))) ** 2
        signal = np.maximum(band.ring_mean(np.mean(np.abs(found) ** 2 - variance, axis=0), trust), TINY)
        # One filter serves all states of a tuning, so that none differs from another by its filter.
        passed = np.where(band.frequency > 0, signal / (signal + variance.mean(axis=0)), 1)
        spread = variance * (passed * gain) ** 2
        planes.append(own.images(found * passed * gain, spread, passed))
        errors = wide.images((seen - whole) * passed * gain, spread, passed)
        traces.append(errors._replace(images=errors.images - wide.cutouts.level))
    return CanvasImages(*map(np.concatenate, zip(*planes, *traces, strict=True)))
