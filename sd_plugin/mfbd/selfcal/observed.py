"""What the self-calibration is given."""

from collections.abc import Sequence
from dataclasses import dataclass

from sd_plugin.field.exposures import Exposures
from sd_plugin.field.patches import PatchGrid
from sd_plugin.mfbd.patch.result import PatchFit
from sd_plugin.mfbd.shared import SharedWavefronts
from sd_plugin.support.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Observed:
    """The observed burst, restored but not yet calibrated.

    Attributes
    ----------
    exposures : Exposures
        Its frames.
    image : numpy.ndarray
        The field, with the mean halo taken out.
    lit : numpy.ndarray
        True where it shows the disc.
    grid : PatchGrid
        Where the patches lie.
    shared : SharedWavefronts
        What they started from.
    fits : sequence of PatchFit
        Those that are well lit, and had structure to fit.
    """

    exposures: Exposures
    image: Array
    lit: Array
    grid: PatchGrid
    shared: SharedWavefronts
    fits: Sequence[PatchFit]
