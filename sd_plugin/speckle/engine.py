"""Speckle reconstruction: an object's amplitudes from its frames' mean power, and its phases from their cross-spectra.

References
----------
.. [1] Labeyrie, A. (1970), "Attainment of diffraction limited resolution in large telescopes by Fourier analysing
   speckle patterns in star images", A&A 6, 85
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sd_plugin.field.response import FREQUENCIES
from sd_plugin.field.steep import is_steep
from sd_plugin.optics.imaging import perfect_transfer
from sd_plugin.restoring.calibration import Coherence
from sd_plugin.restoring.engine import Engine, Field, Patch, PatchResult
from sd_plugin.restoring.spectra import PatchSpectra
from sd_plugin.seeing.measuring import NOISE_ERROR
from sd_plugin.speckle.phases import object_phasors
from sd_plugin.speckle.settings import SPECKLE
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY


@dataclass(frozen=True, eq=False)
class SpeckleEngine(Engine):
    """Its image keeps the root of the speckle transfer function, which is measured as any engine's response is."""

    coherence: Coherence | None = None

    @property
    def is_threaded(self) -> bool:
        """Its loops are compiled."""
        return True

    def prepared(self, field: Field) -> Self:
        """With the coherence of the calm patches."""
        return replace(self, coherence=Coherence.of([each.spectra for each in field.calm_patches()]))

    def restore(self, patch: Patch) -> PatchResult:
        """A flare or a limb adds power that is no speckle. There the frames' mean stands in."""
        spectra, field = patch.spectra, patch.field
        band = spectra.band
        has_structure = spectra.cutouts.has_structure()
        steep = is_steep(field.wide.cubes[0][0], patch.corner, field.model.patch, patch.cutoff)
        if has_structure and not steep and not patch.changing.any():
            blurred, signal, variance = _from_power(spectra)
        else:
            blurred, signal, variance = _from_mean(spectra, (self.coherence or Coherence.of([])).value)
        passed = np.where(band.frequency > 0, signal / (signal + variance), 1)
        gain = passed / perfect_transfer(band.frequency, field.model.basis.obscuration)
        noise = np.minimum(variance, signal + 1 / len(spectra.data)) * gain**2
        images = spectra.images((blurred * gain)[None], noise[None], passed)
        return PatchResult(
            images.images[0],
            flag="ok" if has_structure else "no structure",
            columns={"SPECTRAL_RATIO": _spectral_ratio(spectra) if has_structure else 1.0},
            cameras=[images],
        )


def _from_power(spectra: PatchSpectra) -> tuple[Array, Array, Array]:
    """The blurred object in units of the noise, its power around each frequency, and the variance of its error."""
    band = spectra.band
    blurred = np.sqrt(np.maximum(spectra.power - spectra.noise, 0)) * object_phasors(spectra)
    blurred[band.frequency == 0] = spectra.mean[band.frequency == 0]
    signal = np.maximum(band.ring_mean(spectra.power - (1 + NOISE_ERROR) * spectra.noise), TINY)
    return blurred, signal, (1 + 1 / (2 * signal)) / len(spectra.data)


def _from_mean(spectra: PatchSpectra, coherence: Array) -> tuple[Array, Array, Array]:
    """The same from the frames' mean, which has kept only the `coherence` of that."""
    kept = np.interp(spectra.band.frequency, FREQUENCIES, coherence)
    variance = spectra.noise / len(spectra.data) / kept**2
    blurred = spectra.mean / kept
    signal = spectra.band.ring_mean(np.abs(blurred) ** 2 - (1 + NOISE_ERROR) * variance)
    return blurred, np.maximum(signal, TINY), variance


def _spectral_ratio(spectra: PatchSpectra) -> float:
    low, high = SPECKLE.ratio_band
    return float(np.mean(Coherence.of([spectra]).value[(low < FREQUENCIES) & (high > FREQUENCIES)] ** 2))
