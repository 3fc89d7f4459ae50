"""Settings of the speckle reconstruction. Values without a stated reason were chosen on simulated bursts.

Frequencies are over the diffraction limit.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SpeckleSettings:
    """The frames' spectra, and the object that is made of them."""

    #: With fewer frames, the mean power is mostly the chance of the speckles.
    fewest_frames: int = 8
    #: With fewer, the run warns.
    enough_frames: int = 30
    #: Over the canvas's margin: the width over which the window falls.
    window_fall: float = 2.0
    #: The frequencies below which the frames are aligned.
    alignment_band: float = 0.25
    #: The steps in which that is done.
    alignment_passes: int = 6
    #: Of the mean frame's curvature there: the least that a poor frame is taken to have, which bounds its step.
    least_curvature: float = 0.3
    #: The frequencies between which the spectral ratio is measured. Above them, noise takes over.
    ratio_band: tuple[float, float] = (0.04, 0.3)
    #: In samples: the longest offset in the cross-spectrum. Offsets beyond r0/λ carry no signal.
    longest_offset: float = 2.9
    #: The cross-spectra of all offsets share each frame's error. Together they count as this many.
    independent_offsets: float = 12.0
    #: How often every phase is renewed from its neighbours'.
    sweeps: int = 6
    #: No squared coherence is believed beyond this, which keeps the weights finite.
    most_coherence: float = 0.995
    #: A camera's noise is white to no better than this share of its power, so a smaller excess is not taken for signal.
    noise_colour: float = 0.1
    #: The window spreads about this share of a ring's mean power to every point in it.
    leakage: float = 0.03
    #: The least that a transfer function is taken to pass, since the frames are divided by it.
    least_transfer: float = 1e-3
    #: A scan's camera may differ from the wide band by this share of the wavelength, and still has its PSFs.
    same_colour: float = 0.03
    #: So many patches show the field's usual spectral ratio.
    pilots: int = 5
    #: A patch whose ratio falls short of one by this many times the usual amount does not show the seeing alone.
    outlying_ratio: float = 2.5
    #: It must also do so by this much more.
    least_outlying: float = 0.02


@dataclass(frozen=True, kw_only=True)
class SimulationSettings:
    """The simulated exposures that give the speckle transfer function.

    A *residual* is the fraction of a mode's amplitude that the adaptive optics leaves.
    """

    #: How many there are. Their chance costs the contrast about 0.5 %.
    exposures: int = 256
    #: Each of the other skies that show the error has the first so many.
    variant_exposures: int = 48
    #: The first mode's residuals that are tabulated.
    residuals: tuple[float, ...] = (0.05, 0.3, 0.6, 1.0)
    #: Without adaptive optics, the table is for these factors on the turbulence instead.
    seeings: tuple[float, ...] = (0.4, 0.75, 1.25, 2.0)
    #: The relative rms of r0 from frame to frame, in gusts that no log resolves.
    flicker: float = 0.1
    #: The last corrected mode keeps this share of what the first does not.
    rise: float = 0.45
    #: The standard error of that.
    rise_error: float = 0.2
    #: That of the turbulence in a burst against its log, and that of the warp within a patch, both relative.
    seeing_error: float = 0.1
    warp_error: float = 0.5
    #: That of the first mode's residual.
    residual_error: float = 0.15
    #: The standard error of the usual wind, as a factor.
    wind_error: float = 1.5
    #: In rad rms: the static aberration that is assumed in the low modes. Half of its effect is taken for the error.
    static: float = 0.25
    #: Those modes.
    static_modes: range = range(2, 14)
    #: The first mode's residual in a usual adaptive optics, and the relative error of an r0 that rests on it.
    usual_residual: float = 0.25
    guess_error: float = 0.3
    #: The relative error of an r0 from the ratio of 60 frames without adaptive optics.
    r0_error: float = 0.08
    #: The fewest samples across the pupil; and more for each root of the number of modes, and for each r0 in it.
    least_samples: int = 48
    samples_per_root_mode: float = 3.5
    samples_per_r0: float = 3.5
    #: The most moments that stand for an exposure.
    most_moments: int = 3
    #: Apertures along a layer's side, and exposures that are cut along that side before the layer is drawn anew.
    screen_side: int = 8
    cuts_per_side: int = 8
    #: Of the field's diagonal: how far a typical patch lies from where the adaptive optics looks.
    usual_distance: float = 0.2
    #: Of a patch: how far apart two points typically are in the window of its spectral ratio.
    patch_extent: float = 0.28
    #: The relative error of a contrast from one frame, which falls as the root of their number.
    chance: float = 0.08
    #: The least relative error of a contrast, and what each unit of the share of high layers adds.
    error_floor: float = 0.015
    error_per_high: float = 0.1


SPECKLE = SpeckleSettings()
SIMULATION = SimulationSettings()
