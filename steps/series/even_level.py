"""The step ``even_level``."""

import numpy as np
from astropy.nddata import NDData

from sd_plugin import Parameter, Step, warn
from sd_plugin.kit import as_sequence, remark, some_of
from sd_plugin.steps._shared.findings import findings_of
from sd_plugin.timeseries.photometry import brightenings

_LITTLE = 0.3  # of the field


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
        geometry, found = findings_of(sequence)
        good = geometry.chain.good
        if geometry.chain.is_signed:
            warn("the images have negative values and so are no intensities; their level is left as it is")
            return data
        if found.is_solar:
            remark("the level varies no more than the Sun's own would, so it is left as it is")
            return data
        if found.calm_share < _LITTLE:
            warn(
                f"the Sun changes in most of the field, so the level is measured in the {found.calm_share:.0%} that "
                "are calmest. If those are not calm, give --quiet-region or --keep-level"
            )
        if (bright := brightenings(found.levels)).any():
            sequence.table["FLAG"][good[bright]] = "brightening"
            warn(
                f"{some_of(list(sequence.table['NAME'][good[bright]]), 5)}: is brighter all over than a clearing sky "
                "is likely to make it. That is kept as the Sun's; if it is not, divide it out yourself"
            )
        levels = np.exp(found.levels - np.median(found.levels[~bright]))[~bright]
        sequence.table["LEVEL"][:] = np.interp(np.arange(len(sequence.members)), good[~bright], levels)
        return sequence
