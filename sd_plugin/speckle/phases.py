"""The object's Fourier phases, from the extended Knox–Thompson cross-spectrum.

The cross-spectrum ⟨D(f + δ) D*(f)⟩ of aligned frames has the difference of the object's phases at two frequencies,
as long as their offset δ is below r0/λ. The frames' mean is the cross-spectrum with zero frequency, and behind an
adaptive optics it reaches far. Each phase is the mean of what all these say, weighted by their signal over noise.

References
----------
.. [1] Knox, K. T. & Thompson, B. J. (1974), "Recovery of images from atmospherically degraded short-exposure
   photographs", ApJ 193, L45. doi:10.1086/181627
.. [2] von der Lühe, O. (1993), "Speckle imaging of solar small scale structure. I. Methods", A&A 268, 374
"""

from functools import lru_cache

import numpy as np

from sd_plugin.fourier.band import Band
from sd_plugin.restoring.spectra import PatchSpectra
from sd_plugin.speckle.settings import SPECKLE
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY
from sd_plugin.support.jit import kernel


def object_phasors(spectra: PatchSpectra) -> Array:
    """exp(i × phase) at each point of the band."""
    band = spectra.band
    frames = len(spectra.data)
    offsets = _offsets(SPECKLE.longest_offset)
    pad = int(offsets.max())
    grid = spectra.data.reshape(frames, -1, band.reach + 1)
    cross = np.zeros((grid.shape[1] + 2 * pad, len(offsets), 2, grid.shape[2] + 3 * pad), np.float32)
    _add_cross_spectra(grid, offsets, pad, _row_lengths(band, pad), cross)
    power = _padded(spectra.power, band, pad).astype(np.float32)
    most = np.float32(SPECKLE.most_coherence)
    share = np.float32(SPECKLE.independent_offsets / (2 * len(offsets)))
    _weigh(cross, power, offsets, _noise_bias(spectra, offsets), np.float32(frames), most, share)

    coherence = np.clip((np.abs(spectra.mean) ** 2 / (spectra.power + TINY) - 1 / frames), 0, most)
    anchor = spectra.mean / (np.abs(spectra.mean) + TINY) * (coherence / (1 - coherence) + TINY**0.5)
    phasors = np.zeros(power.shape, np.complex64)
    _relax(
        cross,
        offsets,
        _padded(anchor, band, pad).astype(np.complex64),
        _outward(band, pad),
        pad,
        SPECKLE.sweeps,
        phasors,
    )
    return np.asarray(phasors[pad:-pad, pad : -2 * pad].ravel())


@lru_cache(maxsize=2)
def _offsets(longest: float) -> Array:
    """Half of the offsets in rows and columns. The other half say the same."""
    reach = int(longest)
    every = [(y, x) for y in range(-reach, reach + 1) for x in range(reach + 1) if (x, y) > (0, 0)]
    return np.array([each for each in every if np.hypot(*each) <= longest])


def _padded(values: Array, band: Band, pad: int) -> Array:
    """Values on the band as a grid, with the columns that mirror it on the left, and with zeros on the other sides."""
    grid = values.reshape(-1, band.reach + 1)
    return np.pad(np.c_[grid[::-1, pad:0:-1].conj(), grid], ((pad, pad), (0, 2 * pad)))


@lru_cache(maxsize=8)
def _row_lengths(band: Band, pad: int) -> Array:
    """How many columns of each row of that grid are needed."""
    return np.asarray(np.pad(band.inside.reshape(-1, band.reach + 1).sum(axis=1), pad).astype(np.int64) + pad)


@lru_cache(maxsize=8)
def _outward(band: Band, pad: int) -> Array:
    """The band's rows and columns in that grid, from the lowest frequency up."""
    order = np.argsort(band.frequency, kind="stable")[: int(band.inside.sum())]
    return np.ascontiguousarray((band.axes[:, order] + [[band.reach + pad], [pad]]).T)


def _noise_bias(spectra: PatchSpectra, offsets: Array) -> Array:
    """The cross-spectrum of white noise alone: the window ties neighbouring frequencies together."""
    size = spectra.band.size
    squared = spectra.window**2
    of_window = np.fft.fft(squared) / squared.sum()
    moved = np.exp(2j * np.pi / size * spectra.rests @ offsets.T).mean(axis=0)
    return np.asarray(
        of_window[offsets[:, 0]] * of_window[offsets[:, 1]] * moved * np.median(spectra.noise), np.complex64
    )


@kernel
def _add_cross_spectra(grid: Array, offsets: Array, pad: int, lengths: Array, cross: Array) -> None:
    """Add D(f + δ) D*(f) of every frame to ``cross[row, offset, real or imaginary, column]``."""
    rows, columns = grid.shape[1:]
    real = np.zeros((rows + 2 * pad, cross.shape[3]), np.float32)
    imaginary = np.zeros_like(real)
    for frame in grid:
        for y in range(rows):
            for x in range(columns):
                real[pad + y, pad + x] = frame[y, x].real
                imaginary[pad + y, pad + x] = frame[y, x].imag
            for x in range(1, pad + 1):
                real[pad + y, pad - x] = frame[rows - 1 - y, x].real
                imaginary[pad + y, pad - x] = -frame[rows - 1 - y, x].imag
        for y in range(pad, pad + rows):
            here_real = real[y]
            here_imaginary = imaginary[y]
            for number in range(len(offsets)):
                there_real = real[y + offsets[number, 0], offsets[number, 1] :]
                there_imaginary = imaginary[y + offsets[number, 0], offsets[number, 1] :]
                sum_real = cross[y, number, 0]
                sum_imaginary = cross[y, number, 1]
                for x in range(lengths[y]):
                    sum_real[x] += there_real[x] * here_real[x] + there_imaginary[x] * here_imaginary[x]
                    sum_imaginary[x] += there_imaginary[x] * here_real[x] - there_real[x] * here_imaginary[x]


@kernel
def _weigh(
    cross: Array, power: Array, offsets: Array, bias: Array, frames: np.float32, most: np.float32, share: np.float32
) -> None:
    """Turn the sums into phasors without the noise's bias, whose lengths are their squared signal over noise."""
    one = np.float32(1)
    tiny = np.float32(1e-12)
    pad = offsets.max()
    for y in range(pad, len(cross) - pad):
        for number in range(len(offsets)):
            there = power[y + offsets[number, 0], offsets[number, 1] :]
            real = cross[y, number, 0]
            imaginary = cross[y, number, 1]
            for x in range(cross.shape[3] - pad):
                scale = one / (np.sqrt(power[y, x]) * np.sqrt(there[x]) + tiny)
                re = (real[x] / frames - bias[number].real) * scale
                im = (imaginary[x] / frames - bias[number].imag) * scale
                squared = re * re + im * im
                coherence = min(max(squared - one / frames, np.float32(0)), most)
                weight = share * coherence / ((one - coherence) * (np.sqrt(squared) + tiny))
                weight = weight if real[x] != 0 else np.float32(0)
                real[x] = weight * re
                imaginary[x] = weight * im


@kernel
def _relax(cross: Array, offsets: Array, anchor: Array, order: Array, pad: int, sweeps: int, phasors: Array) -> None:
    """Set each phasor from its neighbours', outward and several times. One that is not yet set is zero."""
    last_row = len(phasors) - 1
    for _ in range(sweeps):
        for place in range(len(order)):
            y, x = order[place]
            total = anchor[y, x]
            for number in range(len(offsets)):
                down, across = offsets[number]
                before = complex(cross[y - down, number, 0, x - across], cross[y - down, number, 1, x - across])
                after = complex(cross[y, number, 0, x], -cross[y, number, 1, x])
                total += before * phasors[y - down, x - across] + after * phasors[y + down, x + across]
            phasors[y, x] = (
                total / (abs(total) + np.float32(1e-30))
                if place
                else anchor[y, x] / (abs(anchor[y, x]) + np.float32(1e-30))
            )
            if x <= 2 * pad:
                phasors[last_row - y, 2 * pad - x] = phasors[y, x].conjugate()
