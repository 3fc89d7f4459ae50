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
    measure : bool
        Whether the curvature is measured anew. A schedule's first round must do so.
    """

    evaluations: int
    free: float
    reach: float = math.inf
    measure: bool = False


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """The rounds that a patch gets."""

    #: Strong aberrations have many false minima. Short baselines and a stiff prior have few, so a pilot starts there.
    pilot: tuple[Round, ...] = (
        Round(evaluations=4, free=0.06, reach=0.08, measure=True),
        Round(evaluations=5, free=0.09, reach=0.2, measure=True),
        Round(evaluations=6, free=0.2, reach=0.5),
        Round(evaluations=7, free=0.5, reach=1.2, measure=True),
        Round(evaluations=8, free=2),
        Round(evaluations=10, free=9),
    )
    #: A fit that starts from its pilot's wavefronts is past the false minima.
    following: tuple[Round, ...] = (
        Round(evaluations=5, free=0.5, reach=1.2, measure=True),
        Round(evaluations=6, free=2),
        Round(evaluations=7, free=9),
    )
    #: Motion against the pilot, in λ/D rms, from which a patch is tested for high layers.
    suspect_motion: float = 0.07
    #: The `quadratic_excess` against the pilot after one round, in rad², from which it has them.
    anisoplanatic_excess: float = 0.004
    #: The misfit from which a fit has failed. All but the poorest seeing leaves less.
    failed_misfit: float = 0.3
    #: The share of that misfit which may be left without a changing part, if the change is to count as its cause.
    mended_misfit: float = 0.6

    @property
    def anisoplanatic(self) -> tuple[Round, ...]:
        """Where high layers make a patch differ much from its pilot, it needs nearly the whole fit."""
        return self.pilot[1:]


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

    #: The most frames that it is measured in. Each costs a transform for every mode.
    most_probes: int = 3
    #: A short burst has one such frame for each so many.
    frames_per_probe: int = 6
    #: From this many frames on, none has much say in the object.
    many_frames: int = 20
    #: The step of the finite differences, in radians.
    difference_step: float = 0.01
    #: The share of a camera's effect that the frames' modes may mimic. All of it could leave a singular matrix.
    most_coupling: float = 0.98
    #: A transfer function's squared slope is taken to go as u exp(−this × u), with u over the diffraction limit.
    slope_decay: float = 4


SCHEDULE = Schedule()
PRIOR = Prior()
DESCENT = Descent()
PRECONDITIONER = Preconditioner()
