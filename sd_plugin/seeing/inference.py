"""The skies that fit a burst's statistics, by approximate Bayesian computation with a regression.

Each is a simulated sky like the burst, moved along the trend of all until its statistics are the burst's own [1]_.

References
----------
.. [1] Beaumont, M. A., Zhang, W. & Balding, D. J. (2002), "Approximate Bayesian computation in population genetics",
   Genetics 162, 2025. doi:10.1093/genetics/162.4.2025
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sd_plugin.field.response import FREQUENCIES
from sd_plugin.optics import turbulence
from sd_plugin.optics.sky import Layer
from sd_plugin.seeing.conditions import Conditions, Setup, draw_conditions, gains_between
from sd_plugin.seeing.library import Library
from sd_plugin.seeing.lock_point import Profiles
from sd_plugin.seeing.regression import Regression
from sd_plugin.seeing.statistics import Statistics
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY
from sd_plugin.support.workers import Workers

#: The sensitivity to r0 is quoted for an r0 of this share of the given one.
LOWER_R0 = 0.9

_FLOOR = 0.08  # of a statistic's usual size: smaller values are told apart no more finely than this
_R0_WEIGHT = 6.0  # of log (D/r0)^(5/3) among the features, since it has no chance in it
_ALIKE = 0.2  # the share of the simulated skies that stand for the burst
_UNLIKE = 8.0  # the `Regression.novelty` from which a burst is like no simulated sky
_SHOWN = 0.8  # of the prior's width: the frames show a value if they leave less
_SHELF_VARIANCE = (3 * math.log(2)) ** 2 / 12  # of log (D/r0)^(5/3) on three shelves
_MOST_MOVES = 3  # from shelf to shelf


class Estimate(NamedTuple):
    """A value and its standard error, which is infinite if nothing is known."""

    value: float
    error: float

    def weighed_with(self, other: "Estimate") -> "Estimate":
        """The two together."""
        weight = 1 / (1 + (self.error / other.error) ** 2)
        return Estimate(weight * self.value + (1 - weight) * other.value, self.error * math.sqrt(weight))


@dataclass(frozen=True, eq=False, kw_only=True)
class Skies:
    """The skies that fit a burst, at its r0. A *blur* is −log of a transfer function over a perfect telescope's.

    Attributes
    ----------
    blur, speckle_blur : numpy.ndarray
        (skies, `FREQUENCIES`): that of the destretched frames' mean, and that of the root of their mean power.
    with_lower_r0 : numpy.ndarray
        What the first would gain at `LOWER_R0`, with the same statistics.
    profiles : Profiles or None
        How it varies over the field under high layers, with its shape at `FREQUENCIES`.
    setup : Setup
        What was known.
    shares : numpy.ndarray
        Where a typical one lies in the prior, as `draw_conditions` takes it.
    unknowns : dict
        Each sky's value of what was not known, as `Library.shelves` names it.
    shown : set of str
        Those of them that the frames have told something about.
    statistics : numpy.ndarray
        (skies, rings): those of the simulated bursts that are most like the observed one.
    is_unlike : bool
        Whether the burst is like no simulated sky, so that its statistics were set aside.
    """

    blur: Array
    speckle_blur: Array
    with_lower_r0: Array
    profiles: Profiles | None
    setup: Setup
    shares: Array
    unknowns: dict[str, Array]
    shown: set[str]
    statistics: Array
    is_unlike: bool

    def given(self, name: str, found: Estimate) -> "Skies":
        """Those that are left once an unknown has been measured, each moved along the trend of all."""
        values = self.unknowns[name]
        spread = values - values.mean()
        left = Estimate(float(values.mean()), float(values.std())).weighed_with(found)
        moves = left.value + spread * left.error / (values.std() + TINY) - values

        def moved(each: Array) -> Array:
            return np.asarray(each + np.multiply.outer(moves, spread @ each / (spread @ spread + TINY)))

        unknowns = {key: moved(each) for key, each in self.unknowns.items()}
        return replace(self, blur=moved(self.blur), speckle_blur=moved(self.speckle_blur), unknowns=unknowns)

    def typical(self, frames: int, variance_scale: float, rng: np.random.Generator) -> Conditions:
        """The conditions in the middle of them for so many frames, with all the turbulence in the ground layer."""
        drawn = draw_conditions(replace(self.setup, frames=frames), variance_scale, iter(self.shares), rng)
        mean = {name: float(values.mean()) for name, values in self.unknowns.items()}
        ground = Layer(1, 0, math.exp(mean["sweep"]) / drawn.cadence)
        ends = np.clip([mean.get("first_efficiency", 0), mean.get("last_efficiency", 0)], 0, 1)
        static = drawn.static * math.sqrt(max(mean.get("static", 0), 0) / (np.sum(drawn.static**2) + TINY))
        gains = gains_between(self.setup, *ends)
        return replace(drawn, layers=[ground], gusts=drawn.gusts[:1], gains=gains, static=static)


def fitting_skies(library: Library, observed: Statistics, variance_scale: float, workers: Workers) -> Skies:
    """Those of this (D/r0)^(5/3)."""
    table = library.shelves(_shelf(math.log(variance_scale)), workers)
    features, own = _features(table, observed)
    strengths = np.log(table["variance_scale"])
    regression = Regression(np.c_[features, _R0_WEIGHT * strengths], np.r_[own, _R0_WEIGHT * math.log(variance_scale)])
    if is_unlike := regression.novelty > _UNLIKE:
        own = own[:0]
        regression = Regression(_R0_WEIGHT * strengths[:, None], _R0_WEIGHT * np.log([variance_scale]))
    roots = np.sqrt(np.maximum(table["blur"], 0))  # whose trend is nearly straight
    alike = _most_alike(regression, np.c_[roots.mean(axis=1), table["high"], strengths])
    spread = math.sqrt(np.clip(regression.novelty, 1, _UNLIKE))

    def fitting(values: Array) -> Array:
        misses = regression.misses(values)[alike]
        return np.asarray(regression.predict(values) + spread * (misses - misses.mean(axis=0)))

    def everywhere(blur: Array, scale: float) -> Array:
        return _on_all_frequencies(blur, library.frequency, scale)

    lower = np.r_[0 * own, _R0_WEIGHT * math.log(LOWER_R0 ** (-5 / 3))]
    gained = regression.predict(roots, lower) ** 2 - regression.predict(roots) ** 2
    unknowns = {name: fitting(table[name]) for name in library.unknowns}
    cells = (table[f"cell_{name}"][alike] for name in ("distances", "blurs", "unrests"))
    profiles = Profiles.of(*cells) if library.setup.is_warped else None
    return Skies(
        blur=everywhere(fitting(roots) ** 2, variance_scale),
        speckle_blur=everywhere(fitting(np.sqrt(np.maximum(table["speckle_blur"], 0))) ** 2, variance_scale),
        with_lower_r0=everywhere(gained, variance_scale * (LOWER_R0 ** (-5 / 3) - 1)),
        profiles=profiles and replace(profiles, shape=everywhere(profiles.shape, 0)),
        setup=library.setup,
        shares=np.clip(regression.predict(table["shares"]), 0.02, 0.98),
        unknowns=unknowns,
        shown={name for name, values in unknowns.items() if len(own) and values.std() < _SHOWN * table[name].std()},
        statistics=table["statistics"][alike],
        is_unlike=is_unlike,
    )


def measured_strength(library: Library, observed: Statistics, start: float, workers: Workers) -> Estimate:
    """The logarithm of (D/r0)^(5/3) as the frames alone show it. The search begins at the logarithm `start`."""
    shelf = _shelf(start)
    found = Estimate(start, math.inf)
    for _ in range(1 + _MOST_MOVES if np.isfinite(observed.values).any() else 0):
        table = library.shelves(shelf, workers)
        regression = Regression(*_features(table, observed))
        excess = np.log(table["variance_scale"]) - shelf * math.log(2)
        alike = _most_alike(regression, np.c_[excess, table["high"], table["sweep"]])
        left = np.mean(regression.misses(excess)[alike] ** 2) * max(regression.novelty, 1) / _SHELF_VARIANCE
        predicted = float(regression.predict(excess))
        found = Estimate(start, math.inf)
        if left < _SHOWN**2 and regression.novelty < _UNLIKE:
            # The shelves' own width acts as a prior, which is taken out.
            error = math.sqrt(_SHELF_VARIANCE * left / (1 - left))
            found = Estimate(shelf * math.log(2) + predicted / (1 - left), error)
        if abs(predicted) < 0.8 * math.log(2):
            break
        shelf += int(np.sign(predicted))
    return found


def _shelf(strength: float) -> int:
    return max(round(strength / math.log(2)), 0)


def _features(table: dict[str, Array], observed: Statistics) -> tuple[Array, Array]:
    """The logarithms of the statistics that the burst has. The simulated ones get as much noise as its own have."""
    known = np.isfinite(observed.values) & np.isfinite(table["statistics"]).all(axis=0)
    simulated = table["statistics"][:, known].astype(float)
    errors = observed.errors[known]
    lacking = np.sqrt(np.maximum(errors**2 - table["errors"][:, known] ** 2, 0))
    noisy = simulated + lacking * np.random.default_rng(0).standard_normal(simulated.shape)
    floor = _FLOOR * np.median(np.abs(simulated), axis=0) + 2 * errors + TINY
    return np.log(np.maximum(noisy, 0) + floor), np.log(np.maximum(observed.values[known], 0) + floor)


def _most_alike(regression: Regression, values: Array) -> Array:
    """The numbers of the skies for which the statistics predict much the same values as for the burst."""
    offsets = (values - regression.misses(values) - regression.predict(values)) / (values.std(axis=0) + TINY)
    return np.argsort(np.sum(offsets**2, axis=1))[: math.ceil(_ALIKE * len(values))]


def _on_all_frequencies(blur: Array, rings: Array, variance_scale: float) -> Array:
    """From the simulated rings to `FREQUENCIES`.

    No mirror follows the finest turbulence, so toward zero a blur is Kolmogorov's. As a share of that it is nearly
    linear in the cube root of the frequency.
    """
    shares = np.insert(blur / turbulence.structure_function(rings) * 2, 0, variance_scale, axis=-1)
    tents = [np.interp(np.cbrt(FREQUENCIES), np.cbrt(np.r_[0, rings]), row) for row in np.eye(len(rings) + 1)]
    return np.asarray(shares @ np.array(tents) * turbulence.structure_function(np.minimum(FREQUENCIES, rings[-1])) / 2)
