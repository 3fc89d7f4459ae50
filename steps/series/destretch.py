"""The step ``destretch``."""

import astropy.units as u
import numpy as np
from astropy.nddata import NDData

from sd_plugin import Parameter, Step, Workers
from sd_plugin.engine_step.inputs import workers_parameter
from sd_plugin.kit import as_sequence, each_frame, remark
from sd_plugin.timeseries.settings import WARP
from sd_plugin.timeseries.warp import find_warps, warp_share


class DestretchStep(Step):
    """Find the seeing's warp in each image, and keep the Sun's own flows."""

    needs = ("sequence", "matches")
    solarnet = "DESTRETCHING"

    timescale = Parameter(
        u.Quantity,
        "40 s",
        "Motion that is steady for this long (rms) is the Sun's, and quicker motion the seeing's. It is kept between "
        "1.5 and 8 cadences. With 0 s, nothing is destretched.",
        unit="s",
        minimum=0,
        maximum=3600,
    )
    workers = workers_parameter()

    def process(self, data: NDData) -> NDData:
        """Return the sequence with its warps."""
        sequence = as_sequence(data)
        chain = sequence.extras["chain"]
        if not self.timescale.value:
            return data
        share = np.float32(np.interp(warp_share(chain), WARP.warp_shares, [0, 1]))
        if not share:
            remark("the images show no warp of the seeing, so they are not destretched")
            return data
        if sequence.times is None:
            moments = chain.good.astype(float)
            width = WARP.usual_width
        else:
            moments = sequence.times[chain.good]
            cadence = np.median(np.diff(moments))
            width = cadence * np.clip(self.timescale.to_value(u.s) / cadence, *WARP.width_limits)
        warps = find_warps(chain, moments, width, Workers(self.workers))
        for warp in each_frame(warps):
            warp *= share
        return sequence.replace(extras={**sequence.extras, "warps": warps})
