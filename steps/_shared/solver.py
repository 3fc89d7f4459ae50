"""From a burst to what the solver takes."""

import numpy as np

from sd_plugin import Burst, Channel, InputError, Parameter
from sd_plugin.arrays import Array, each_frame
from sd_plugin.mfbd.exposures import Exposures


def workers_parameter() -> Parameter:
    """The parameter ``workers``."""
    doc = "How many processes work at once. By default, all usable cores. The result does not depend on it."
    return Parameter(int, None, doc, minimum=1, maximum=4096, recorded=False)


def exposures_of(burst: Burst, channels: list[Channel], strengths: Array) -> Exposures:
    """One object's channels for the solver; `strengths` is each focused frame's (D/r0)^(5/3)."""
    for channel in channels:
        if channel.data.shape[1:] != burst.data.shape[1:]:
            raise InputError(f"{channel.name}: its frames are not of the focused frames' shape; add align_channels")
        if not all(np.isfinite(frame).all() for frame in each_frame(channel.data)):
            raise InputError(f"{channel.name}: has masked or NaN pixels; add the steps calibrate and select_frames")
    first = channels[0]
    scale = float(burst.optics.wavelength / first.wavelength)
    cubes = tuple(each.data if each.data.dtype == np.float32 else each.data.astype(np.float32) for each in channels)
    defocus = tuple(float(each.defocus.to_value("rad")) for each in channels)
    own = strengths[first.instants] * scale**2
    return Exposures(
        cubes, defocus, burst.optics.cutoff * scale, own, first.instants, scale, tuple(c.bounds for c in channels)
    )
