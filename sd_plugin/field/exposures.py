"""What an engine is given: the frames of one object, or of the states of a scan."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sd_plugin.optics.imaging import FOCUS
from sd_plugin.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Unmapped:
    """A camera's frames before they were brought onto the focused camera's pixels, so that one resampling does all.

    Attributes
    ----------
    cube : numpy.ndarray
        The frames.
    where : numpy.ndarray
        The row and column in them of each focused pixel.
    gains : numpy.ndarray
        The factor on each frame's level.
    """

    cube: Array
    where: Array
    gains: Array

    @cached_property
    def slopes(self) -> Array:
        """(2, 2, rows, columns): how `where` changes with the focused row and column."""
        return np.array([np.gradient(each) for each in self.where], np.float32)


@dataclass(frozen=True, eq=False)
class Exposures:
    """Simultaneous frames of one object in one or more channels.

    Attributes
    ----------
    cubes : tuple of numpy.ndarray
        For each channel, float32 (frames, rows, columns), finite and on one pixel grid.
    aberrations : numpy.ndarray
        Each channel's own Zernike coefficients from tip on, defocus among them, in rad rms.
    cutoff : float
        The diffraction limit in cycles per pixel.
    variance_scales : numpy.ndarray
        Each frame's (D/r0)^(5/3) at this object's wavelength, which is the factor on every phase variance.
    instants : numpy.ndarray
        For each frame, the number of the wavefront that it was seen through.
    phase_scale : float
        The wavelength at which the wavefronts are fitted, over this object's.
    bounds : tuple
        For each channel that saw only part of the field: its first and past-the-last row, and column.
    opacities : tuple
        For each channel that has unlit areas, its `cutouts.opacity`. Those areas must be filled smoothly.
    times : numpy.ndarray or None
        Each frame's, in seconds.
    exposure : float
        The length of each in seconds, or zero if it is not known.
    aberration_error : float
        How far each of a further channel's `aberrations` may be off, in rad rms. With zero they are not fitted.
    static_known : bool
        Whether the first channel's `aberrations` were measured, rather than taken to be zero.
    pixel_width : float
        The side of a pixel's sensitive area over the pixels' spacing, where its blur is to be taken out. Else zero.
    leak : float
        The first channel's `noise.scene_leak`.
    wide_scales : numpy.ndarray or None
        For a further camera: the wide band's `variance_scales`, at its own wavelength and in all its frames.
    unmapped : tuple
        For each channel that a map has resampled, what it was before.
    originals : tuple of numpy.ndarray
        If the frames are destretched: what they were before. Resampling damps the noise where that is measured.
    """

    cubes: tuple[Array, ...]
    aberrations: Array
    cutoff: float
    variance_scales: Array
    instants: Array
    phase_scale: float = 1.0
    bounds: tuple[tuple[int, int, int, int] | None, ...] = ()
    opacities: tuple[Array | None, ...] = ()
    times: Array | None = None
    exposure: float = 0.0
    aberration_error: float = 0.0
    static_known: bool = False
    pixel_width: float = 0.0
    leak: float = 0.0
    wide_scales: Array | None = None
    unmapped: tuple[Unmapped | None, ...] = ()
    originals: tuple[Array, ...] = ()

    def every(self, step: int, first: int = 0) -> Self:
        """Every `step`-th frame, each with a wavefront of its own."""
        return self.part(slice(first, None, step))

    def part(self, some: slice) -> Self:
        """These frames, each with a wavefront of its own."""
        cubes = tuple(cube[some] for cube in self.cubes)
        times = None if self.times is None else self.times[some]
        return replace(
            self,
            cubes=cubes,
            variance_scales=self.variance_scales[some],
            instants=np.arange(len(cubes[0])),
            times=times,
            unmapped=tuple(each and Unmapped(each.cube[some], each.where, each.gains[some]) for each in self.unmapped),
            originals=tuple(cube[some] for cube in self.originals),
        )

    @property
    def focused(self) -> Self:
        """The first channel alone."""
        each = "cubes", "aberrations", "bounds", "opacities", "unmapped", "originals"
        return replace(self, **{name: getattr(self, name)[:1] for name in each})

    @property
    def largest_defocus(self) -> float:
        """The largest defocus of a channel against the first, in rad rms and whatever its sign."""
        return float(np.abs(self.aberrations[:, FOCUS] - self.aberrations[0, FOCUS]).max())

    @property
    def has_diversity(self) -> bool:
        """Whether a channel is defocused, so that the frames show the sign of the even modes."""
        return self.largest_defocus > 0

    @property
    def seen(self) -> Array:
        """True where the first channel shows an image."""
        opacity = self.opacities[0] if self.opacities else None
        return np.ones(self.shape, bool) if opacity is None else opacity > 0

    @property
    def hides_static(self) -> bool:
        """Whether there may be a static aberration that the frames do not show, and that has not been given."""
        return not (self.has_diversity or self.static_known)

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of a frame."""
        return self.cubes[0].shape[1], self.cubes[0].shape[2]


@dataclass(frozen=True, eq=False)
class StateFrames:
    """One further camera's frames, which show one object or several in turn.

    Attributes
    ----------
    exposures : Exposures
        All of its frames.
    members : tuple of numpy.ndarray
        The numbers of each state's frames.
    tunings : tuple
        The numbers of the states that differ only in polarisation, for each tuning. They follow each other.
    """

    exposures: Exposures
    members: tuple[Array, ...]
    tunings: tuple[range, ...]
