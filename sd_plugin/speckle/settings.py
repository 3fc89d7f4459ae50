"""Settings of the speckle reconstruction. Values without a stated reason were chosen on simulated bursts."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SpeckleSettings:
    """The frames' spectra, and the object that is made of them."""

    #: With fewer frames, the mean power is mostly the chance of the speckles.
    fewest_frames: int = 8
    #: With fewer, the run warns.
    enough_frames: int = 30
    #: Over the diffraction limit: the frequencies for which a patch's spectral ratio is quoted.
    ratio_band: tuple[float, float] = (0.04, 0.3)
    #: In samples: the longest offset in the cross-spectrum. Offsets beyond r0/λ carry no signal.
    longest_offset: float = 2.9
    #: The cross-spectra of all offsets share each frame's error. Together they count as this many.
    independent_offsets: float = 12.0
    #: How often every phase is renewed from its neighbours'.
    sweeps: int = 6
    #: No squared coherence is believed beyond this, which keeps the weights finite.
    most_coherence: float = 0.995


SPECKLE = SpeckleSettings()
