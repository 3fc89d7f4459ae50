"""The error of a contrast: how it differs among the skies that fit, and what makes it differ."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sd_plugin.field.response import FREQUENCIES
from sd_plugin.optics.measures import radial_power
from sd_plugin.support.arrays import Array
from sd_plugin.support.guards import TINY

#: Each term's name, the unknowns that it answers for, and its meaning.
_CAUSES = (
    ("static_aberration", ("static",), "Static aberration, which the frames hardly show"),
    ("high_layers", ("high",), "Uncertain share of the turbulence in high layers"),
    ("ao_efficiency", ("first_efficiency", "last_efficiency"), "Uncertain efficiency of the adaptive optics"),
    ("wind", ("sweep",), "Uncertain wind, which smears each exposure"),
    ("exposure", ("exposure",), "The length of an exposure, which the headers do not give"),
)
_CHANCE = "Chance in the seeing of so few frames, and all else in which the skies that fit them differ"
_NOISE = "The noise that is left in the image"


@dataclass(frozen=True, kw_only=True)
class ErrorTerm:
    """One source of error.

    Attributes
    ----------
    name : str
        An identifier.
    description : str
        What it is, in words for an observer.
    value : float
        The contrast's relative standard error from it alone.
    """

    name: str
    description: str
    value: float


@dataclass(frozen=True)
class ErrorBudget:
    """The contrast's relative standard error at the given r0, term by term."""

    terms: tuple[ErrorTerm, ...]

    @property
    def total(self) -> float:
        """The terms in quadrature."""
        return float(np.linalg.norm([term.value for term in self.terms]))


class Contrast:
    """How an image's contrast, where it is `lit`, follows its transfer function. `cutoff` is D/λ for each pixel."""

    def __init__(self, image: Array, lit: Array, cutoff: float) -> None:
        good = lit if lit.any() and image[lit].mean() > 0 else None
        frequency, power = radial_power(image - (image.min() - 1) * (good is None), good)
        self._variance = float(image.var(dtype=float) if good is None else image[good].var(dtype=float))
        self._frequency = frequency / cutoff
        self._shares = (power * frequency + TINY) / np.sum(power * frequency + TINY)

    def change(self, gain: Array) -> float:
        """Its relative change under a gain at `FREQUENCIES`."""
        return float(np.sqrt(self._shares @ np.interp(self._frequency, FREQUENCIES, gain) ** 2) - 1)

    def budget(self, gains: Array, unknowns: Mapping[str, Array], noise: float) -> ErrorBudget:
        """From the gain that each sky would call for, what is unknown of each, and a pixel's rms noise.

        The spread is shared out among the unknowns in turn, each as far as a straight line in it explains the rest.
        """
        left = np.array([self.change(each) for each in gains])
        left -= left.mean()
        terms = []
        for name, keys, words in _CAUSES:
            if values := [unknowns[key] - unknowns[key].mean() for key in keys if key in unknowns]:
                explained = np.linalg.lstsq(np.transpose(values), left)[0] @ values
                left = left - explained
                terms.append(ErrorTerm(name=name, description=words, value=float(explained.std())))
        terms.append(ErrorTerm(name="burst_frames", description=_CHANCE, value=float(left.std())))
        terms.append(ErrorTerm(name="noise", description=_NOISE, value=min(noise**2 / (2 * self._variance + TINY), 1)))
        return ErrorBudget(tuple(terms))
