"""What is left of I in Q, U and V, and of V in Q and U. Cubes are (4, tunings, rows, columns)."""

import numpy as np
from scipy.ndimage import uniform_filter

from sd_plugin.support.arrays import Array

_CONTINUUM = 0.03  # of its intensity, by which a tuning may differ from the outermost and still be continuum
_FAINT = 0.25  # of the line's polarisation, below which the continuum's is taken for none
_NOISE = 3.0  # times what the noise leaves in a box
_BOX = 5  # pixels, over which noise is averaged
_DISC = 0.3  # of the bright part's intensity, below which a pixel may be sky or umbra


def continuum_tunings(cube: Array, errors: Array) -> Array:
    """The numbers of the tunings in which the Sun shows no polarisation. There may be none.

    They are as bright as the end of the scan that is further from the line, and lack the line's magnetic structure.
    """
    whole = np.flatnonzero(np.isfinite(cube).all(axis=(0, 2, 3)))
    if len(whole) < 3:
        return whole[:0]
    levels = cube[0, whole].mean(axis=(1, 2))
    ends = levels[[0, -1]]
    far = ends.max() if ends.mean() > levels[1:-1].mean() else ends.min()
    structure, noise = np.transpose([_structure(cube[:, each], errors[:, each]) for each in whole])
    is_blank = structure < np.maximum(_FAINT * structure.max(), _NOISE * noise)
    return np.asarray(whole[is_blank & (np.abs(levels / far - 1) < _CONTINUUM)])


def from_intensity(cube: Array) -> Array:
    """The usual Q/I, U/I and V/I on the disc. The median does not follow a sunspot's polarisation."""
    disc = cube[0] > _DISC * np.percentile(cube[0], 90)
    return np.asarray(np.median(cube[1:, disc] / cube[0, disc], axis=1))


def from_v(cube: Array) -> Array:
    """The share of V in Q and in U. Their own profiles are even about the line's centre, and that of V is odd."""
    q, u, v = uniform_filter(np.nan_to_num(cube[1:]).astype(float), _BOX, axes=(2, 3))
    return np.asarray(np.array([np.sum(q * v), np.sum(u * v)]) / (np.sum(v**2) or np.nan))


def _structure(planes: Array, errors: Array) -> tuple[float, float]:
    """The rms of one tuning's polarisation that does not go with I, and that of its noise, over the intensity."""
    rest = uniform_filter(planes[1:] - from_intensity(planes)[:, None, None] * planes[0], _BOX, axes=(1, 2))
    level = planes[0].mean()
    return float(np.sqrt(np.mean((rest / level) ** 2))), float(np.mean(errors[1:]) / level / np.sqrt(_BOX))
