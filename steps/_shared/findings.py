"""What the first step of a series has found, for those that follow it."""

import numpy as np
from astropy.table import Table

from sd_plugin import InputError
from sd_plugin.kit import ImageSequence
from sd_plugin.timeseries.chain import Geometry
from sd_plugin.timeseries.geometry import Rigid
from sd_plugin.timeseries.photometry import Photometry


def findings_of(sequence: ImageSequence) -> tuple[Geometry, Photometry]:
    """Those of ``align_series``."""
    if sequence.geometry is None or sequence.photometry is None:
        raise InputError("the images have not been matched; run align_series first")
    return sequence.geometry, sequence.photometry


def path_of(table: Table) -> list[Rigid]:
    """From the first image to each, as a series' table has it."""
    return [Rigid(np.radians(row["ANGLE"]), complex(row["X_SHIFT"], row["Y_SHIFT"])) for row in table]
