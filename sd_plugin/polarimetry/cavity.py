"""The quiet Sun's line in a Fabry-Perot's flats, and by how much each pixel's cavity shifts it.

References
----------
de la Cruz Rodríguez et al. (2015), A&A 573, A40.
"""

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline

from sd_plugin.support.arrays import Array

_ROUNDS = 4  # of fits of the line and of the pixels in turn
_STEPS = 3  # of Gauss and Newton, in each
_SLOW = 0.1  # nm of the scan for each degree of a pixel's own gain, which the prefilter and fringes change slowly
_MOST_DEGREES = 3
_MOST_SHIFT = 0.04  # nm
_DOUBT = 1e-5  # nm: shifts that differ by less tell the line's slope no better than its tunings do


def fit_line(tunings: Array, logs: Array) -> CubicHermiteSpline:
    """The logarithm of the line that a pixel of the mean shift sees, from (tunings, pixels) logarithms of flats."""
    levels = logs.mean(axis=1)
    smooth = CubicSpline(tunings, levels, bc_type="natural")(tunings, 1)
    line = CubicHermiteSpline(tunings, levels, smooth)
    values, slopes = np.split(np.eye(2 * len(tunings)), 2)
    basis = CubicHermiteSpline(tunings, values, slopes)
    for _ in range(_ROUNDS):
        shifts, gains = fit_pixels(tunings, logs, line)
        design = basis((tunings[:, None] + shifts - shifts.mean()).ravel())
        anchor = _DOUBT**2 * logs.shape[1] * slopes.T
        found = np.linalg.solve(
            design.T @ design + anchor @ slopes, design.T @ (logs - gains).ravel() + anchor @ smooth
        )
        line = CubicHermiteSpline(tunings, *np.split(found, 2))
    return line


def fit_pixels(tunings: Array, logs: Array, line: CubicHermiteSpline) -> tuple[Array, Array]:
    """Fit log flat = log gain + line(tuning + shift): each pixel's shift, and its log gain in each tuning."""
    degree = min(int(np.ptp(tunings) / _SLOW), _MOST_DEGREES, (len(tunings) - 3) // 2)
    slow = np.linalg.qr(np.vander(tunings - tunings.mean(), degree + 1))[0]
    shifts = np.zeros(logs.shape[1])
    rest, slope = logs - line(tunings)[:, None], line(tunings, 1)[:, None]
    for step in range(_STEPS):
        if step:
            slope = line(tunings[:, None] + shifts, 1)
        slope = slope - slow @ (slow.T @ slope)
        shifts = np.clip(shifts + np.sum(slope * rest, axis=0) / np.sum(slope**2, axis=0), -_MOST_SHIFT, _MOST_SHIFT)
        rest = logs - line(tunings[:, None] + shifts)
    return shifts, slow @ (slow.T @ rest)
