"""The step ``destretch``."""

from dataclasses import replace

import astropy.units as u
import numpy as np
from astropy.nddata import NDData

from sd_plugin import Parameter, Step, Workers
from sd_plugin.engine_step.inputs import workers_parameter
from sd_plugin.kit import as_sequence, each_frame, remark
from sd_plugin.steps._shared.findings import findings_of, path_of
from sd_plugin.timeseries.settings import WARP
from sd_plugin.timeseries.warp import find_warps
from sd_plugin.timeseries.waves import without_waves


class DestretchStep(Step):
    """Find the seeing's warp in each image, and keep the Sun's own flows and waves."""

    needs = ("sequence", "matches")
    solarnet = "DESTRETCHING"

    timescale = Parameter(
        u.Quantity,
        "40 s",
        "Motion that is steady for this long (rms) is the Sun's, and so is quicker motion that has a period. It is "
        "kept between 1.5 and 8 cadences. With 0 s, nothing is destretched.",
        unit="s",
        minimum=0,
        maximum=3600,
    )
    workers = workers_parameter()

    def process(self, data: NDData) -> NDData:
        """Return the sequence with its warps."""
        sequence = as_sequence(data).replace()
        geometry, _ = findings_of(sequence)
        chain = geometry.chain
        if not self.timescale.value:
            return data
        if not geometry.warp_share:
            remark("the images show no warp of the seeing, so they are not destretched")
            return data
        moments = chain.good.astype(float) if sequence.times is None else sequence.times[chain.good]
        cadence = np.median(np.diff(moments))
        width = WARP.usual_width if sequence.times is None else self.timescale.to_value(u.s) / cadence
        width = float(np.clip(width, *WARP.width_limits))
        warps = find_warps(chain, moments, width * cadence, Workers(self.workers))
        warps = without_waves(warps, chain.scales.nodes, chain.path, width)
        for warp in each_frame(warps):
            warp *= np.float32(geometry.warp_share)
        geometry = replace(geometry, warps=warps)
        # The anchor's shifts had its share of the warp in them.
        doubled = geometry.anchor_warps(path_of(sequence.table))
        sequence.table["X_SHIFT"][chain.good] -= doubled.real
        sequence.table["Y_SHIFT"][chain.good] -= doubled.imag
        return sequence.replace(geometry=geometry)
