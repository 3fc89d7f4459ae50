"""A camera's modulation matrices, from what it recorded behind a turning polariser and wave plate."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from sd_plugin.polarimetry.mueller import calibration_light
from sd_plugin.support.arrays import Array, each_frame, empty_cube, release
from sd_plugin.support.errors import InputError

_DIM = 0.1  # of the brightest part of the field, below which a pixel gets no matrix
_LEAST_INDEPENDENCE = 0.05  # the smallest singular value over the largest
_STRIP = 2**16  # pixels that are fitted at once


@dataclass(frozen=True, eq=False)
class Polcal:
    """A camera's polarimetric calibration. `sd_plugin.polcal` makes one.

    Attributes
    ----------
    matrices : numpy.ndarray
        float32, (rows, columns, states, 4): each state's response to I, Q, U and V. The first row of each inverse sums
        to one. Pixels with little light are NaN.
    retardance : float
        Of the wave plate, in degrees.
    misalignment : float
        The polariser's stated angle less its true one, in degrees.
    efficiencies : numpy.ndarray
        Of I, Q, U and V, for the field's mean matrix. The squares of the last three add up to one at most.
    field_residual, pixel_residual : float
        The rms of what the fit leaves, as a fraction of the intensity: in the field's mean, and in a typical pixel.
    """

    matrices: Array
    retardance: float
    misalignment: float
    efficiencies: Array
    field_residual: float
    pixel_residual: float


def fit_polcal(counts: Array, angles: Array) -> Polcal:
    """Fit counts = brightness × matrix × light.

    `counts` is (settings, states, rows, columns) without the dark, and `angles` has each setting's polariser and plate.
    The brightness drifts alike all over the field, so the field's mean gives it, and each pixel's fit is then linear.
    """
    if not is_independent(_lights(angles, 90, 0)):
        raise InputError("the angles of the polariser and the plate are too few to tell I, Q, U and V apart")
    level = np.asarray(sum(np.mean(each, axis=0) for each in each_frame(counts))) / len(counts)
    lit = level > _DIM * np.nanpercentile(level, 99)
    if not np.nanmedian(level) > 0:
        raise InputError("the frames are not brighter than the dark")
    means = np.array([each[:, lit].mean(axis=1, dtype=float) for each in each_frame(counts)])
    matrix, retardance, misalignment, brightness, residual = _fit_field(means, angles)
    if not is_independent(matrix):
        raise InputError("the states cannot tell I, Q, U and V apart; was the modulator running?")
    matrices, residuals = _fit_pixels(counts, brightness[:, None] * _lights(angles, retardance, misalignment), lit)
    return Polcal(
        matrices=matrices,
        retardance=retardance,
        misalignment=misalignment,
        efficiencies=efficiencies(matrix),
        field_residual=residual,
        pixel_residual=float(np.median(residuals[lit] / level[lit])),
    )


def efficiencies(matrix: Array) -> Array:
    """Of I, Q, U and V, after del Toro Iniesta & Collados (2000), Applied Optics 39, 1637."""
    inverse = np.linalg.pinv(matrix / matrix[:, 0].mean())
    return np.asarray(1 / np.sqrt(len(matrix) * np.sum(inverse**2, axis=1)))


def is_independent(matrix: Array) -> bool:
    """Whether a matrix's columns can be told apart without amplifying the noise beyond use."""
    values = np.linalg.svd(matrix, compute_uv=False)
    return bool(len(values) == matrix.shape[1] and values[-1] > _LEAST_INDEPENDENCE * values[0])


def _lights(angles: Array, retardance: float, misalignment: float) -> Array:
    return np.array([calibration_light(polariser - misalignment, plate, retardance) for polariser, plate in angles])


def _fit_field(means: Array, angles: Array) -> tuple[Array, float, float, Array, float]:
    """The matrix, the retardance, the misalignment, each setting's brightness, and the residual."""
    means = means / means.mean()

    def model(values: Array) -> tuple[Array, Array]:
        shapes = _lights(angles, *values[:2]) @ values[2:].reshape(-1, 4).T
        return shapes, np.sum(shapes * means, axis=1) / np.sum(shapes**2, axis=1)

    def misses(values: Array) -> Array:
        shapes, brightness = model(values)
        return np.append(shapes * brightness[:, None] - means, brightness.mean() - 1)

    start = np.linalg.lstsq(_lights(angles, 90, 0), means)[0].T
    fit = least_squares(misses, [90, 0, *start.ravel()], x_scale="jac")
    residual = float(np.sqrt(np.mean(fit.fun**2)))
    return fit.x[2:].reshape(-1, 4), float(fit.x[0]), float(fit.x[1]), model(fit.x)[1], residual


def _fit_pixels(counts: Array, lights: Array, lit: Array) -> tuple[Array, Array]:
    settings, states, rows, columns = counts.shape
    inverse = np.linalg.pinv(lights)
    matrices = empty_cube((rows, columns, states, 4))
    residuals = np.empty((rows, columns))
    for strip in np.array_split(np.arange(rows), 1 + rows * columns // _STRIP):
        own = np.nan_to_num(counts[:, :, strip]).reshape(settings, -1)
        found = inverse @ own
        residuals[strip] = np.sqrt(np.mean((lights @ found - own).reshape(-1, len(strip), columns) ** 2, axis=0))
        found = found.reshape(4, states, len(strip), columns).transpose(2, 3, 1, 0)
        matrices[strip] = found * np.where(lit[strip], inverses(found)[..., 0, :].sum(axis=-1), np.nan)[..., None, None]
        release(counts)
    return matrices, residuals


def inverses(matrices: Array) -> Array:
    """The least-squares inverse of each of many matrices. A column of zeros gives a row of zeros."""
    transposed = np.swapaxes(matrices, -1, -2).astype(float)
    normal = transposed @ matrices
    floor = 1e-12 * np.trace(normal, axis1=-2, axis2=-1) + 1e-30
    return np.asarray(np.linalg.solve(normal + floor[..., None, None] * np.eye(4), transposed))
