"""The image motion within a twin's patch, which differs from place to place."""

from collections.abc import Iterator

import numpy as np
import scipy.fft
from scipy.spatial.distance import cdist

from sd_plugin.field.patches import SPACING
from sd_plugin.fourier.band import Band
from sd_plugin.mfbd.settings.twins import TWINS
from sd_plugin.seeing.layers import Layers
from sd_plugin.support.arrays import Array
from sd_plugin.support.jit import kernel


def warped_spectra(
    scene: Array, band: Band, frames: int, *, layers: Layers, strain: float, rng: np.random.Generator
) -> Iterator[Array]:
    """A periodic scene's spectrum on a band in each frame, under a random warp with a mean of zero.

    The warp has the statistics of these layers' tilt, scaled so that neighbouring patches move against each other by
    `strain` pixels for each pixel between them.
    """
    size = len(scene)
    scene = scene.astype(np.float32)
    if strain * size < TWINS.least_strain:
        yield from [band.spectrum(scene)] * frames
        return
    nodes = np.linspace(0, size - 1, TWINS.warp_nodes)
    moves = (strain * _node_moves(nodes - size / 2, frames, layers, rng)).astype(np.float32)
    spread = _spline_weights(len(nodes), size).astype(np.float32)
    fine = _oversampled(scipy.fft.rfft2(scene))
    for move in moves:
        yield band.spectrum(_moved(fine, spread @ move @ spread.T))


def _spline_weights(nodes: int, size: int) -> Array:
    """Each even node's weight at each pixel, in a cubic spline. SciPy's take a tenth of a second to import."""
    knots = np.linspace(0, 1, nodes)
    at_knots, at_pixels = (
        np.c_[np.vander(x, 4), np.maximum(x[:, None] - knots[2:-2], 0) ** 3] for x in (knots, np.linspace(0, 1, size))
    )
    return np.asarray(at_pixels @ np.linalg.inv(at_knots))


def _node_moves(nodes: Array, frames: int, layers: Layers, rng: np.random.Generator) -> Array:
    """(frames, 2, nodes, nodes): how far each point of a square grid moves against its middle, at unit strain."""
    points = np.reshape(np.meshgrid(nodes, nodes, indexing="ij"), (2, -1)).T
    distances = cdist(points, np.r_[points, np.zeros((1, 2))])
    different, which = np.unique(distances.ravel().round(3), return_inverse=True)
    structure = layers.difference(different, points=True)[0][which].reshape(distances.shape)
    covariance = (structure[:, -1:] + structure[:, -1] - structure[:, :-1]) / 2
    apart = SPACING * layers.patch
    covariance *= apart**2 / layers.difference(np.array([apart]))[0, 0]
    moves = rng.multivariate_normal(np.zeros(len(points)), covariance, (frames, 2), check_valid="ignore", method="eigh")
    return np.asarray((moves - moves.mean(axis=0)).reshape(frames, 2, len(nodes), len(nodes)))


def _oversampled(spectrum: Array) -> Array:
    half = len(spectrum) // 2
    wide = len(spectrum) * TWINS.oversampling
    padded = np.zeros((wide, half), np.complex64)
    padded[:half] = spectrum[:half, :half]
    padded[-half:] = spectrum[half:, :half]
    return np.asarray(scipy.fft.irfft(scipy.fft.ifft(padded * TWINS.oversampling**2, axis=0), wide))


@kernel
def _moved(fine: Array, moves: Array) -> Array:
    """An oversampled scene at pixels that are moved by so many rows and columns. SciPy takes five times as long."""
    size = moves.shape[1]
    scale = np.float32(len(fine) / size)
    first = np.float32(0)
    last = np.float32(len(fine) - 1.01)
    scene = np.empty((size, size), np.float32)
    for y in range(size):
        for x in range(size):
            row = min(max(scale * (np.float32(y) + moves[0, y, x]), first), last)
            column = min(max(scale * (np.float32(x) + moves[1, y, x]), first), last)
            top = np.uint32(row)  # unsigned, so that no test for a negative index is made
            left = np.uint32(column)
            bottom = top + np.uint32(1)
            right = left + np.uint32(1)
            across = column - np.float32(left)
            upper = fine[top, left] + across * (fine[top, right] - fine[top, left])
            lower = fine[bottom, left] + across * (fine[bottom, right] - fine[bottom, left])
            scene[y, x] = upper + (row - np.float32(top)) * (lower - upper)
    return scene
