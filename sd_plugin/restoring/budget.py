"""The error of a contrast, term by term."""

from dataclasses import dataclass

import numpy as np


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
        The contrast's relative standard error from it alone. It is zero where the term does not apply.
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
