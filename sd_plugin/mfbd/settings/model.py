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


@dataclass(frozen=True, kw_only=True)
class Grids:
    """The window, band and pupil of the fit, and the canvas of the object."""

    #: The share of a patch over which the fit's window falls at each side.
    window_fall: float = 0.2
    #: Where single frames are noise beyond this frequency, the fit ends there, which makes every grid smaller.
    short_band: float = 0.65
    #: The fewest samples across the fit's pupil, which are also the PSF's field in λ/D.
    least_pupil_samples: int = 32
    #: There are more for many modes, whose finest scale goes as the inverse root of their number.
    samples_per_root_mode: int = 4
    #: The field also holds the defocused disc and this many seeing discs, of λ/r0 each.
    seeing_discs: float = 2.2
    #: The least share of the canvas over which its window falls.
    least_canvas_fall: float = 0.1


@dataclass(frozen=True, kw_only=True)
class Weights:
    """The error's variance, the object's power, and the noise filter that they make."""

    #: 1/P, in units of the noise, until the object's power has been estimated.
    first_inverse_power: float = 1e-3
    #: Of the object's power: keeps the weights finite where the residuals are within the noise.
    least_speckle: float = 1e-5
    #: Of the error's power: keeps the object's positive where its estimate is not.
    least_power: float = 0.01
    #: The frequencies between which the misfit is measured.
    misfit_band: tuple[float, float] = (0.05, 0.5)
    #: About this many frames give the signal that the misfit is compared with.
    misfit_frames: int = 8
    #: Where the noise is low, false edges fade only slowly. They are refilled up to this many times.
    most_refills: int = 10
    #: That ends once a refill leaves more than this share of the error's variance.
    settled_variance: float = 0.93
    #: A state's filter passes at least this share of the wide band's contrast, so a weak signal on a flat scene stays.
    least_state_contrast: float = 0.5


TAIL = TailSettings()
GRIDS = Grids()
WEIGHTS = Weights()
