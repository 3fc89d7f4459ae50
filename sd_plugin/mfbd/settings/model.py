"""Settings of a patch's model. Values without a stated reason were chosen on simulated bursts.

Frequencies are over the diffraction limit.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class TailSettings:
    """The tail's term."""

    #: No frame's halo is taken to pass less than exp(−this) of the burst's, since its data are divided by it.
    most_attenuation: float = 8.0
    #: Random tails are drawn on a pupil of at least this many samples across.
    least_samples: int = 192
    #: It has more for many modes, whose finest scale goes as the inverse root of their number.
    samples_per_root_mode: int = 8


TAIL = TailSettings()
