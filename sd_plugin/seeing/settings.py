"""Settings for what is inferred of the sky and of the adaptive optics.

Values without a stated reason were chosen on simulated bursts.
"""

from dataclasses import dataclass
from typing import NamedTuple


class LayerKind(NamedTuple):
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
    """The share of r0^(−5/3) in high layers, from how the low modes differ between patches."""

    #: They stand for all high turbulence, in equal parts.
    layers: tuple[LayerKind, ...] = (LayerKind(distance=3e3, wind_ratio=1.3), LayerKind(distance=10e3, wind_ratio=2.0))
    #: Of a patch: the rms radius of the part that its wavefront stands for.
    patch_radius: float = 0.22
    #: Of a patch: nearer patches have too many pixels in common to be compared.
    least_separation: float = 0.25
    #: The fits' own noise looks like this share.
    least_share: float = 0.03
    #: No more is believed, so that the ground layer keeps some.
    most_share: float = 0.9
    #: The share of those differences' variance that a fit in focus alone finds.
    found_in_focus: float = 0.65


@dataclass(frozen=True, kw_only=True)
class LockSettings:
    """The search for the place where the adaptive optics is locked."""

    #: How far beyond the field it is looked for, in radians: 10 arcsec.
    beyond_field: float = 4.85e-5
    #: The places that are tried along each axis.
    candidates: int = 41
    #: Of the furthest of them: its rms distance from the field's middle, before the frames are seen.
    usual_offset: float = 0.4
    #: The share of the chance in a patch's variance that comes from its own fit, and that no neighbour has.
    own_chance: float = 0.15
    #: The distances at which a covariance is tabulated.
    table_points: int = 200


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
    #: The residuals between that and one that are tried.
    residuals_tried: int = 91
    #: In seconds: by how much the mirror is taken to be late. Loops of 1 to 2 kHz take two or three steps.
    lag: float = 0.0013
    #: The efficiency in the low modes with which the lock point is looked for.
    usual_efficiency: float = 0.75
    #: From this many frames on, the mean wavefront is taken for static aberration.
    fewest_frames_for_static: int = 4
    #: The share of it that the fits find, since their prior holds it back in every frame.
    static_found: float = 0.85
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
    #: The same where a static aberration is not known either. It makes a fit in focus find up to twice the variance.
    hidden_static_variance_error: float = 0.45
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


GROUND = LayerKind(distance=0, wind_ratio=1)
WIND = WindSettings()
HIGH = HighLayerSettings()
LOCK = LockSettings()
AO = AOSettings()
PATCH_CHOICE = PatchChoice()
