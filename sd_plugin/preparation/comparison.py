"""Each frame against the burst's scene, allowing for all that the seeing can do.

The seeing moves and blurs a scene, but neither makes nor destroys light. So each thumbnail is fitted as the scene times
a gain, plus terms that only move light around. The gain is the transparency, and the rest is what else has changed.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.fft
from scipy import ndimage

from sd_plugin.field.filling import filled
from sd_plugin.field.light import lit_level
from sd_plugin.optics.imaging import radial_frequency
from sd_plugin.preparation.overview import Overview
from sd_plugin.support.arrays import Array, finite_quantiles
from sd_plugin.support.guards import TINY

_SAMPLE = 25  # frames that stand for a long burst
_AT_ONCE = 32  # frames that are fitted together, within the cache
_BLURS = (1, 3, 9, 27)  # bins rms: the seeing's core, and its halo
_OUTLYING = 3.0  # times the typical size, for a detail or for a residual
_NARROWING = (0.95, 0.75, 0.5)  # the typical residual's quantile in each round: a limb's motion is large at first


@dataclass(frozen=True, eq=False)
class Comparison:
    """The comparison of an overview's frames. Each result is worked out when it is first asked for."""

    overview: Overview

    @cached_property
    def _complete(self) -> Array:
        """The thumbnails without their NaN."""
        return np.array([filled(each, np.isnan(each)) for each in self.overview.thumbnails])

    @cached_property
    def _details(self) -> tuple[Array, Array]:
        """Each frame's detail as a spectrum of unit power, and that detail's amplitude over the frame's level."""
        shape = self._complete.shape[1:]
        detail = self._complete - smoothed(self._complete, 3, truncate=2.5)
        contrasts = np.zeros(len(detail))
        for n, (own, frame) in enumerate(zip(detail, self._complete, strict=True)):
            level = lit_level(frame) if self.overview.has_level else 0
            usual = float(finite_quantiles(np.abs(own[frame >= level / 2] if level else own).ravel(), 0.5))
            np.clip(own, -_OUTLYING * usual, _OUTLYING * usual, out=own)  # or a flare would outweigh all else
            contrasts[n] = usual / (level or 1)
        window = np.outer(*(np.hanning(side + 2)[1:-1] ** 0.5 for side in shape)).astype(np.float32)
        frequency = radial_frequency(shape).astype(np.float32)
        spectra = scipy.fft.rfft2(detail * window) * (np.exp(-((frequency / 0.25) ** 2)) * (frequency > 0))
        power = 2 * np.sum(np.abs(spectra) ** 2, axis=(1, 2)) - np.sum(np.abs(spectra[..., 0]) ** 2, axis=1)
        return spectra / np.sqrt(power + TINY)[:, None, None], contrasts

    @cached_property
    def _matches(self) -> tuple[Array, Array, int]:
        """Each frame's offset in whole bins from the typical frame, its likeness to that, and that frame's number."""
        spectra = self._details[0]
        some = _sample(len(spectra))
        flat = spectra[some].reshape(len(some), -1)
        typical = int(some[np.abs(flat @ flat.conj().T).sum(axis=1).argmax()])
        return *_peaks(spectra * spectra[typical].conj(), self._complete.shape[1:]), typical

    @property
    def likeness(self) -> Array:
        """The correlation of each frame's detail with the typical frame's, at the best shift."""
        return self._matches[1]

    @property
    def usual_likeness(self) -> float:
        """That of the burst's better frames."""
        _, likeness, typical = self._matches
        return float(np.percentile(np.delete(likeness, typical), 70)) if len(likeness) > 1 else 1.0

    @property
    def contrasts(self) -> Array:
        """How strong each frame's detail is, over its level."""
        return self._details[1]

    def steps(self, stride: int = 1) -> tuple[Array, Array]:
        """From each frame to the next, or to the `stride`-th next: the shift in whole bins, and their likeness."""
        spectra = self._details[0][::stride]
        return _peaks(spectra[1:] * spectra[:-1].conj(), self._complete.shape[1:])

    def drift(self) -> float:
        """How many pixels the scene travels from one extreme to the other."""
        if len(self.overview) < 2:
            return 0.0
        shifts, likeness = self.steps(-(-len(self.overview) // (4 * _SAMPLE)))
        path = np.cumsum(np.r_[[[0, 0]], shifts * (likeness > 0.5)[:, None]], axis=0)
        return float(self.overview.side * np.ptp(path, axis=0).max())

    @cached_property
    def aligned(self) -> Array:
        """The thumbnails over the burst's level, each moved onto the typical one, and NaN where it shows nothing."""
        offsets, likeness, _ = self._matches
        offsets = np.where(likeness[:, None] < 0.5 * self.usual_likeness, 0, offsets)
        pairs = zip(self.overview.thumbnails / np.median(self._levels), offsets, strict=True)
        return np.array([ndimage.shift(each, -offset, order=0, cval=np.nan) for each, offset in pairs])

    @cached_property
    def scene(self) -> Array:
        """What the frames show, over the level of its lit part."""
        some = _sample(len(self.overview))
        scene = finite_quantiles(self.aligned[some] * np.median(self._levels) / self._levels[some, None, None], 0.5)
        return filled(scene, np.isnan(scene))

    @cached_property
    def _levels(self) -> Array:
        return np.array([lit_level(each) or 1 for each in self._complete], np.float32)

    @cached_property
    def steadied(self) -> Array:
        """The `aligned` thumbnails with their motion and blur undone: `scene` times a gain."""
        scene = self.scene
        blurs = [scene, *(smoothed(scene, width) for width in _BLURS), 0 * scene + scene.mean()]
        terms = np.reshape([scene, *np.gradient(scene), *np.diff(blurs, axis=0)], (len(blurs) + 2, -1))
        lit = scene.ravel() > 0.5
        steadied = self.aligned.reshape(len(self.aligned), -1).copy()
        fitted = np.flatnonzero(np.isfinite(steadied[:, lit]).sum(axis=1) > 2 * len(terms))
        for start in range(0, len(fitted), _AT_ONCE):
            some = fitted[start : start + _AT_ONCE]
            steadied[some] -= _robust_fit(terms, steadied[some], lit)[:, 1:] @ terms[1:]
        return np.asarray(steadied.reshape(self.aligned.shape))


def smoothed(thumbnails: Array, width: float, truncate: float = 4) -> Array:
    """Through a Gaussian of this rms in bins. On images so small, two matrix products are far quicker than a filter."""
    down, across = (_smoothing(side, width, truncate) for side in thumbnails.shape[-2:])
    return np.asarray(down @ thumbnails @ across.T)


@lru_cache(maxsize=16)
def _smoothing(side: int, width: float, truncate: float) -> Array:
    return np.asarray(ndimage.gaussian_filter1d(np.eye(side, dtype=np.float32), width, axis=0, truncate=truncate))


def _sample(count: int) -> Array:
    return np.arange(0, count, -(-count // _SAMPLE))


def _robust_fit(terms: Array, frames: Array, lit: Array) -> Array:
    """Each frame's factor on each term, of which the first is the scene. A flare or a shadow does not draw them."""
    count = len(terms)
    seen = np.isfinite(frames)
    factors = np.zeros((len(frames), count), np.float32)
    factors[:, 0] = finite_quantiles(frames.compress(lit, axis=1) / terms[0, lit], 0.5, axis=1)
    for share in _NARROWING:
        residuals = frames - factors @ terms
        typical = finite_quantiles(np.abs(residuals.compress(lit, axis=1)), share, axis=1)
        residuals[~seen] = 0
        weights = seen / (1 + (residuals / (2 * _OUTLYING * typical[:, None] + np.float32(1e-6))) ** 2) ** 2
        normal = np.stack([weights @ (term * terms).T for term in terms], axis=1).astype(float)
        normal *= 1 + 0.001 * np.eye(count)  # the widest blurs are much alike in a small field
        factors += np.einsum("fij,fj->fi", np.linalg.pinv(normal, hermitian=True), (weights * residuals) @ terms.T)
    return factors


def _peaks(cross: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Where each correlation peaks, in whole bins, and how high. Along a limb all shifts fit, and the least wins."""
    correlation = scipy.fft.irfft2(cross, shape, norm="forward").reshape(len(cross), -1)
    lags = np.reshape(np.meshgrid(*(np.fft.fftfreq(side, 1 / side) for side in shape), indexing="ij"), (2, -1))
    best = np.argmax(correlation * (1 - 0.5 * np.hypot(*lags) / max(shape)), axis=1)
    return np.rint(lags[:, best].T).astype(int), correlation[np.arange(len(cross)), best]
