"""The step ``even_level``."""

import numpy as np
from astropy.nddata import NDData

from sd_plugin import Parameter, Step
from sd_plugin.kit import as_sequence


class EvenLevelStep(Step):
    """Find each image's level from the parts of the field that stay calm, so that a flare is not dimmed."""

    needs = ("sequence", "matches")
    solarnet = "INTENSITY-NORMALISATION"

    keep_level = Parameter(bool, False, "Leave each image at its own level, as for calibrated intensities.")

    def process(self, data: NDData) -> NDData:
        """Return the sequence with each image's level, over the median one, in its table."""
        if self.keep_level:
            return data
        sequence = as_sequence(data).replace()
        chain = sequence.extras["chain"]
        levels = np.exp(chain.levels - np.median(chain.levels))
        sequence.table["LEVEL"][:] = np.interp(np.arange(len(sequence.members)), chain.good, levels)
        return sequence
