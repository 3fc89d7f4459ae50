"""Frames that cannot be used. A burst shows one scene many times, so the others tell what each should look like."""

from functools import partial

import numpy as np
import scipy.fft
from scipy import ndimage

from sd_plugin.optics.imaging import radial_frequency
from sd_plugin.preparation.bad_pixels import SPOILT
from sd_plugin.preparation.glance import Glance
from sd_plugin.support.arrays import Array

_BLANK = 0.05  # of the usual level, or of the usual rms
_FEWEST, _SAMPLE = 4, 25  # frames: to compare at all, and that stand for a long burst
_SHADOW = 0.08  # of the level, which seeing does not change a thumbnail's bin by, beyond its usual scatter


def rejections(glance: Glance, clouded: float) -> dict[int, str]:
    """The frames that cannot be used, each with the reason. Below `clouded` of the usual level, one is clouded."""
    reasons: dict[int, str] = {}
    for judge in (partial(_unexposed, clouded=clouded), _repeated, _torn, _unlike):
        left = np.setdiff1d(np.arange(len(glance.levels)), list(reasons))
        if len(left):
            reasons |= {int(left[number]): reason for number, reason in judge(glance.of(left)).items()}
    return dict(sorted(reasons.items()))


def drift(glance: Glance) -> float:
    """How many pixels the scene travels from one extreme to the other, by the steps between frames."""
    some = glance.thumbnails[:: -(-len(glance.levels) // (4 * _SAMPLE))]
    if len(some) < 2:
        return 0.0
    spectra = _spectra(some)
    steps, likeness = _offsets(spectra[1:] * spectra[:-1].conj(), some.shape[1:])
    path = np.cumsum(np.r_[[[0, 0]], steps * (likeness > 0.5)[:, None]], axis=0)
    return float(glance.side * np.ptp(path, axis=0).max())


def _unexposed(glance: Glance, clouded: float) -> dict[int, str]:
    spoilt = glance.lost > np.median(glance.lost) + SPOILT
    usual, rms = (np.percentile(each[~spoilt], 75, method="lower") for each in (glance.levels, glance.spreads))
    lit = usual > rms / 100  # frames with their mean taken out have no level to judge by
    causes = {
        "clouded": lit & (glance.levels < clouded * usual),
        "blank": (glance.spreads < _BLANK * rms) | (lit & (glance.levels < _BLANK * usual)),
        "missing pixels": spoilt,
        "saturated": spoilt & glance.saturated,
    }
    return {int(number): reason for reason, found in causes.items() for number in np.flatnonzero(found)}


def _repeated(glance: Glance) -> dict[int, str]:
    firsts = np.unique(np.c_[glance.levels, glance.spreads, glance.down, glance.across], axis=0, return_index=True)[1]
    return {
        number: "repeated" for number in np.setdiff1d(np.arange(len(glance.levels)), firsts) if glance.spreads[number]
    }


def _torn(glance: Glance) -> dict[int, str]:
    """Frames with a seam: a step along a whole row or column, which the next but one does not have."""
    if len(glance.levels) < _FEWEST or np.median(glance.spreads - glance.levels) > 0:  # a star has such steps
        return {}
    torn = np.zeros(len(glance.levels), bool)
    for steps, length in ((glance.down, glance.across.shape[1]), (glance.across, glance.down.shape[1])):
        wide = np.pad(steps, ((0, 0), (3, 3)), "reflect")
        near = [wide[:, start : start + steps.shape[1]] for start in range(7)]
        usual = np.max([near[0], near[1], np.minimum(near[2], near[4]), near[5], near[6]], axis=0)
        ratios = steps / np.maximum(usual, 0.3 * steps.mean(axis=1, keepdims=True) + 1e-30)
        excess = np.max(ratios / np.maximum(np.median(ratios[:: -(-len(steps) // _SAMPLE)], axis=0), 1), axis=1) - 1
        torn |= excess > max(0.6, 8 / np.sqrt(length), 4 * np.median(excess))
    return dict.fromkeys(np.flatnonzero(torn), "torn or cut short")


def _unlike(glance: Glance) -> dict[int, str]:
    """Frames that no shift, blur or gain turns the typical one into: as a whole, or in a part."""
    count, shape = len(glance.levels), glance.thumbnails.shape[1:]
    if count < _FEWEST or glance.lost.any() or not np.all(glance.levels > glance.spreads):
        return {}
    spectra, some = _spectra(glance.thumbnails), np.arange(0, count, -(-count // _SAMPLE))
    flat = spectra[some].reshape(len(some), -1)
    typical = some[np.abs(flat @ flat.conj().T).sum(axis=1).argmax()]
    offsets, likeness = _offsets(spectra * spectra[typical].conj(), shape)
    if (usual := np.percentile(np.delete(likeness, typical), 70)) < 0.75:  # noise or drift
        return {}
    offsets[likeness < 0.6 * usual] = 0
    low, high = -offsets.min(axis=0), shape - offsets.max(axis=0)
    if np.any(high - low < np.divide(shape, 2)):
        return {}
    moved = np.array(
        [
            each[low[0] + y : high[0] + y, low[1] + x : high[1] + x]
            for each, (y, x) in zip(glance.thumbnails, offsets, strict=True)
        ]
    )
    moved /= moved.mean(axis=(1, 2), keepdims=True)
    scene = np.median(moved[some[likeness[some] >= 0.6 * usual]], axis=0)
    terms = [
        np.ones_like(scene),
        scene,
        *np.gradient(scene),
        *(ndimage.gaussian_filter(scene, blur) for blur in (1, 3)),
    ]
    basis = np.linalg.qr(np.reshape(terms, (len(terms), -1)).T)[0]
    rows = moved.reshape(count, -1)
    misses = np.abs(rows - rows @ basis @ basis.T)
    strange = (likeness < 0.6 * usual) & (misses.std(axis=1) ** 2 + misses.mean(axis=1) ** 2 > 0.5 * rows.var(axis=1))
    scatter = ndimage.maximum_filter(np.median(misses[some], axis=0).reshape(scene.shape), 3).ravel()
    beyond = np.sum(misses > _SHADOW * np.maximum(scene.ravel(), 1) + 6 * scatter, axis=1)
    shadowed = beyond >= max(4, 0.002 * scene.size)
    return {int(n): "another scene" if strange[n] else "shadowed" for n in np.flatnonzero(shadowed | strange)}


def _spectra(thumbnails: Array) -> Array:
    """Of unit power, and without the largest scales, which a window pins in place."""
    shape = thumbnails.shape[1:]
    window = np.outer(*(np.hanning(side + 2)[1:-1] ** 0.5 for side in shape)).astype(np.float32)
    spectra = scipy.fft.rfft2((thumbnails - thumbnails.mean(axis=(1, 2), keepdims=True)) * window)
    frequency = radial_frequency(shape)
    spectra *= (np.minimum(frequency / 0.06, 1) * np.exp(-((frequency / 0.25) ** 2))).astype(np.float32)
    power = 2 * np.sum(np.abs(spectra) ** 2, axis=(1, 2)) - np.sum(np.abs(spectra[..., 0]) ** 2, axis=1)
    return np.asarray(spectra / np.sqrt(power + 1e-30)[:, None, None])


def _offsets(cross: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Where each correlation peaks, in whole bins, and how high."""
    correlation = scipy.fft.irfft2(cross, shape, norm="forward").reshape(len(cross), -1)
    places = np.transpose(np.unravel_index(correlation.argmax(axis=1), shape))
    return (places + np.array(shape) // 2) % shape - np.array(shape) // 2, correlation.max(axis=1)
