"""Settings for what is inferred of the sky and of the adaptive optics.

Values without a stated reason were chosen on simulated bursts.
"""

from dataclasses import dataclass
from typing import NamedTuple


class HighLayer(NamedTuple):
    """A layer's distance in metres, and its wind over the ground's."""

    distance: float
    wind_ratio: float


@dataclass(frozen=True, kw_only=True)
class WindSettings:
    """The wind, from the shift that best turns each fitted wavefront into the next."""

    #: In m/s, for frames that do not show it.
    usual: float = 9.0
    #: The fastest that is looked for, in m/s.
    fastest: float = 30.0
    #: An exposure of fewer seconds is an instant, which no wind smears.
    instant: float = 0.002
    #: The fewest steps from frame to frame that can show it.
    fewest_steps: int = 8
    #: The fewest modes with a sign that can show it.
    fewest_modes: int = 4
    #: The first so many modes are correlated.
    most_modes: int = 44
    #: Across the pupil, for that correlation.
    pupil_samples: int = 32
    #: A step that differs from the cadence by more than this share is a gap.
    cadence_tolerance: float = 0.2
    #: In diameters. Beyond it, two pupils hardly overlap.
    longest_shift: float = 0.8
    #: In standard errors: a lower peak may be chance, among the many shifts that are tried.
    least_peak: float = 4.0


@dataclass(frozen=True, kw_only=True)
class HighLayerSettings:
    """The share of r0^(−5/3) in high layers, from how patches differ from their pilots."""

    #: They stand for all high turbulence, in equal parts.
    layers: tuple[HighLayer, ...] = (HighLayer(distance=3e3, wind_ratio=1.3), HighLayer(distance=10e3, wind_ratio=2.0))
    #: Of a patch: the rms radius of the part that its wavefront stands for.
    patch_radius: float = 0.22
    #: Of a patch: nearer patches have too many pixels in common to be compared.
    least_separation: float = 0.25
    #: The fits' own noise looks like this share.
    least_share: float = 0.04
    #: No more is believed, so that the ground layer keeps some.
    most_share: float = 0.9
    #: Tilt differs as the square of the layers' height, which is not known, so this share has a say too.
    usual_share: float = 0.28
    #: The measured share's weight in its geometric mean with the usual one.
    measured_weight: float = 0.55
    #: Defocus and astigmatism may differ by this many times the variance that a fit in focus follows.
    quadratic_shortfall: float = 5.0


@dataclass(frozen=True, kw_only=True)
class AOSettings:
    """The adaptive optics. A *residual* is the fraction of a mode's amplitude that it leaves."""

    #: The modes from coma on, which every fit finds well. They give the first modes' residual.
    low_modes: range = range(5, 14)
    #: That residual where no such mode is fitted.
    usual_first_residual: float = 0.5
    #: No residual is taken to be less.
    least_residual: float = 0.1
    #: This share of a low mode's free variance is fitted even where the mode is absent, and comes from the tail.
    variance_from_tail: float = 0.015
    #: This share of a high layer's low modes differs from the wavefront sensor's mean over its field.
    uncorrected_high_share: float = 0.33
    #: From this many frames on, the mean wavefront is taken for static aberration.
    fewest_frames_for_static: int = 4
    #: The last mode's residual in the twins with a good adaptive optics.
    good_last_residual: float = 0.35
    #: The same in those with a poor one.
    poor_last_residual: float = 0.85
    #: Where a burst lies from the good (0) to the poor (1), in variance, before its frames are seen.
    usual_place: float = 0.45
    #: The rms of that.
    place_rms: float = 0.3
    #: How far beyond the twins a burst may be placed.
    place_limits: tuple[float, float] = (-0.2, 1.2)
    #: The place is read from the corrected modes without this first share of them, where the twins hardly differ.
    skipped_share: float = 0.25
    #: The relative error of a twin's fitted variance, for instants. High layers add their share.
    twin_variance_error: float = 0.06
    #: The same where an inferred wind smears the exposures.
    smeared_twin_variance_error: float = 0.15
    #: The relative variance of a fitted variance, times its draws. Independent Gaussian ones would give 2.
    variance_per_draw: float = 4
    #: The least variance of the comparison, which keeps it finite where nothing was fitted.
    least_variance: float = 1e-12
    #: The least standard error of an efficiency.
    least_efficiency_error: float = 0.05
    #: That of the last mode in focus alone or with exposures of real length, where the frames hardly show it. It is
    #: the rms of efficiencies that lie evenly between 0.1 and 0.8.
    unseen_error: float = 0.2


@dataclass(frozen=True, kw_only=True)
class PatchChoice:
    """The choice of a smaller patch under high layers."""

    #: Motion between neighbouring patches, in λ/D rms, from which smaller ones do better.
    most_differential_motion: float = 0.22
    #: Their side over the usual one.
    smaller_side: float = 0.7
    #: Across the pupil. With fewer, a patch holds too little of the PSF.
    fewest_samples: int = 26
    #: The fewest frames that show the motion.
    fewest_frames: int = 4
    #: No more are tracked, to save time.
    most_frames: int = 24


WIND = WindSettings()
HIGH = HighLayerSettings()
AO = AOSettings()
PATCH_CHOICE = PatchChoice()
