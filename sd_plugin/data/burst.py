"""A burst of frames, with all that steps hand on to each other."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import NDData

from sd_plugin.arrays import Array, take_frames
from sd_plugin.data.optics import Optics
from sd_plugin.errors import InputError
from sd_plugin.optics.karhunen_loeve import KLBasis
from sd_plugin.optics.tail import Tail

__all__ = ["Burst", "Channel"]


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


class Burst(NDData):  # type: ignore[misc]
    """The focused frames as an `~astropy.nddata.NDData`, with what travels along. `read_burst` makes one.

    ``data`` is float32, (frames, rows, columns). ``wcs``, ``meta`` and ``mask`` describe one frame.

    Attributes
    ----------
    optics : Optics
        The telescope and camera.
    names : tuple of str
        Each frame's file and number.
    times : numpy.ndarray or None
        Each frame's time in seconds since 1970, UTC.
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
    dropped : tuple
        The name of each frame that was dropped, and the reason.
    blank : numpy.ndarray or None
        As in `Channel`.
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
    r0: u.Quantity | None = None
    r0_origin: str = ""
    estimate_r0: bool = False
    r0_fault: str = ""
    defocused: tuple[Channel, ...] = ()
    linked: tuple[Channel, ...] = ()
    dropped: tuple[tuple[str, str], ...] = ()
    blank: Array | None = None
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

        def follow(channel: Channel) -> Channel:
            own = np.flatnonzero(numbers[channel.instants] >= 0)
            own = own[np.argsort(numbers[channel.instants[own]])]
            return replace(channel, data=take_frames(channel.data, own), instants=numbers[channel.instants[own]])

        return self.replace(
            data=take_frames(self.data, kept),
            names=tuple(self.names[number] for number in kept),
            times=None if self.times is None else self.times[kept],
            r0=None if self.r0 is None else self.r0[kept],
            defocused=tuple(map(follow, self.defocused)),
            linked=tuple(map(follow, self.linked)),
            dropped=self.dropped + tuple((self.names[number], reason) for number in np.flatnonzero(numbers < 0)),
        )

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
        """Every camera: the focused one, then the defocused, then the linked."""
        instants, wavelength = np.arange(len(self.data)), self.optics.wavelength
        focus = Channel("focus", self.data, instants, wavelength, meta=self.meta, mask=self.mask, blank=self.blank)
        return [focus, *self.defocused, *self.linked]

    def with_channels(self, channels: Sequence[Channel]) -> Self:
        """A new burst with these in the place of `channels`."""
        focus, split = channels[0], 1 + len(self.defocused)
        defocused, linked = tuple(channels[1:split]), tuple(channels[split:])
        return self.replace(data=focus.data, mask=focus.mask, blank=focus.blank, defocused=defocused, linked=linked)
