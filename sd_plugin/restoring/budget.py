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
_EDGE = "The Sun beyond the field's edge, whose light the halo has carried in"
_LARGE = 3  # cycles across the field: features that are this large leave its surroundings in doubt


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
        self._level = np.inf if good is None else float(image[good].mean(dtype=float))
        self._frequency, self._one_cycle = frequency / cutoff, 1 / (cutoff * np.sqrt(image.size))
        self._shares = (power * frequency + TINY) / np.sum(power * frequency + TINY)

    def change(self, gain: Array) -> float:
        """Its relative change under a gain at `FREQUENCIES`."""
        return float(np.sqrt(self._shares @ np.interp(self._frequency, FREQUENCIES, gain) ** 2) - 1)

    def budget(self, responses: Array, unknowns: Mapping[str, Array], noise: float) -> ErrorBudget:
        """From the response under each sky, what is unknown of each, and a pixel's rms noise.

        The spread is shared out among the unknowns in turn, each as far as a straight line in it explains the rest.
        """
        mean = np.exp(np.log(responses).mean(axis=0))
        left = np.array([self.change(mean / each) for each in responses])
        left -= left.mean()
        terms = []
        for name, keys, words in _CAUSES:
            if values := [unknowns[key] - unknowns[key].mean() for key in keys if key in unknowns]:
                explained = np.linalg.lstsq(np.transpose(values), left)[0] @ values
                left = left - explained
                terms.append(ErrorTerm(name=name, description=words, value=float(explained.std())))
        terms.append(ErrorTerm(name="burst_frames", description=_CHANCE, value=float(left.std())))
        terms.append(ErrorTerm(name="noise", description=_NOISE, value=min(noise**2 / (2 * self._variance + TINY), 1)))
        terms.append(ErrorTerm(name="field_edge", description=_EDGE, value=self._from_outside(mean)))
        return ErrorBudget(tuple(terms))

    def _from_outside(self, response: Array) -> float:
        """The share of the light that comes from beyond the edge, times how unsure the level there is."""
        share = 1 - np.interp(self._one_cycle / 2, FREQUENCIES, response)
        large = self._variance * self._shares[self._frequency < _LARGE * self._one_cycle].sum()
        return float(abs(share) * np.sqrt(large) / self._level)
