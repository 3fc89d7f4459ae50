"""Settings of the wavefronts' fit. Values without a stated reason were chosen on simulated bursts."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Round:
    """A few steps of descent with fixed weights and edges.

    Attributes
    ----------
    evaluations : int
        Of the metric and its gradient.
    free : float
        The share of the modes that the prior leaves free. Above one, it is that much weaker than the data in all.
    reach : float
        Frequencies above this fraction of the diffraction limit fade out of the metric.
    probes : int
        The most frames in which the curvature is measured anew. Each costs a transform for every mode. A schedule's
        first round must have some.
    """

    evaluations: int
    free: float
    reach: float = math.inf
    probes: int = 0


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The rounds that a patch gets."""

    #: Strong aberrations have many false minima. Short baselines and a stiff prior have few, so this starts there.
    shared: tuple[Round, ...] = (
        Round(evaluations=4, free=0.06, reach=0.08, probes=3),
        Round(evaluations=5, free=0.09, reach=0.2, probes=3),
        Round(evaluations=6, free=0.2, reach=0.5),
        Round(evaluations=7, free=0.5, reach=1.2, probes=3),
        Round(evaluations=8, free=2),
        Round(evaluations=10, free=9),
    )
    #: In focus alone, or with few frames, the object follows much of each step. The fit then goes on for longer.
    further: tuple[Round, ...] = (Round(evaluations=10, free=9, probes=3), Round(evaluations=12, free=9))
    #: Fewer frames than these are few.
    few_frames: int = 20
    #: A fit that starts from the shared wavefronts is past the false minima.
    own: tuple[Round, ...] = (
        Round(evaluations=6, free=0.5, reach=1.2, probes=3),
        Round(evaluations=9, free=2, probes=3),
        Round(evaluations=14, free=9, probes=3),
    )
    #: With many frames in focus alone a fit is shorter, since a long one drifts toward more blur in every frame.
    own_in_focus: tuple[Round, ...] = (
        Round(evaluations=5, free=0.5, reach=1.2, probes=3),
        Round(evaluations=6, free=2),
        Round(evaluations=7, free=9),
    )
    #: A patch with this many times the misfit of the pilots is fitted again, free of the shared wavefronts. With as
    #: many times that of its neighbours, it is flagged.
    outlying_misfit: float = 2.0
    #: No smaller misfit is outlying.
    good_misfit: float = 0.1
    #: The misfit from which a fit has failed. All but the poorest seeing leaves less.
    failed_misfit: float = 0.3
    #: The share of a misfit that a second fit may leave, if that is to be preferred.
    mended_misfit: float = 0.6


@dataclass(frozen=True, kw_only=True)
class Prior:
    """The Kolmogorov prior on the wavefronts, and the first guess."""

    #: The most modes left free in focus alone, where more would blur every frame and sharpen the object.
    free_in_focus: int = 38
    #: With fewer images, a fault in the model does not average out, and the prior has to weigh more.
    few_images: int = 16
    #: The least (D/r0)^(5/3): the telescope has aberrations of its own in the best seeing.
    least_variance_scale: float = 20.0
    #: The rms of a frame's (D/r0)^(5/3) about what its r0 says, over the mean. A log does not resolve gusts.
    gusts: float = 0.3
    #: By how many rad rms each of a camera's aberrations may differ from one part of the field to another.
    aberration_across_field: float = 0.05
    #: The rms in radians that holds an aberration which is not to be fitted.
    fixed_aberration: float = 1e-4
    #: The random first guess in focus alone, over the modes' rms without adaptive optics.
    first_guess_in_focus: float = 0.5


@dataclass(frozen=True, kw_only=True)
class Descent:
    """The steps of L-BFGS."""

    #: In rad rms, for one frame or for the cameras.
    longest_step: float = 0.35
    #: A step is remembered only if the slope along it rose by this share, which keeps the Hessian positive definite.
    least_curvature: float = 0.01
    #: A step that failed is cut to no less than this share of its length.
    shortest_retry: float = 0.1


@dataclass(frozen=True, kw_only=True)
class Preconditioner:
    """The Gauss–Newton matrix of a typical frame."""

    #: In a short burst it is measured in one frame of each so many.
    frames_per_probe: int = 6
    #: From this many frames on, none has much say in the object.
    many_frames: int = 20
    #: The step of the finite differences, in radians.
    difference_step: float = 0.01
    #: The share of a camera's effect that the frames' modes may mimic. All of it could leave a singular matrix.
    most_coupling: float = 0.98
    #: A transfer function's squared slope is taken to go as u exp(−this × u), with u over the diffraction limit.
    slope_decay: float = 4


@dataclass(frozen=True, kw_only=True)
class Sharing:
    """The wavefronts that a field shares, and each patch's own part."""

    #: A field has one pilot for each so many patches.
    patches_per_pilot: int = 16
    #: The fewest pilots that show how patches differ, and the most that a field gets for its size.
    pilot_limits: tuple[int, int] = (2, 4)
    #: A short burst gets more, toward this many images in all.
    enough_images: int = 100
    #: In samples: the width of the bands that give two independent gradients. The window couples nearer frequencies.
    band_width: int = 2
    #: The share of the directions, the best seen, in which one frame's curvature can stand for another's.
    seen_share: float = 0.3
    #: How often the own parts' variance is estimated, each time with the weights that the last estimate gives.
    passes: int = 4
    #: Patches hardly differ if their own frames prevail in less than this share of the best seen directions. With a
    #: tenth of the turbulence in high layers, simulated bursts have 0.94 or more.
    least_own_share: float = 0.9
    #: In destretched frames they also do so unless a pair's own parts have this variance beyond tilt, in rad².
    least_own_variance: float = 1.2
    #: They then take the shared wavefronts as they are, and their misfit is measured in about this many frames.
    checked_frames: int = 12
    #: Motion of the pilots against each other, in λ/D rms, from which the seeing counts as anisoplanatic.
    least_warp: float = 0.045
    #: Of a patch: the motion of pilots that are nearer is scaled up no more than if they were so far apart.
    least_separation: float = 0.1
    #: Of a patch: how far the outer ones then pass the field's edge, which brings the rim as near a middle as any seam.
    overhang: float = 0.3
    #: Of a patch: how far apart they lie for a quick look, and where they do not move against each other.
    wide_spacing: float = 0.8


@dataclass(frozen=True, kw_only=True)
class PatchChoice:
    """The choice of a smaller patch under high layers, for frames that are not destretched."""

    #: Motion between neighbouring patches, in λ/D rms, from which smaller ones do better.
    most_differential_motion: float = 0.22
    #: Their side over the usual one.
    smaller_side: float = 0.7
    #: Across the pupil. With fewer, a patch holds too little of the PSF.
    fewest_samples: int = 26
    #: The fewest frames that show the motion, and the most that are tracked.
    frames: tuple[int, int] = (4, 24)


@dataclass(frozen=True, kw_only=True)
class TwinSettings:
    """The simulated bursts on which the response of a fit is measured."""

    #: The fewest that show their own chance, and the most. A short burst gets more, toward this many frames in all.
    count_limits: tuple[int, int] = (2, 6)
    enough_frames: int = 100
    #: The most frames of each: with a weak tail, and in poor seeing.
    most_frames: tuple[int, int] = (40, 200)
    #: The tail's variance in rad² from which the seeing is poor.
    poor_seeing: float = 0.5
    #: More pilots would hardly lower the noise in the wavefronts that they share.
    most_pilots: int = 4
    #: The fewest samples across the pupil, and those for each root of the number of modes.
    least_samples: int = 40
    samples_per_root_mode: int = 3
    #: Apertures along the side of the turbulence.
    screen_side: int = 10
    #: A twin's layers and optics are not the burst's own. The blur that it is left with is taken to be unsure by
    #: these shares of itself, and of the blur that it was given.
    unlikeness: tuple[float, float] = (0.25, 0.01)
    #: The further share of that blur by which it is unsure if the exposure is not known.
    from_exposure: float = 0.6
    #: A smaller blur tells nothing of the share that a fit leaves.
    least_blur: float = 0.01


TWINS = TwinSettings()
PATCH_CHOICE = PatchChoice()
SHARING = Sharing()
SCHEDULE = Schedule()
PRIOR = Prior()
DESCENT = Descent()
PRECONDITIONER = Preconditioner()
