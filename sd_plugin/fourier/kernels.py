"""The loops between the transforms, each fused into one pass that the compiler vectorises.

Complex products with a real factor are written out, because Numba would make the factor complex.
A ``spectrum`` with its ``start`` is a block of `plans.BandTransform`.
"""

import numpy as np

from sd_plugin.support.arrays import Array
from sd_plugin.support.jit import kernel


@kernel
def mix_mirrored(source: Array, factors: Array, half: int, target: Array) -> None:
    """In each row: a factor times frequency k, plus another times the conjugate of `half` − k, or for k = 0 its own."""
    own = factors[0]
    mirrored = factors[1]
    for image in range(len(source)):
        for y in range(min(source.shape[1], target.shape[1])):
            row = source[image, y]
            mixed = target[image, y]
            for k in range(len(own)):
                mixed[k] = own[k] * row[k] + mirrored[k] * row[np.uint64(half - k)].conjugate()
            mixed[0] = own[0] * row[0] + mirrored[0] * row[0].conjugate()


@kernel
def fill_pupils(cosine: Array, sine: Array, diversity: Array, pupils: Array) -> None:
    """Each frame's phasor times each channel's aperture and known phase."""
    channels = len(diversity)
    n = diversity.shape[1]
    for image in range(len(cosine) * channels):
        frame, channel = divmod(image, channels)
        for y in range(n):
            for x in range(n):
                pupils[image, y, x] = complex(cosine[frame, y, x], sine[frame, y, x]) * diversity[channel, y, x]


@kernel
def intensities(fields: Array, psfs: Array) -> None:
    """Squared moduli of the focal fields, with odd rows negated."""
    n = fields.shape[1]
    for image in range(len(fields)):
        for y in range(n):
            sign = np.float32(1 - 2 * (y % 2))
            for x in range(n):
                field = fields[image, y, x]
                psfs[image, y, x] = sign * (field.real * field.real + field.imag * field.imag)


@kernel
def weigh_fields(kept: Array, slopes: Array, fields: Array) -> None:
    """Focal fields times the metric's slope with respect to the PSF."""
    n = fields.shape[1]
    for image in range(len(kept)):
        for y in range(n):
            sign = np.float32(1 - 2 * (y % 2))
            for x in range(n):
                field = kept[image, y, x]
                slope = sign * slopes[image, y, x]
                fields[image, y, x] = complex(slope * field.real, slope * field.imag)


@kernel
def phase_slopes(cosine: Array, sine: Array, diversity: Array, pupils: Array, slopes: Array, own: Array) -> None:
    """Add 2 Im(P* × back-propagated field) of each image to its frame's `slopes` and to its channel's `own`."""
    channels = len(diversity)
    n = diversity.shape[1]
    for image in range(len(cosine) * channels):
        frame, channel = divmod(image, channels)
        for y in range(n):
            for x in range(n):
                pupil = complex(cosine[frame, y, x], sine[frame, y, x]) * diversity[channel, y, x]
                back = pupils[image, y, x]
                slope = np.float32(2) * (pupil.real * back.imag - pupil.imag * back.real)
                slopes[frame, y, x] += slope
                own[channel, y, x] += slope


@kernel
def keep_otfs(spectrum: Array, start: int, gusts: Array, fading: Array, otfs: Array) -> None:
    """Keep the spectra, each faded by its frame's gust. The images of one frame follow each other."""
    points = otfs.shape[1]
    channels = len(otfs) // len(gusts)
    for image in range(len(otfs)):
        band = spectrum[image, start : start + points]
        gust = gusts[image // channels]
        for p in range(points):
            gain = _faded(gust * fading[p])
            otfs[image, p] = complex(gain * band[p].real, gain * band[p].imag)


@kernel
def fill_ramps(down: Array, across: Array, ramps: Array) -> None:
    """Each frame's phase ramp on the band, from its factors along the two axes."""
    columns = across.shape[1]
    for frame in range(len(down)):
        for y in range(down.shape[1]):
            row = ramps[frame, y * columns : (y + 1) * columns]
            for x in range(columns):
                row[x] = down[frame, y] * across[frame, x]


@kernel
def shift_otfs(otfs: Array, ramps: Array, shifted: Array) -> None:
    """The transfer functions times their frames' ramps."""
    channels = len(otfs) // len(ramps)
    for image in range(len(otfs)):
        ramp = ramps[image // channels]
        for p in range(len(ramp)):
            shifted[image, p] = otfs[image, p] * ramp[p]


@kernel
def accumulate(otfs: Array, data: Array, weights: Array, sums: Array) -> None:
    """Add the real and imaginary part of w S* D, and w |S|², to the three rows of `sums`."""
    real = sums[0]
    imaginary = sums[1]
    coverage = sums[2]
    for image in range(len(data)):
        for p in range(data.shape[1]):
            s = otfs[image, p]
            d = data[image, p]
            w = weights[image, p]
            real[p] += w * (s.real * d.real + s.imag * d.imag)
            imaginary[p] += w * (s.real * d.imag - s.imag * d.real)
            coverage[p] += w * (s.real * s.real + s.imag * s.imag)


@kernel
def otf_slopes(
    otfs: Array, data: Array, weights: Array, scene: Array, power: Array, spectrum: Array, start: int
) -> None:
    """The metric's slope with respect to S*, which is w (power × S − F* D)."""
    points = otfs.shape[1]
    for image in range(len(otfs)):
        band = spectrum[image, start : start + points]
        for p in range(points):
            band[p] = _slope(otfs[image, p], data[image, p], weights[image, p], scene[p], power[p])


@kernel
def add_shifted_slopes(
    otfs: Array, data: Array, weights: Array, scene: Array, power: Array, spectrum: Array, start: int,
    ramps: Array, levers: Array, by_tilt: Array,
) -> None:  # fmt: skip
    """The same for shifted transfer functions: add it to the slope of the unshifted ones, and find that of the tilts.

    `levers` are the slopes of the ramp's phase with respect to tip and to tilt, times each point's share in a sum.
    """
    points = otfs.shape[1]
    channels = len(otfs) // len(ramps)
    for image in range(len(otfs)):
        band = spectrum[image, start : start + points]
        ramp = ramps[image // channels]
        tip = tilt = np.float32(0)
        for p in range(points):
            s = otfs[image, p]
            slope = _slope(s, data[image, p], weights[image, p], scene[p], power[p])
            band[p] += slope * ramp[p].conjugate()
            turn = slope.imag * s.real - slope.real * s.imag
            tip += levers[0, p] * turn
            tilt += levers[1, p] * turn
        by_tilt[image // channels, 0] += 2 * tip
        by_tilt[image // channels, 1] += 2 * tilt


@kernel
def _slope(s: np.complex64, d: np.complex64, w: np.float32, f: np.complex64, power: np.float32) -> complex:
    return complex(
        w * (power * s.real - (f.real * d.real + f.imag * d.imag)),
        w * (power * s.imag - (f.real * d.imag - f.imag * d.real)),
    )


@kernel
def unfade_slopes(
    otfs: Array, gusts: Array, fading: Array, count: Array, spectrum: Array, start: int, by_gust: Array
) -> None:
    """Turn slopes with respect to S* into those of the spectra before they faded, and add the gusts' to `by_gust`."""
    points = otfs.shape[1]
    channels = len(otfs) // len(gusts)
    for image in range(len(otfs)):
        band = spectrum[image, start : start + points]
        gust = gusts[image // channels]
        total = np.float32(0)
        for p in range(points):
            s = otfs[image, p]
            slope = band[p]
            gain = _faded(gust * fading[p])
            band[p] = complex(gain * slope.real, gain * slope.imag)
            total += count[p] * fading[p] * (slope.real * s.real + slope.imag * s.imag)
        by_gust[image // channels] -= 2 * total


@kernel
def _faded(x: np.float32) -> np.float32:
    """exp(−x), to 0.1 % for |x| < 1.5, in a form that vectorises."""
    y = np.float32(-0.125) * x
    y = np.float32(1) + y * (np.float32(1) + y * (np.float32(0.5) + y * np.float32(1 / 6)))
    y *= y
    y *= y
    return y * y


@kernel
def predict(otfs: Array, halos: Array, scene: Array, spectrum: Array, start: int) -> None:
    """The images that the model expects, F S T. The images of one frame share a row of `halos`."""
    points = otfs.shape[1]
    channels = len(otfs) // len(halos)
    for image in range(len(otfs)):
        band = spectrum[image, start : start + points]
        halo = halos[image // channels]
        for p in range(points):
            value = otfs[image, p] * scene[p]
            band[p] = complex(halo[p] * value.real, halo[p] * value.imag)


@kernel
def keep_data(spectrum: Array, start: int, halos: Array, unit: np.float32, data: Array) -> None:
    """Keep the images' spectra, divided by `unit` and by their frames' halos."""
    points = data.shape[1]
    channels = len(data) // len(halos)
    for image in range(len(data)):
        band = spectrum[image, start : start + points]
        halo = halos[image // channels]
        for p in range(points):
            factor = np.float32(1) / (unit * halo[p])
            data[image, p] = complex(factor * band[p].real, factor * band[p].imag)


@kernel
def residual_power(otfs: Array, data: Array, halos: Array, scene: Array, total: Array) -> None:
    """Add each image's |F S − D|², with its halo put back, to `total`."""
    channels = len(otfs) // len(halos)
    points = len(total)
    for image in range(len(otfs)):
        halo = halos[image // channels]
        for p in range(points):
            miss = otfs[image, p] * scene[p] - data[image, p]
            total[p] += halo[p] * halo[p] * (miss.real * miss.real + miss.imag * miss.imag)


@kernel
def set_weights(noise: Array, misfit: Array, speckle: Array, halos: Array, inside: Array, weights: Array) -> None:
    """The inverse variance of data that were divided by their halo: T² / (noise + misfit × speckle)."""
    channels = len(noise)
    points = len(misfit)
    for image in range(len(weights)):
        frame, channel = divmod(image, channels)
        for p in range(points):
            variance = noise[channel] + misfit[p] * speckle[frame, p]
            weights[image, p] = inside[p] * halos[frame, p] * halos[frame, p] / variance
