"""A burst's cameras, each with its name, its role and its frames."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin.data.calibration import Calibration
from sd_plugin.data.roles import FOCUS, LINKED, Role
from sd_plugin.support.arrays import Array, take_frames
from sd_plugin.support.errors import InputError

__all__ = ["Channel", "Scan", "State"]


@dataclass(frozen=True, eq=False)
class Channel:
    """One camera's frames.

    Attributes
    ----------
    name : str
        For messages and, for a linked object, the output's file name.
    data : numpy.ndarray
        float32, (frames, rows, columns). NaN marks a lost pixel.
    instants : numpy.ndarray
        For each frame, the number of the simultaneous focused frame.
    wavelength : astropy.units.Quantity
        Of the frames.
    defocus : astropy.units.Quantity
        An angle, rms.
    meta : astropy.io.fits.Header
        The camera's own header.
    mask : numpy.ndarray or None
        (rows, columns), true where any frame's pixel was filled in.
    blank : numpy.ndarray or None
        (rows, columns): the original level of areas without an image, such as a black border, and else NaN.
    bounds : tuple of int or None
        The first and past-the-last row, and column, that the camera saw, if not all.
    window : tuple of slice or None
        The rows and columns of the camera's frames that `data` holds, if the option ``crop`` left out the others.
    uncropped : tuple of int or None
        How many rows and columns those frames have then.
    role : sd_plugin.kit.Role
        What the camera is for. A burst sets it.
    registration : object or None
        With ``crop``, how the whole frames lay against the focused ones. It is private.
    mapping : object or None
        What the frames were before a map resampled them. It is private.
    """

    name: str
    data: Array
    instants: Array
    wavelength: u.Quantity
    defocus: u.Quantity = field(default_factory=lambda: 0 * u.rad)
    meta: fits.Header = field(default_factory=fits.Header)
    mask: Array | None = None
    blank: Array | None = None
    bounds: tuple[int, int, int, int] | None = None
    window: tuple[slice, slice] | None = None
    uncropped: tuple[int, ...] | None = None
    role: Role = field(default=LINKED, kw_only=True)
    registration: Any = field(default=None, kw_only=True)
    mapping: Any = field(default=None, kw_only=True, repr=False)

    def select(self, frames: Array) -> Self:
        """A new channel of the frames with these numbers."""
        return replace(self, data=take_frames(self.data, frames), instants=self.instants[frames])

    @property
    def unlit(self) -> Array | None:
        """True in the areas without an image, if there are any."""
        return None if self.blank is None else ~np.isnan(self.blank)

    @property
    def frame_shape(self) -> tuple[int, ...]:
        """The rows and columns of the camera's whole frames, whatever part of them was read."""
        return self.uncropped or self.data.shape[1:]

    def groups(self) -> dict[str, Array]:
        """The numbers of the frames that show one object: all of them, or those of each state, by its name."""
        return {"": np.arange(len(self.data))}


class State(NamedTuple):
    """One setting of a tunable filter and its polarisation modulator.

    Attributes
    ----------
    name : str
        Such as ``6302_-240_lc0``.
    tuning, polarisation : int
        Its place in the restored cube, from 0.
    wavelength : astropy.units.Quantity
        Of the tuning.
    """

    name: str
    tuning: int
    polarisation: int
    wavelength: u.Quantity


@dataclass(frozen=True, eq=False)
class Scan(Channel):
    """A narrow-band camera that steps through states. It is a `Channel` with all their frames.

    Attributes
    ----------
    states : tuple of State
        Every plane of the cube, by tuning and then by polarisation. One that is missing has no frames.
    frame_states : numpy.ndarray
        For each frame, the number of its state.
    sorted_by : tuple of str
        The keywords that told the states apart, if the option ``scan_by`` named any.
    fillers : tuple of int
        The numbers of the states that were never meant to have frames, since their tuning has no polarimetry.
    calibrated : object or None
        What `with_calibration` has been given. It is private.
    """

    states: tuple[State, ...] = ()
    frame_states: Array = field(default_factory=lambda: np.zeros(0, int))
    sorted_by: tuple[str, ...] = ()
    fillers: tuple[int, ...] = ()
    calibrated: Calibration | None = field(default=None, kw_only=True, repr=False)

    @property
    def calibration(self) -> Calibration:
        """Its flats and its own pixels, as the steps so far have recorded them."""
        return self.calibrated or Calibration(self.meta, self.frame_shape, self.window)

    def with_calibration(self, **changes: Any) -> Self:
        """A new scan with these attributes of its `calibration` changed."""
        return replace(self, calibrated=replace(self.calibration, **changes))

    @property
    def missing(self) -> list[str]:
        """The names of the states that should have frames, but have none."""
        there = {*self.frame_states.tolist(), *self.fillers}
        return [state.name for number, state in enumerate(self.states) if number not in there]

    def select(self, frames: Array) -> Self:
        """A new scan of the frames with these numbers."""
        return replace(super().select(frames), frame_states=self.frame_states[frames])

    def frames_of(self, state: int) -> Array:
        """The numbers of the frames of the state with this number."""
        return np.flatnonzero(self.frame_states == state)

    def groups(self) -> dict[str, Array]:
        """The numbers of each state's frames, by its name. States without frames are left out."""
        return {self.states[number].name: self.frames_of(number) for number in np.unique(self.frame_states)}


class Cameras(tuple[Channel, ...]):
    """A burst's cameras in order, the focused one first."""

    def named(self, name: str) -> Channel:
        """The camera with this name. That of a linked object or a scan is also its product's."""
        found = [each for each in self.further if each.name == name] or [each for each in self if each.name == name]
        if len(found) != 1:
            known = ", ".join(each.name for each in self)
            raise InputError(f"{len(found) or 'no'} cameras are named '{name}'; there are {known}")
        return found[0]

    def of(self, role: Role | str) -> Self:
        """Those that have this role, or the role of this name."""
        return type(self)(each for each in self if role in (each.role, each.role.name))

    @property
    def focus(self) -> Channel:
        """The focused camera, whose pixels are the result's."""
        return self.of(FOCUS)[0]

    @property
    def further(self) -> Self:
        """All but the focused camera."""
        return type(self)(each for each in self if each.role != FOCUS)

    @property
    def fitted(self) -> Self:
        """Those that show the wide band, to which the wavefronts are fitted."""
        return type(self)(each for each in self if each.role.is_fitted)

    @property
    def unfitted(self) -> Self:
        """Those that show other objects. Each gets a product of its own."""
        return type(self)(each for each in self if not each.role.is_fitted)
