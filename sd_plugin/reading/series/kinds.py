"""The kinds of a series' members: this package's files, products in memory, and other programs' frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy.io import fits
from astropy.table import Table

from sd_plugin.data import cards
from sd_plugin.products.product import Product
from sd_plugin.products.sequence import Member
from sd_plugin.reading.frames.stack import WHOLE, Stack
from sd_plugin.support.arrays import Array

_Places = Sequence[tuple[int, ...]]


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnFile(Member):
    """A file that this package has written."""

    path: Path

    def planes(self, places: _Places) -> list[Array]:
        """From its primary HDU."""
        with fits.open(self.path, memmap=False) as hdus:
            return _planes_of(hdus[0], _whole(self, places))

    def noises(self, places: _Places) -> list[Array] | None:
        """From ``UNCERT``, or else from a scan's table of states."""
        with fits.open(self.path, memmap=False) as hdus:
            if "UNCERT" in hdus:
                return _planes_of(hdus["UNCERT"], _whole(self, places))
            if "STATES" not in hdus:
                return None
            typical = hdus["STATES"].data["NOISE"].reshape(self.shape[:2])
            return [np.full(self.shape[-2:], typical[place], np.float32) for place in places]

    def extension(self, name: str) -> Any:
        """As it is stored."""
        with fits.open(self.path, memmap=False) as hdus:
            return _content(hdus, name)


@dataclass(frozen=True, eq=False, kw_only=True)
class InMemory(Member):
    """A product."""

    product: Product

    def planes(self, places: _Places) -> list[Array]:
        """From its data."""
        return [np.asarray(self.product.data[place], np.float32) for place in _whole(self, places)]

    def noises(self, places: _Places) -> list[Array] | None:
        """From its uncertainty."""
        noise = self.product._noise
        return None if noise is None else [np.asarray(noise[place], np.float32) for place in _whole(self, places)]

    def extension(self, name: str) -> Any:
        """As it would be stored."""
        return _content(self.product.to_hdu(), name)


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame(Member):
    """One frame of a stack in any format."""

    stack: Stack
    number: int

    @property
    def path(self) -> Path | None:
        """Its file."""
        return self.stack.path

    def planes(self, places: _Places) -> list[Array]:
        """Its only one."""
        return [np.asarray(each, np.float32) for each in self.stack.read([self.number], WHOLE)]


@dataclass(frozen=True, eq=False, kw_only=True)
class Resized(Member):
    """Another member, cut or padded with NaN at its last rows and columns."""

    whole: Member

    @classmethod
    def of(cls, whole: Member, field: tuple[int, ...]) -> Self:
        """With so many rows and columns."""
        return cls(name=whole.name, header=whole.header, shape=whole.shape[:-2] + field, time=whole.time, whole=whole)

    @property
    def path(self) -> Path | None:
        """Its file, if it has one."""
        return getattr(self.whole, "path", None)

    def planes(self, places: _Places) -> list[Array]:
        """Each at the new size."""
        return [self._resized(each, np.nan) for each in self.whole.planes(places)]

    def noises(self, places: _Places) -> list[Array] | None:
        """Likewise."""
        noises = self.whole.noises(places)
        return noises and [self._resized(each, np.nan) for each in noises]

    def extension(self, name: str) -> Any:
        """Likewise, if it is an array of the field."""
        found = self.whole.extension(name)
        is_map = isinstance(found, np.ndarray) and found.shape[-2:] == self.whole.shape[-2:]
        return self._resized(found.reshape(found.shape[-2:]), 1 if name == "MASK" else np.nan) if is_map else found

    def _resized(self, plane: Array, beyond: float) -> Array:
        rows, columns = self.shape[-2:]
        pads = [(0, max(side - own, 0)) for side, own in zip((rows, columns), plane.shape, strict=True)]
        return np.pad(plane, pads, constant_values=beyond)[:rows, :columns]


def _whole(member: Member, places: _Places) -> _Places:
    """A Stokes cube has an axis of scans even for one."""
    return [(0, *place) for place in places] if cards.SDSTOKES in member.header else places


def _planes_of(hdu: Any, places: _Places) -> list[Array]:
    return [np.asarray(hdu.section[place] if place else hdu.data, np.float32) for place in places]


def _content(hdus: fits.HDUList, name: str) -> Any:
    if name == "CAVITY" and "WCSDVARR" in hdus:  # as SSTRED names it
        name = "WCSDVARR"
    if name not in hdus:
        return None
    return np.array(hdus[name].data) if hdus[name].is_image else Table.read(hdus[name], mask_invalid=False)
