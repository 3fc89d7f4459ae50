"""The image motion within a twin's patch, which differs from place to place."""

from collections.abc import Iterator

import numpy as np
import scipy.fft
from scipy.interpolate import make_interp_spline
from scipy.ndimage import map_coordinates
from scipy.spatial.distance import cdist

from sd_plugin.field.patches import SPACING
from sd_plugin.mfbd.settings.twins import TWINS
from sd_plugin.seeing.layers import Layers
from sd_plugin.support.arrays import Array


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
    moves = strain * _node_moves(nodes - size / 2, frames, layers, rng)
    spread = make_interp_spline(nodes, np.eye(len(nodes)))(np.arange(size))
    fine = _oversampled(spectrum)
    for move in moves:
        where = TWINS.oversampling * (np.mgrid[:size, :size] + spread @ move @ spread.T)
        yield scipy.fft.rfft2(map_coordinates(fine, where, order=1, mode="nearest"))


def _node_moves(nodes: Array, frames: int, layers: Layers, rng: np.random.Generator) -> Array:
    """(frames, 2, nodes, nodes): how far each point of a square grid moves against its middle, at unit strain."""
    points = np.reshape(np.meshgrid(nodes, nodes, indexing="ij"), (2, -1)).T
    distances = cdist(points, np.r_[points, np.zeros((1, 2))])
    structure = layers.difference(distances.ravel(), points=True)[0].reshape(distances.shape)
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
