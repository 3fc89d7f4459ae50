"""A twin's restoration, compared with its truth."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from sd_plugin.field.cutouts import cut, taper
from sd_plugin.field.exposures import Exposures
from sd_plugin.mfbd import halo
from sd_plugin.mfbd.fourier.band import Band
from sd_plugin.mfbd.method import Method
from sd_plugin.mfbd.patch.canvas import solve_object
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.patch.solve import fit_patch
from sd_plugin.mfbd.selfcal.twin import Twin
from sd_plugin.optics.imaging import radial_frequency
from sd_plugin.support.arrays import Array


@dataclass(frozen=True, eq=False)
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


def run_trials(twin: Twin, method: Method, number: int) -> list[Trial]:
    """Simulate a burst, and restore it as the observed one was: a pilot, and its neighbour if the twin has one."""
    trials: list[Trial] = []
    for scene, (exposures, true) in zip(twin.scenes, twin.observe(method, number), strict=True):
        trials.append(_trial(scene, exposures, true, method, trials[0].fit if trials else None, twin.anisoplanatic))
    return trials


def _trial(
    scene: Array, exposures: Exposures, true: Array, method: Method, pilot: PatchFit | None, anisoplanatic: bool
) -> Trial:
    margin = (exposures.shape[0] - method.patch) // 2
    fit = fit_patch(exposures, method, (margin, margin), np.zeros((len(true), 2)), pilot, anisoplanatic=anisoplanatic)
    model = solve_object(exposures, method, fit)
    band = model.band
    mean_halo = halo.mean_halo(exposures, method)

    haze = np.interp(radial_frequency(scene.shape) / exposures.cutoff, halo.FREQUENCIES, mean_halo)
    start = (len(scene) - band.size) // 2
    hazy = cut(scipy.fft.irfft2(scipy.fft.rfft2(scene) * haze), start, start, band.size)
    filtered = band.image(_spectrum(band, hazy, taper(band.size, margin)) * model.noise_filter)
    inner = np.pad(taper(method.patch, method.patch / 4), margin)
    due = _spectrum(band, filtered, inner)
    found = _spectrum(band, model.image(), inner)
    found *= _unshift(band, found * due.conj())
    sums = [band.ring_sum(part.real) for part in (found * due.conj(), np.abs(due) ** 2, np.abs(found - due) ** 2)]
    points = band.ring_sum(1.0)
    return Trial(true, fit, band.ring_sum(band.frequency) / points, sums[0], sums[1], sums[2], points)


def _spectrum(band: Band, image: Array, edge: Array) -> Array:
    window = np.outer(edge, edge)
    return np.asarray(scipy.fft.rfft2((image - np.average(image, weights=window)) * window)[tuple(band.axes)])


def _unshift(band: Band, cross: Array) -> Array:
    """The phase ramp that undoes a small shift of the whole image, which does no harm."""
    weighted = band.axes * (band.count * np.abs(cross))
    slopes = np.linalg.lstsq(weighted @ band.axes.T, weighted @ np.angle(cross))[0]
    return np.asarray(np.exp(-1j * slopes @ band.axes))
