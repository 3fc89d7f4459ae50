"""What a camera is for. A role that is added to `ROLES` gets its options, and is read, prepared and restored."""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Role:
    """The part that some cameras play in a burst.

    Attributes
    ----------
    name : str
        The key of these cameras in a pipeline's ``input``, and their option in `sd_plugin.restore`.
    shows : {"wide band", "object", "states"}
        The focused camera's own object, to which the wavefronts are fitted; another object, which becomes an image;
        or the states of a line scan, which become a cube.
    words : str
        The cameras, as the help of a step's parameter names them.
    doc : str
        The meaning of the key.
    example : object
        A value of the key.
    most : int
        How many such cameras a burst may have.
    bare_options : bool
        Whether `sd_plugin.restore` names a camera's own options without the `prefix`, as it does ``defocus``.
    """

    name: str
    shows: Literal["wide band", "object", "states"]
    words: str
    doc: str = ""
    example: Any = None
    most: int = 500
    bare_options: bool = False

    @property
    def prefix(self) -> str:
        """What the names of its parameters begin with, as ``scan_`` in ``scan_dark``."""
        return "" if self == FOCUS else f"{self.name}_"

    @property
    def is_fitted(self) -> bool:
        """Whether its frames enter the fit of the wavefronts."""
        return self.shows == "wide band"

    def __hash__(self) -> int:
        return hash(self.name)


FOCUS = Role("focus", "wide band", "the focused camera")
DEFOCUSED = Role(
    "defocused",
    "wide band",
    "the defocused cameras",
    doc="A simultaneous defocused camera, or a list of them.",
    example={"files": "defocused.fits", "defocus": 1},
    most=8,
    bare_options=True,
)
LINKED = Role(
    "linked",
    "object",
    "the linked objects",
    doc="Another object seen through the same wavefronts, or a list of them.",
    example="narrow.fits",
)
SCAN = Role(
    "scan",
    "states",
    "a scan's cameras",
    doc="A narrow-band camera of a line scan, or a list of them.",
    example="Crisp-T/",
)

#: Every role, in the order in which a burst holds its cameras. Nights' digests depend on it, so new ones go last.
ROLES = [FOCUS, DEFOCUSED, LINKED, SCAN]
