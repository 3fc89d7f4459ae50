"""Preconditioned limited-memory BFGS on a fixed budget of evaluations.

SciPy's version takes no preconditioner and no limit on a step, and its line search spends evaluations
that a round of five cannot spare.
"""

from collections.abc import Callable

import numpy as np

from sd_plugin.mfbd.settings.fit import DESCENT
from sd_plugin.support.arrays import Array


def descend(
    metric: Callable[[Array], tuple[float, Callable[[], Array]]],
    start: Array,
    precondition: Callable[[Array], Array],
    evaluations: int,
    excess: Callable[[Array], Array],
) -> Array:
    """The best point found from `start`, with each step shortened where its `excess` over the limit is above one.

    The metric gives its value, and a function for its gradient, which is not always needed.

    References
    ----------
    .. [1] Nocedal, J. (1980), "Updating quasi-Newton matrices with limited storage", Math. Comp. 35, 773.
       doi:10.1090/S0025-5718-1980-0572855-7
    """
    value, slopes = metric(start)
    point = start
    gradient = slopes()
    pairs: list[tuple[Array, Array]] = []
    step = None
    for left in reversed(range(evaluations - 1)):
        if step is None:
            step = -_inverse_hessian(pairs, precondition, gradient)
            over = np.maximum(excess(step), 1)
            step = step / (over if np.vdot(step / over, gradient) < 0 else over.max())
        slope = float(np.vdot(step, gradient))
        if slope >= 0:
            break
        trial, slopes = metric(point + step)
        if trial < value and not left:
            return np.asarray(point + step)
        if trial < value:
            trial_gradient = slopes()
            change = trial_gradient - gradient
            if np.vdot(step, change) > -DESCENT.least_curvature * slope:
                pairs.append((step, change))
            point = point + step
            value = trial
            gradient = trial_gradient
            step = None
        else:  # go to the bottom of the parabola through both ends
            step = step * max(DESCENT.shortest_retry, slope / (2 * (slope - (trial - value))))
    return point


def _inverse_hessian(pairs: list[tuple[Array, Array]], precondition: Callable[[Array], Array], vector: Array) -> Array:
    """The two-loop recursion, with the preconditioner as the first inverse Hessian."""
    shares = []
    for step, change in reversed(pairs):
        shares.append(np.vdot(step, vector) / np.vdot(step, change))
        vector = vector - shares[-1] * change
    vector = precondition(vector)
    if pairs:
        step, change = pairs[-1]
        vector = vector * (np.vdot(step, change) / np.vdot(change, precondition(change)))
    for (step, change), share in zip(pairs, reversed(shares), strict=True):
        vector = vector + step * (share - np.vdot(change, vector) / np.vdot(step, change))
    return vector
