"""The parts of a burst beside its cameras: what is known of its frames, of the seeing, and of the wavefronts."""

from dataclasses import dataclass, replace
from typing import Self

import astropy.units as u

from sd_plugin.optics.karhunen_loeve import KLBasis
from sd_plugin.optics.tail import Tail
from sd_plugin.support.arrays import Array


@dataclass(frozen=True, eq=False)
class FrameTable:
    """What is known of each instant, which all cameras share.

    Attributes
    ----------
    names : tuple of str
        Each focused frame's file and number.
    times : numpy.ndarray or None
        Each frame's time in seconds since 1970, UTC.
    exposure : astropy.units.Quantity or None
        The length of one exposure.
    transparency : numpy.ndarray or None
        What each instant's frames were divided by, to even out the sky.
    dropped : tuple
        The name of each frame that was dropped, and the reason.
    numbers : numpy.ndarray or None
        The camera's own count of each frame.
    """

    names: tuple[str, ...] = ()
    times: Array | None = None
    exposure: u.Quantity | None = None
    transparency: Array | None = None
    dropped: tuple[tuple[str, str], ...] = ()
    numbers: Array | None = None

    def select(self, frames: Array) -> Self:
        """The table of the frames with these numbers."""
        return replace(
            self,
            names=tuple(self.names[number] for number in frames),
            times=None if self.times is None else self.times[frames],
            transparency=None if self.transparency is None else self.transparency[frames],
            numbers=None if self.numbers is None else self.numbers[frames],
        )


@dataclass(frozen=True, eq=False)
class Seeing:
    """Fried's parameter, or why there is none.

    Attributes
    ----------
    r0 : astropy.units.Quantity or None
        Each frame's, at 500 nm.
    origin : str
        Where it came from.
    to_estimate : bool
        Whether it is still to be estimated from the frames.
    fault : str
        Why there is none, if there is none.
    error : float
        The relative standard error of its scale, or zero if that is not known.
    unknown : bool
        Whether none was given, and the usual seeing will do if the frames do not show it.
    is_checked : bool
        Whether it has been compared with the frames.
    measured : tuple of float or None
        What the frames alone have shown then: r0 in metres at 500 nm, and its relative standard error.
    """

    r0: u.Quantity | None = None
    origin: str = ""
    to_estimate: bool = False
    fault: str = ""
    error: float = 0.0
    unknown: bool = False
    is_checked: bool = False
    measured: tuple[float, float] | None = None

    @property
    def awaits_frames(self) -> bool:
        """Whether a step that needs r0 has to measure it first."""
        return self.to_estimate or (self.unknown and self.r0 is None)

    def select(self, frames: Array) -> Self:
        """The seeing in the frames with these numbers."""
        return self if self.r0 is None else replace(self, r0=self.r0[frames])

    def __str__(self) -> str:
        if self.to_estimate:
            return "r0 to be estimated"
        return "r0 not known" if self.r0 is None else f"r0 {self.r0.mean().to(u.cm):.1f}"


@dataclass(frozen=True, eq=False)
class WavefrontModel:
    """How the wavefronts are to be described.

    Attributes
    ----------
    basis : KLBasis or None
        The modes to fit: ``len(basis)``, ``basis.variances`` in rad² at D/r0 = 1, and ``basis.sample(width)``.
    tail : Tail or None
        The rest of the wavefront at D/r0 = 1: ``tail.variance`` in rad², and ``tail.draw(width, rng)``.
    tail_method : str
        How the tail enters the model.
    seed : int
        Of every random draw.
    """

    basis: KLBasis | None = None
    tail: Tail | None = None
    tail_method: str = "none"
    seed: int = 0
