"""Settings of the states' correction. Values without a stated reason were chosen on simulated bursts."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class TraceSettings:
    """The fit of a trace's error. Widths are a Gaussian's rms in λ/D."""

    #: False polarisation is quoted below this fraction of the diffraction limit.
    polarimetric_band: float = 0.3
    #: The neighbourhood in which the error is fitted.
    window: float = 3.0
    #: The share of pure noise in the polarimetric band that the fit takes up in such a window.
    absorbed_noise: float = 0.3
    #: The smoothing of both sides of the fit.
    fit_smoothing: float = 0.5
    #: The smoothing of the terms for a blur and an elongation.
    narrow_smoothing: float = 0.7
    #: The smoothing of the terms for a lopsided halo.
    wide_smoothing: float = 1.5
    #: Of each term's median weight, which holds it at zero where the scene is flat.
    ridge: float = 0.05
    #: Of its largest weight, for a scene of which most is flat.
    least_ridge: float = 1e-6
    #: How much of the error that the fit leaves a state has too, where the two scenes are alike.
    shared_remainder: float = 0.8


TRACES = TraceSettings()
