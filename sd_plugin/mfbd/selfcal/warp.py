"""The image motion within a twin's patch, which differs from place to place."""

from collections.abc import Iterator

import numpy as np
import scipy.fft
from scipy.interpolate import make_interp_spline
from scipy.spatial.distance import cdist

from sd_plugin.field.patches import SPACING
from sd_plugin.mfbd.settings.twins import TWINS
from sd_plugin.seeing.layers import Layers
from sd_plugin.support.arrays import Array
from sd_plugin.support.jit import kernel


def warped_spectra(
    scene: Array, frames: int, layers: Layers, strain: float, rng: np.random.Generator
) -> Iterator[Array]:
    """A periodic scene's spectrum in each frame, under a random warp with a mean of zero.

    The warp has the statistics of these layers' tilt, scaled so that neighbouring patches move against each other by
    `strain` pixels for each pixel between them.
    """
    size = len(scene)
    spectrum = scipy.fft.rfft2(scene.astype(np.float32))
    if strain * size < TWINS.least_strain:
        yield from [spectrum] * frames
        return
    nodes = np.linspace(0, size - 1, TWINS.warp_nodes)
    moves = (strain * _node_moves(nodes - size / 2, frames, layers, rng)).astype(np.float32)
    spread = make_interp_spline(nodes, np.eye(len(nodes)))(np.arange(size)).astype(np.float32)
    fine = _oversampled(spectrum)
    for move in moves:
        yield scipy.fft.rfft2(_moved(fine, spread @ move @ spread.T))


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
    return np.asarray(scipy.fft.irfft2(padded * TWINS.oversampling**2, (wide, wide)))


@kernel
def _moved(fine: Array, moves: Array) -> Array:
    """An oversampled scene at pixels that are moved by so many rows and columns. SciPy takes five times as long."""
    size = moves.shape[1]
    scale = len(fine) / size
    last = len(fine) - 1.001
    scene = np.empty((size, size), np.float32)
    for y in range(size):
        for x in range(size):
            row = min(max(scale * (y + moves[0, y, x]), 0), last)
            column = min(max(scale * (x + moves[1, y, x]), 0), last)
            top = int(row)
            left = int(column)
            upper = fine[top, left] + (column - left) * (fine[top, left + 1] - fine[top, left])
            lower = fine[top + 1, left] + (column - left) * (fine[top + 1, left + 1] - fine[top + 1, left])
            scene[y, x] = upper + (row - top) * (lower - upper)
    return scene
