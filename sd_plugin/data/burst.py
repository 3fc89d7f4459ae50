"""A burst of frames, with all that steps hand on to each other."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import NDData

from sd_plugin.data.optics import Optics
from sd_plugin.optics.karhunen_loeve import KLBasis
from sd_plugin.optics.tail import Tail
from sd_plugin.support.arrays import Array, take_frames
from sd_plugin.support.errors import InputError

__all__ = ["Burst", "Channel", "Scan", "State"]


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

    def select(self, frames: Array) -> Self:
        """A new channel of the frames with these numbers."""
        return replace(self, data=take_frames(self.data, frames), instants=self.instants[frames])

    @property
    def unlit(self) -> Array | None:
        """True in the areas without an image, if there are any."""
        return None if self.blank is None else ~np.isnan(self.blank)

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
    """

    states: tuple[State, ...] = ()
    frame_states: Array = field(default_factory=lambda: np.zeros(0, int))
    sorted_by: tuple[str, ...] = ()

    def select(self, frames: Array) -> Self:
        """A new scan of the frames with these numbers."""
        return replace(super().select(frames), frame_states=self.frame_states[frames])

    def frames_of(self, state: int) -> Array:
        """The numbers of the frames of the state with this number."""
        return np.flatnonzero(self.frame_states == state)

    def groups(self) -> dict[str, Array]:
        """The numbers of each state's frames, by its name. States without frames are left out."""
        return {self.states[number].name: self.frames_of(number) for number in np.unique(self.frame_states)}


class Burst(NDData):  # type: ignore[misc]
    """The focused frames as an `~astropy.nddata.NDData`, with what travels along. `read_burst` makes one.

    ``data`` is float32, (frames, rows, columns). ``wcs``, ``meta`` and ``mask`` describe one frame. ``burst[10:20]`` is
    a burst of those frames, as from `select`.

    Attributes
    ----------
    optics : Optics
        The telescope and camera.
    names : tuple of str
        Each frame's file and number.
    times : numpy.ndarray or None
        Each frame's time in seconds since 1970, UTC.
    exposure : astropy.units.Quantity or None
        The length of one exposure.
    r0 : astropy.units.Quantity or None
        Each frame's Fried parameter at 500 nm, a length.
    r0_origin : str
        Where `r0` came from.
    estimate_r0 : bool
        Whether `r0` is still to be estimated from the frames.
    r0_fault : str
        Why there is no `r0`, if there is none.
    defocused, linked : tuple of Channel
        Further cameras on the same object, and further objects.
    scans : tuple of Scan
        The narrow-band cameras of a line scan.
    dropped : tuple
        The name of each frame that was dropped, and the reason.
    blank, window, uncropped
        As in `Channel`.
    transparency : numpy.ndarray or None
        What each instant's frames were divided by, to even out the sky.
    basis : KLBasis or None
        The modes to fit: ``len(basis)``, ``basis.variances`` in rad² at D/r0 = 1, and ``basis.sample(width)``.
    tail : Tail or None
        The rest of the wavefront at D/r0 = 1: ``tail.variance`` in rad², and ``tail.draw(width, rng)``.
    tail_method : str
        How the tail enters the model.
    seed : int
        Of every random draw.
    """

    optics: Optics
    names: tuple[str, ...] = ()
    times: Array | None = None
    exposure: u.Quantity | None = None
    r0: u.Quantity | None = None
    r0_origin: str = ""
    estimate_r0: bool = False
    r0_fault: str = ""
    defocused: tuple[Channel, ...] = ()
    linked: tuple[Channel, ...] = ()
    scans: tuple[Scan, ...] = ()
    dropped: tuple[tuple[str, str], ...] = ()
    blank: Array | None = None
    window: tuple[slice, slice] | None = None
    uncropped: tuple[int, ...] | None = None
    transparency: Array | None = None
    basis: KLBasis | None = None
    tail: Tail | None = None
    tail_method: str = "none"
    seed: int = 0

    def replace(self, **changes: Any) -> Self:
        """A new burst with these attributes changed. It shares the other arrays, and has its own ``meta``."""
        new = copy.copy(self)
        new.meta = self.meta.copy()
        for name, value in changes.items():
            if not hasattr(self, name) and name != "optics":
                raise AttributeError(f"a Burst has no attribute '{name}'")
            setattr(new, f"_{name}" if name in ("data", "unit", "wcs") else name, value)
        if new.names and len(new.data) != len(new.names):
            raise InputError("a step changed the number of frames, and so lost their r0 and partners; use Burst.select")
        return new

    def select(self, frames: Sequence[int] | Array, reason: str = "not selected") -> Self:
        """A new burst of these frame numbers, with their partners in the other channels."""
        kept = np.arange(len(self.data))[np.asarray(frames) if len(frames) else slice(0)]
        if not len(kept):
            raise InputError(f"no frame is left ({reason})")
        numbers = np.full(len(self.data), -1)
        numbers[kept] = np.arange(len(kept))

        def follow(channel: Any) -> Any:
            own = np.flatnonzero(numbers[channel.instants] >= 0)
            own = own[np.argsort(numbers[channel.instants[own]])]
            return replace(channel.select(own), instants=numbers[channel.instants[own]])

        return self.replace(
            data=take_frames(self.data, kept),
            names=tuple(self.names[number] for number in kept),
            times=None if self.times is None else self.times[kept],
            r0=None if self.r0 is None else self.r0[kept],
            transparency=None if self.transparency is None else self.transparency[kept],
            defocused=tuple(map(follow, self.defocused)),
            linked=tuple(map(follow, self.linked)),
            scans=tuple(map(follow, self.scans)),
            dropped=self.dropped + tuple((self.names[number], reason) for number in np.flatnonzero(numbers < 0)),
        )

    def __getitem__(self, frames: Any) -> Self:
        if isinstance(frames, tuple):
            raise IndexError("a Burst is sliced by frames alone; the option crop takes a part of the field")
        return self.select(np.atleast_1d(np.arange(len(self.data))[frames]))

    def __repr__(self) -> str:
        if self.data.ndim != 3 or not hasattr(self, "optics"):
            return str(super().__repr__())
        (frames, rows, columns), optics = self.data.shape, self.optics
        r0 = (
            "to be estimated"
            if self.estimate_r0
            else "not known"
            if self.r0 is None
            else f"{self.r0.mean().to(u.cm):.1f}"
        )
        lines = [f"Burst of {frames} frames of {columns} x {rows} pixels, {len(self.dropped)} dropped"]
        lines.append(
            f"{optics.wavelength:.6g}, {optics.pixel_scale:.4g} per pixel, aperture {optics.diameter:g}, r0 {r0}"
        )
        lines += [f"defocused: {each.name}, {each.defocus:.2f} rms" for each in self.defocused]
        lines += [f"linked: {each.name}, {len(each.data)} frames" for each in self.linked]
        lines += [f"scan: {each.name}, {len(each.data)} frames in {len(each.states)} states" for each in self.scans]
        return "\n  ".join(lines)

    __str__ = __repr__

    @property
    def r0_source(self) -> str:
        """``"estimate"`` if `estimate_r0` is set, or else `r0_origin`, or else `r0_fault`."""
        return "estimate" if self.estimate_r0 else self.r0_origin or self.r0_fault

    @r0_source.setter
    def r0_source(self, text: str) -> None:
        self.estimate_r0, self.r0_origin = text == "estimate", text
        self.r0_fault = "" if self.estimate_r0 or self.r0 is not None else text

    @property
    def channels(self) -> list[Channel]:
        """Every camera: the focused one, then the defocused, then the linked, then the scans."""
        instants, wavelength = np.arange(len(self.data)), self.optics.wavelength
        focus = Channel(
            "focus",
            self.data,
            instants,
            wavelength,
            meta=self.meta,
            mask=self.mask,
            blank=self.blank,
            window=self.window,
            uncropped=self.uncropped,
        )
        return [focus, *self.defocused, *self.linked, *self.scans]

    def with_channels(self, channels: Sequence[Channel]) -> Self:
        """A new burst with these in the place of `channels`."""
        focus, split = channels[0], 1 + len(self.defocused)
        last = len(channels) - len(self.scans)
        # A step may have built a plain channel in a scan's place.
        scans = tuple(replace(old, **vars(new)) for old, new in zip(self.scans, channels[last:], strict=True))
        further = {"defocused": tuple(channels[1:split]), "linked": tuple(channels[split:last]), "scans": scans}
        return self.replace(data=focus.data, mask=focus.mask, blank=focus.blank, **further)
