"""Values that were understood, each with where it came from."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np


class Fact(NamedTuple):
    """A value, where it came from, and what speaks against it."""

    value: Any
    source: str
    doubt: str = ""


def describe(value: Any) -> str:
    """A fact's value in a few words."""
    if isinstance(value, u.Quantity) and value.ndim:
        low, mean, high = (f"{100 * part(value).value:.1f}" for part in (np.min, np.mean, np.max))
        return f"{mean} cm at 500 nm" + (f", from {low} to {high}" if low != high else "")
    return f"{value:.6g}" if isinstance(value, u.Quantity) else str(value)
