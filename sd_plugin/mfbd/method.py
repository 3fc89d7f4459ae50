"""How the wavefronts are to be modelled."""

from dataclasses import dataclass

from sd_plugin.field.model import FieldModel
from sd_plugin.mfbd.tail_kinds import TailKind
from sd_plugin.optics.tail import Tail


@dataclass(frozen=True, kw_only=True)
class Method(FieldModel):
    """The model of the wavefronts. The modes of its basis are fitted.

    Attributes
    ----------
    tail : Tail
        The statistics of the rest.
    kind : TailKind
        How the tail enters the model.
    efficiency_known : bool
        Whether the `tail`'s efficiency was given, rather than a first guess.
    quick : bool
        Whether it is for a quick look, which gets fewer patches and twins.
    """

    tail: Tail
    kind: TailKind
    efficiency_known: bool = True
    quick: bool = False
