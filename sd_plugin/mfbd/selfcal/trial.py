"""A twin's restoration, compared with its truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from sd_plugin.field.cutouts import cut, taper
from sd_plugin.field.response import FREQUENCIES
from sd_plugin.fourier.band import Band
from sd_plugin.mfbd import halo
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.own import fit_patch
from sd_plugin.mfbd.patch.canvas import solve_object
from sd_plugin.mfbd.patch.model import PatchModel
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.patch.tracked import TrackedPatch, shows_wavefronts
from sd_plugin.mfbd.selfcal.twin import Twin
from sd_plugin.mfbd.settings.twins import RESPONSE
from sd_plugin.mfbd.shared import fit_shared
from sd_plugin.optics.imaging import radial_frequency
from sd_plugin.support.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """What one simulated burst showed.

    Attributes
    ----------
    true : numpy.ndarray
        The true coefficients, (frames, modes).
    fit : PatchFit
        The fitted ones.
    frequency : numpy.ndarray
        Of each ring, over the diffraction limit.
    cross, power, error : numpy.ndarray
        For each ring: the restored spectrum times the true one, the true power, and the power of the difference.
        The truth has passed through the mean halo and the noise filter, so that neither is measured.
    points : numpy.ndarray
        How many frequencies each ring holds.
    """

    true: Array
    fit: PatchFit
    frequency: Array
    cross: Array
    power: Array
    error: Array
    points: Array


def run_trials(twin: Twin, method: Method, number: int, share: Array | None = None) -> list[Trial]:
    """Simulate a burst, restore it as the observed one was, and compare its last two scenes with their truth.

    `share` is a patch's mean share in the mosaic along an axis, by which its pixels are weighed.
    """
    bursts = list(twin.observe(method, number))
    first, true = bursts[0]
    margin = (first.shape[0] - method.patch) // 2
    corner = margin, margin
    still = np.zeros((len(true), 2))
    shown = [burst for burst, _ in bursts[: twin.pilots] if shows_wavefronts(burst, corner, method.patch, still)]
    pilots = [TrackedPatch.follow(burst, corner, method.patch, still) for burst in shown]
    shared = fit_shared(pilots, method) if pilots else None
    window = taper(method.patch, RESPONSE.window_fall * method.patch) * (1 if share is None else np.sqrt(share))
    trials = []
    for scene, (burst, true) in zip(twin.scenes[-2:], bursts[-2:], strict=True):
        fit = shared.pilots[0] if shared and len(bursts) == 1 else fit_patch(burst, method, corner, still, shared)
        model = solve_object(burst, method, fit, known=shared.optics if shared else None)
        trials.append(_compare(model, halo.mean_halo(burst, method), fit, scene=scene, true=true, window=window))
    return trials


def mean_misfit(trials: Sequence[Trial]) -> float:
    """The mean of their last misfits, in which a trial without structure counts as zero."""
    return float(np.mean([trial.fit.misfits[-1] if trial.fit.misfits else 0 for trial in trials]))


def _compare(model: PatchModel, mean_halo: Array, fit: PatchFit, *, scene: Array, true: Array, window: Array) -> Trial:
    """Set a twin's object against the true `scene`."""
    band = model.band
    margin = (band.size - len(window)) // 2
    haze = np.interp(radial_frequency(scene.shape) / band.cutoff, FREQUENCIES, mean_halo)
    start = (len(scene) - band.size) // 2
    hazy = cut(scipy.fft.irfft2(scipy.fft.rfft2(scene) * haze), start, start, band.size)
    filtered = band.image(_spectrum(band, hazy, taper(band.size, margin)) * model.noise_filter)
    inner = np.pad(window, margin)
    due = _spectrum(band, filtered, inner)
    found = _spectrum(band, model.image(), inner)
    found *= _unshift(band, found * due.conj())
    points = band.ring_sum(1.0)
    return Trial(
        true=true,
        fit=fit,
        frequency=band.ring_sum(band.frequency) / points,
        cross=band.ring_sum((found * due.conj()).real),
        power=band.ring_sum(np.abs(due) ** 2),
        error=band.ring_sum(np.abs(found - due) ** 2),
        points=points,
    )


def _spectrum(band: Band, image: Array, edge: Array) -> Array:
    window = np.outer(edge, edge)
    return band.spectrum((image - np.average(image, weights=window)) * window)


def _unshift(band: Band, cross: Array) -> Array:
    """The phase ramp that undoes a small shift of the whole image, which does no harm."""
    weighted = band.axes * (band.count * np.abs(cross))
    slopes = np.linalg.lstsq(weighted @ band.axes.T, weighted @ np.angle(cross))[0]
    return np.asarray(np.exp(-1j * slopes @ band.axes))
