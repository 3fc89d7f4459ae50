"""A burst of frames, with all that steps hand on to each other."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData

from sd_plugin.data.burst_parts import FrameTable, Seeing, WavefrontModel
from sd_plugin.data.cameras import Cameras, Channel, Scan
from sd_plugin.data.header import is_coordinate, move_origin, wcs_of
from sd_plugin.data.optics import Optics
from sd_plugin.data.roles import DEFOCUSED, FOCUS, LINKED, ROLES, SCAN, Role
from sd_plugin.support.arrays import Array, take_frames
from sd_plugin.support.errors import InputError
from sd_plugin.support.text import size_in_words

__all__ = ["Burst"]


@dataclass(frozen=True)
class _View:
    """An attribute of one of a burst's parts, as an attribute of the burst."""

    part: str
    name: str

    def __get__(self, burst: Any, owner: type | None = None) -> Any:
        return self if burst is None else getattr(getattr(burst, self.part), self.name)

    def __set__(self, burst: Any, value: Any) -> None:
        setattr(burst, self.part, replace(getattr(burst, self.part), **{self.name: value}))


@dataclass(frozen=True)
class _RoleView:
    """A burst's further cameras that show the same kind of thing as those of a role."""

    role: Role

    def __get__(self, burst: Any, owner: type | None = None) -> Any:
        return self if burst is None else tuple(each for each in burst._further if self._fits(each))

    def __set__(self, burst: Any, cameras: Iterable[Channel]) -> None:
        own = [each if self._fits(each) else replace(each, role=self.role) for each in cameras]
        others = [each for each in burst._further if not self._fits(each)]
        burst._further = tuple(sorted(others + own, key=lambda each: ROLES.index(each.role)))

    def _fits(self, camera: Channel) -> bool:
        return camera.role.shows == self.role.shows and camera.role != FOCUS


@dataclass(frozen=True, eq=False)
class _FocusGeometry:
    """What the focused camera has as a `Channel`, beyond what the burst has as an NDData."""

    blank: Array | None = None
    window: tuple[slice, slice] | None = None
    uncropped: tuple[int, ...] | None = None


class Burst(NDData):  # type: ignore[misc]
    """The focused frames as an `~astropy.nddata.NDData`, with what travels along. `read_burst` makes one.

    ``data`` is float32, (frames, rows, columns). ``wcs``, ``meta`` and ``mask`` describe one frame. ``burst[10:20]`` is
    a burst of those frames, as from `select`.

    Attributes
    ----------
    optics : Optics
        The telescope and camera.
    frames : sd_plugin.kit.FrameTable
        Each frame's name and time, and the frames that were dropped.
    seeing : sd_plugin.kit.Seeing
        Each frame's r0.
    model : sd_plugin.kit.WavefrontModel
        The modes and the tail.
    extras : mapping
        Whatever other packages' steps hand on, each under a name of its own. It goes on to the restored image. A value
        that has a method ``select(frames)`` follows the frames when some are dropped.

    Notes
    -----
    The parts' attributes can also be read and set on the burst itself: ``names``, ``times``, ``exposure``,
    ``transparency`` and ``dropped``; ``r0``, ``r0_origin``, ``estimate_r0`` and ``r0_fault``; ``basis``, ``tail``,
    ``tail_method`` and ``seed``. So can the focused camera's ``blank``, ``window`` and ``uncropped``, and the tuples of
    cameras ``defocused``, ``linked`` and ``scans``.
    """

    optics: Optics
    frames = FrameTable()
    seeing = Seeing()
    model = WavefrontModel()
    _focus = _FocusGeometry()
    _further: tuple[Channel, ...] = ()
    _look: Any = None  # what a step has measured in these frames, for the next

    names = _View("frames", "names")
    times = _View("frames", "times")
    exposure = _View("frames", "exposure")
    transparency = _View("frames", "transparency")
    dropped = _View("frames", "dropped")
    r0 = _View("seeing", "r0")
    r0_origin = _View("seeing", "origin")
    estimate_r0 = _View("seeing", "to_estimate")
    r0_fault = _View("seeing", "fault")
    basis = _View("model", "basis")
    tail = _View("model", "tail")
    tail_method = _View("model", "tail_method")
    seed = _View("model", "seed")
    blank = _View("_focus", "blank")
    window = _View("_focus", "window")
    uncropped = _View("_focus", "uncropped")
    defocused = _RoleView(DEFOCUSED)
    linked = _RoleView(LINKED)
    scans = _RoleView(SCAN)

    @cached_property
    def extras(self) -> Mapping[str, Any]:
        """See the class."""
        return {}

    @property
    def cameras(self) -> Cameras:
        """Every camera, the focused one first. ``burst.cameras.named("T")`` and ``burst.cameras.of("scan")`` choose."""
        focus = Channel(
            name=FOCUS.name,
            data=self.data,
            instants=np.arange(len(self.data)),
            wavelength=self.optics.wavelength,
            meta=self.meta,
            mask=self.mask,
            role=FOCUS,
            **vars(self._focus),
        )
        return Cameras([focus, *self._further])

    @cameras.setter
    def cameras(self, cameras: Iterable[Channel]) -> None:
        focus, *further = cameras
        self._data = focus.data
        self.mask = focus.mask
        self.blank = focus.blank
        self._further = tuple(further)

    @property
    def channels(self) -> list[Channel]:
        """`cameras` as a list."""
        return list(self.cameras)

    def with_channels(self, channels: Sequence[Channel]) -> Self:
        """A new burst with these in the place of `channels`, and in their roles. Linked objects may come or go."""
        fitted = len(self.cameras.fitted)
        first_scan = len(channels) - len(self.scans)
        new = self.replace(cameras=list(map(_in_place_of, self.cameras.fitted, channels)))
        new.linked = channels[fitted:first_scan]
        new.scans = [_in_place_of(*pair) for pair in zip(self.scans, channels[first_scan:], strict=True)]
        return new

    def replace(self, **changes: Any) -> Self:
        """A new burst with these attributes changed. It shares the other arrays, and has its own ``meta``."""
        new = copy.copy(self)
        new.meta = self.meta.copy()
        new.extras = dict(self.extras)
        for name, value in changes.items():
            if name not in ("optics", "cameras") and not hasattr(self, name):
                raise AttributeError(f"a Burst has no attribute '{name}'")
            setattr(new, f"_{name}" if name in ("data", "unit", "wcs") else name, value)
        if new.frames.names and len(new.data) != len(new.frames.names):
            raise InputError("a step changed the number of frames, and so lost their r0 and partners; use Burst.select")
        return new

    def select(self, frames: Sequence[int] | Array, reason: str = "not selected") -> Self:
        """A new burst of these frame numbers, with their partners in the other cameras."""
        kept = np.arange(len(self.data))[np.asarray(frames) if len(frames) else slice(0)]
        if not len(kept):
            raise InputError(f"no frame is left ({reason})")
        numbers = np.full(len(self.data), -1)
        numbers[kept] = np.arange(len(kept))

        def follow(camera: Channel) -> Channel:
            own = np.flatnonzero(numbers[camera.instants] >= 0)
            own = own[np.argsort(numbers[camera.instants[own]])]
            return replace(camera.select(own), instants=numbers[camera.instants[own]])

        dropped = tuple((self.frames.names[number], reason) for number in np.flatnonzero(numbers < 0))
        return self.replace(
            data=take_frames(self.data, kept),
            frames=replace(self.frames.select(kept), dropped=self.frames.dropped + dropped),
            seeing=self.seeing.select(kept),
            extras={name: each.select(kept) if hasattr(each, "select") else each for name, each in self.extras.items()},
            _further=tuple(map(follow, self._further)),
        )

    def with_origin(self, x: int, y: int, *, keep_coordinates: bool = True) -> Self:
        """A new burst whose header is true of frames that begin at this column and row of the camera's.

        Frames that were put on another grid do not `keep_coordinates`: only their pixel scale is left.
        """
        header = self.meta.copy()
        if not keep_coordinates:
            header = fits.Header([card for card in header.cards if not is_coordinate(card.keyword)])
            for axis in "12":
                header[f"CDELT{axis}"] = float(self.optics.pixel_scale.to_value("arcsec"))
                header[f"CUNIT{axis}"] = "arcsec"
        move_origin(header, x, y)
        return self.replace(meta=header, wcs=wcs_of(header))

    def __getitem__(self, frames: Any) -> Self:
        if isinstance(frames, tuple):
            raise IndexError("a Burst is sliced by frames alone; the option crop takes a part of the field")
        return self.select(np.atleast_1d(np.arange(len(self.data))[frames]))

    def __repr__(self) -> str:
        if self.data.ndim != 3 or not hasattr(self, "optics"):
            return str(super().__repr__())
        frames = len(self.data)
        optics = self.optics
        lines = [
            f"Burst of {frames} frames of {size_in_words(self.data.shape)}, {len(self.frames.dropped)} dropped",
            f"{optics.wavelength:.6g}, {optics.pixel_scale:.4g} per pixel, aperture {optics.diameter:g}, {self.seeing}",
            *(f"{each.role.name}: {each.name}, {_in_words(each)}" for each in self._further),
        ]
        return "\n  ".join(lines)

    __str__ = __repr__

    @property
    def r0_source(self) -> str:
        """``"estimate"`` if r0 is to be estimated, or else where it came from, or else why there is none."""
        return "estimate" if self.seeing.to_estimate else self.seeing.origin or self.seeing.fault

    @r0_source.setter
    def r0_source(self, text: str) -> None:
        known = text == "estimate" or self.seeing.r0 is not None
        self.seeing = replace(self.seeing, origin=text, to_estimate=text == "estimate", fault="" if known else text)


def _in_place_of(old: Channel, new: Channel) -> Channel:
    if new.role == old.role and isinstance(new, type(old)):
        return new
    return replace(replace(old, **vars(new)), role=old.role)  # a plain channel in a scan's place keeps the states


def _in_words(camera: Channel) -> str:
    if camera.role.is_fitted:
        return f"{camera.defocus:.2f} rms"
    return f"{len(camera.data)} frames" + (f" in {len(camera.states)} states" if isinstance(camera, Scan) else "")
