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
    """

    tail: Tail
    kind: TailKind
