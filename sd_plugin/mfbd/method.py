"""How the wavefronts are to be modelled."""

from dataclasses import dataclass

from sd_plugin.mfbd.tail_kinds import TailKind
from sd_plugin.optics.karhunen_loeve import KLBasis
from sd_plugin.optics.tail import Tail


@dataclass(frozen=True, kw_only=True)
class Method:
    """The model of the wavefronts.

    Attributes
    ----------
    basis : KLBasis
        The modes that are fitted.
    tail : Tail
        The statistics of the rest.
    kind : TailKind
        How the tail enters the model.
    patch : int
        The side of a patch in pixels, even and no larger than the frames.
    ao_modes : int
        How many modes the adaptive optics corrects.
    seed : int
        Of every random draw.
    diameter : float
        The aperture in metres.
    pixel : float
        The angle that a pixel spans, in radians.
    efficiency_known : bool
        Whether the `tail`'s efficiency was given, rather than a first guess.
    taper : float
        The share of the passband over which the result's transfer function falls to zero.
    """

    basis: KLBasis
    tail: Tail
    kind: TailKind
    patch: int
    ao_modes: int
    seed: int
    diameter: float
    pixel: float
    efficiency_known: bool = True
    taper: float = 0.0
