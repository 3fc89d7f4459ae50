"""Settings of r0's estimate. Values without a stated reason were chosen on simulated bursts."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class EstimateSettings:
    """The estimate from the variance of the *gauges*: the modes just beyond those of the adaptive optics."""

    #: The most central patches that are fitted.
    patches: int = 4
    #: No more frames are fitted, to save time.
    most_frames: int = 100
    #: In each pass.
    twins: int = 2
    #: Each pass improves on the last one's r0.
    most_passes: int = 5
    #: The passes end once the burst's variance is within this share of the twins'.
    tolerance: float = 0.05
    #: Of the factor by which one pass may change (D/r0)^(5/3).
    step_limits: tuple[float, float] = (0.2, 5)
    #: At least this share of the fitted variance is taken for the burst's own, which keeps a step from overshooting.
    least_own_share: float = 0.6
    #: The fewest gauges.
    fewest_gauges: int = 24
    #: Behind a large adaptive optics, there is one for each so many corrected modes.
    modes_per_gauge: int = 4
    #: The modes that are fitted, over those up to the last gauge. The further ones keep the tail off the gauges.
    modes_ratio: float = 1.5
    #: The least fraction of a corrected mode's amplitude that a twin is left with.
    least_residual: float = 0.05
    #: The fit is taken to find at least this share of the corrected modes' variance.
    least_recovery: float = 0.5
    #: The least correlation of fitted and true gauges at which their variance tells r0.
    least_fidelity: float = 0.5
    #: The error is divided by the squared correlation, which counts there as no less than this.
    fidelity_floor: float = 0.1
    #: The least relative error of the gauges' variance.
    least_variance_error: float = 0.03
    #: The twins' misfit counts as no less, when the burst's is divided by it.
    least_misfit: float = 0.01


@dataclass(frozen=True, kw_only=True)
class RatioSettings:
    """The estimate from the spectral ratio."""

    #: The relative standard error of r0 from `reference_frames` or more, as benchmarks/estimate.py finds it.
    error: float = 0.08
    #: With fewer, it grows as the inverse root of their number.
    reference_frames: int = 50
    #: The fewest frames from which the ratio is used.
    fewest_frames: int = 20
    #: It takes over where the gauges' error is this many times its own.
    takeover: float = 2
    #: Where it is measured, over the diffraction limit.
    bands: tuple[tuple[float, float], ...] = ((0.05, 0.12), (0.12, 0.2), (0.2, 0.3))
    #: Of a band's ratio, which keep its logarithm finite and away from zero.
    limits: tuple[float, float] = (0.01, 0.999)
    #: Each pass improves on the last one's r0.
    passes: int = 4
    #: In each pass.
    twins: int = 3
    #: Of the factor by which one pass may change (D/r0)^(5/3).
    step_limits: tuple[float, float] = (0.3, 3)


@dataclass(frozen=True, kw_only=True)
class GuessSettings:
    """The guess of r0 from the corrected modes. Errors are the rms of the logarithm of (D/r0)^(5/3)."""

    #: Of the usual seeing, before the frames are seen: r0 is then good to a factor of 1.5.
    prior_error: float = 0.68
    #: Of what the frames show, since adaptive optics differ: with a defocused camera, and in focus alone.
    errors: tuple[float, float] = (0.35, 0.5)
    #: The modes from this one on are compared. Lower ones follow the wind.
    first_mode: int = 14
    #: The last mode's residual behind a usual adaptive optics.
    last_residual: float = 0.63
    #: The most frames that are fitted, from the burst's middle.
    most_frames: int = 64
    #: The most patches that are fitted.
    patches: int = 2
    #: The twins in each pass.
    twins: int = 2
    #: How often the guess is improved.
    passes: int = 2
    #: By no more than this factor each time.
    most_step: float = 3.0


GUESS = GuessSettings()
ESTIMATE = EstimateSettings()
RATIO = RatioSettings()
