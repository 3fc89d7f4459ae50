"""The loops between the transforms, each fused into one pass that the compiler vectorises.

Complex products with a real factor are written out, because Numba would make the factor complex.
A ``spectrum`` with its ``start`` is a block of `plans.BandTransform`.
"""

import numpy as np

from sd_plugin.arrays import Array
from sd_plugin.mfbd.fourier.jit import kernel


@kernel
def fill_pupils(cosine: Array, sine: Array, diversity: Array, pupils: Array) -> None:
    """Each frame's phasor times each channel's aperture and known phase."""
    channels, n = len(diversity), diversity.shape[1]
    for image in range(len(cosine) * channels):
        frame, channel = divmod(image, channels)
        for y in range(n):
            for x in range(n):
                pupils[image, y, x] = complex(cosine[frame, y, x], sine[frame, y, x]) * diversity[channel, y, x]


@kernel
def intensities(fields: Array, kept: Array, psfs: Array) -> None:
    """Squared moduli of the focal fields, with odd rows negated; the fields are kept for the gradient."""
    n = fields.shape[1]
    for image in range(len(kept)):
        for y in range(n):
            sign = np.float32(1 - 2 * (y % 2))
            for x in range(n):
                field = fields[image, y, x]
                kept[image, y, x] = field
                psfs[image, y, x] = sign * (field.real * field.real + field.imag * field.imag)


@kernel
def weigh_fields(kept: Array, slopes: Array, fields: Array) -> None:
    """Focal fields times the metric's slope with respect to the PSF."""
    n = fields.shape[1]
    for image in range(len(kept)):
        for y in range(n):
            sign = np.float32(1 - 2 * (y % 2))
            for x in range(n):
                field, slope = kept[image, y, x], sign * slopes[image, y, x]
                fields[image, y, x] = complex(slope * field.real, slope * field.imag)


@kernel
def phase_slopes(cosine: Array, sine: Array, diversity: Array, pupils: Array, slopes: Array) -> None:
    """Add 2 Im(P* × back-propagated field) of a frame's channels to the slope with respect to its phase."""
    channels, n = len(diversity), diversity.shape[1]
    for image in range(len(cosine) * channels):
        frame, channel = divmod(image, channels)
        for y in range(n):
            for x in range(n):
                pupil = complex(cosine[frame, y, x], sine[frame, y, x]) * diversity[channel, y, x]
                back = pupils[image, y, x]
                slopes[frame, y, x] += np.float32(2) * (pupil.real * back.imag - pupil.imag * back.real)


@kernel
def accumulate(
    spectrum: Array, start: int, data: Array, weights: Array, projection: Array, coverage: Array, otfs: Array | None
) -> None:
    """Add w S* D to `projection` and w |S|² to `coverage`, and keep the transfer functions S in `otfs`."""
    points = data.shape[1]
    for image in range(len(data)):
        band = spectrum[image, start : start + points]
        for p in range(points):
            s, d, w = band[p], data[image, p], weights[image, p]
            if otfs is not None:
                otfs[image, p] = s
            re, im = w * s.real, w * s.imag
            projection[p] += complex(re * d.real + im * d.imag, re * d.imag - im * d.real)
            coverage[p] += re * s.real + im * s.imag


@kernel
def otf_slopes(
    otfs: Array, data: Array, weights: Array, scene: Array, power: Array, spectrum: Array, start: int
) -> None:
    """The metric's slope with respect to S*: w (power × S − F* D)."""
    points = otfs.shape[1]
    for image in range(len(otfs)):
        band = spectrum[image, start : start + points]
        for p in range(points):
            s, d, w, f = otfs[image, p], data[image, p], weights[image, p], scene[p]
            re = power[p] * s.real - (f.real * d.real + f.imag * d.imag)
            im = power[p] * s.imag - (f.real * d.imag - f.imag * d.real)
            band[p] = complex(w * re, w * im)


@kernel
def predict(otfs: Array, halos: Array, scene: Array, spectrum: Array, start: int) -> None:
    """The images that the model expects, F S T. The images of one frame share a row of `halos`."""
    points, channels = otfs.shape[1], len(otfs) // len(halos)
    for image in range(len(otfs)):
        band, halo = spectrum[image, start : start + points], halos[image // channels]
        for p in range(points):
            value = otfs[image, p] * scene[p]
            band[p] = complex(halo[p] * value.real, halo[p] * value.imag)


@kernel
def keep_data(spectrum: Array, start: int, halos: Array, unit: np.float32, data: Array) -> None:
    """Keep the images' spectra, divided by `unit` and by their frames' halos."""
    points, channels = data.shape[1], len(data) // len(halos)
    for image in range(len(data)):
        band, halo = spectrum[image, start : start + points], halos[image // channels]
        for p in range(points):
            factor = np.float32(1) / (unit * halo[p])
            data[image, p] = complex(factor * band[p].real, factor * band[p].imag)


@kernel
def blend(cut: Array, level: np.float32, down: Array, across: Array, behind: Array, pixels: Array) -> None:
    """Lay a cut-out, less `level`, over `behind` with the opacity ``down × across``; odd rows are negated."""
    for y in range(len(down)):
        sign, row = np.float32(1 - 2 * (y % 2)), cut[y]
        for x in range(len(across)):
            pixels[y, x] = behind[y, x] + down[y] * across[x] * (sign * (row[x] - level) - behind[y, x])


@kernel
def residual_power(otfs: Array, data: Array, halos: Array, scene: Array, total: Array) -> None:
    """Add each image's |F S − D|², with its halo put back, to `total`."""
    channels, points = len(otfs) // len(halos), len(total)
    for image in range(len(otfs)):
        halo = halos[image // channels]
        for p in range(points):
            miss = otfs[image, p] * scene[p] - data[image, p]
            total[p] += halo[p] * halo[p] * (miss.real * miss.real + miss.imag * miss.imag)


@kernel
def set_weights(noise: Array, misfit: Array, speckle: Array, halos: Array, inside: Array, weights: Array) -> None:
    """The inverse variance of data that were divided by their halo: T² / (noise + misfit × speckle)."""
    channels, points = len(noise), len(misfit)
    for image in range(len(weights)):
        frame, channel = divmod(image, channels)
        for p in range(points):
            variance = noise[channel] + misfit[p] * speckle[frame, p]
            weights[image, p] = inside[p] * halos[frame, p] * halos[frame, p] / variance


@kernel
def gather(frame: Array, rows: Array, columns: Array) -> Array:
    """These rows and columns of a frame."""
    piece = np.empty((len(rows), len(columns)), frame.dtype)
    for y in range(len(rows)):
        row = frame[rows[y]]
        for x in range(len(columns)):
            piece[y, x] = row[np.uint64(columns[x])]  # unsigned, so that no test for a negative index is made
    return piece


@kernel
def affine(image: Array, matrix: Array, size: int) -> Array:
    """`size` pixels squared, interpolated from a square image at ``matrix @ offset`` from its middle."""
    result, last = np.empty((size, size), np.float32), len(image) - 1
    for y in range(size):
        for x in range(size):
            dy, dx = y - size / 2, x - size / 2
            row = min(max(last / 2 + matrix[0, 0] * dy + matrix[0, 1] * dx, 0.0), last - 1e-6)
            column = min(max(last / 2 + matrix[1, 0] * dy + matrix[1, 1] * dx, 0.0), last - 1e-6)
            i, k = int(row), int(column)
            upper = image[i, k] + (column - k) * (image[i, k + 1] - image[i, k])
            lower = image[i + 1, k] + (column - k) * (image[i + 1, k + 1] - image[i + 1, k])
            result[y, x] = upper + (row - i) * (lower - upper)
    return result
