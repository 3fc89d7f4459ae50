"""The images of a series before they are resampled, with all that the series' steps have found for them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.nddata import NDData
from astropy.table import Table

from sd_plugin.data import cards
from sd_plugin.data.header import card_text, image_header
from sd_plugin.data.times import iso
from sd_plugin.products.product import Product
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError
from sd_plugin.timeseries.chain import Geometry
from sd_plugin.timeseries.photometry import Photometry

#: What stays true of a whole series, of the cards that this package has given its first image.
_LASTING = (cards.SDDIAM, cards.SDOBSCUR, cards.SDWAVE, cards.SDCUTOFF, cards.SDTAIL, cards.SDMODES, cards.SDQUICK)


@dataclass(frozen=True, eq=False, kw_only=True)
class Member(ABC):
    """One image or scan of a series, which is read only when it is needed.

    Attributes
    ----------
    name : str
        For messages, and for the series' table.
    header : astropy.io.fits.Header
        Its own.
    shape : tuple of int
        Of its array, whose last two axes are the field.
    time : float or None
        In seconds since 1970, UTC.
    """

    name: str
    header: fits.Header
    shape: tuple[int, ...]
    time: float | None

    @abstractmethod
    def planes(self, places: Sequence[tuple[int, ...]]) -> list[Array]:
        """The planes with these indices, as float32. An image's only one has the indices ``()``."""

    def extension(self, name: str) -> Any:
        """A table or an array that is stored with it, such as ``TRANSFER``; or None."""
        return None

    def noises(self, places: Sequence[tuple[int, ...]]) -> list[Array] | None:
        """The standard errors of those planes, if it has any."""
        return None

    @property
    def intensities(self) -> list[tuple[int, ...]]:
        """The indices of the planes that show an intensity, which Stokes Q, U and V do not."""
        places = np.ndindex(self.shape[:-2])
        return [place for place in places if cards.SDSTOKES not in self.header or place[0] == 0]

    def guide(self, profile: Array | None = None) -> Array:
        """What it is aligned by: the mean of its `intensities`, with NaN where it is masked.

        `profile` has the usual level of each, so that the mean is as bright if one of them is missing.
        """
        places = self.intensities
        shares = np.ones(len(places)) if profile is None else profile
        total = np.zeros(self.shape[-2:], np.float32)
        present = 0.0
        for place, share in zip(places, shares, strict=True):
            [plane] = self.planes([place])
            if np.isfinite(plane).any():
                total += plane
                present += share
        if (mask := self.extension("MASK")) is not None and mask.shape == total.shape:
            total[mask != 0] = np.nan
        return np.asarray(total * np.float32(shares.mean() / (present or np.nan)))


class ImageSequence(Product):
    """A series whose images are not yet on one grid. Its ``data`` has its shape, but holds only zeros.

    A step that needs a ``sequence`` changes what is to be done to the images, and ``resample_series`` then does it.

    Attributes
    ----------
    members : tuple of Member
        The images, in the order of their times.
    companions : mapping
        By name: the scan or the linked object that goes with each member, or None where it is missing.
    responses : mapping
        What planes are to be divided by, by the name of their companion or by "" for the members. Each is a list of
        arrays (images, ..., frequencies), at frequencies that go as the square from zero to the diffraction limit.
    scratch : pathlib.Path or None
        The folder for the cubes while they are made.
    geometry, photometry, transfers
        What the built-in steps have found so far. They may change from one release to the next.
    """

    members: tuple[Member, ...] = ()
    companions: Mapping[str, tuple[Member | None, ...]] = MappingProxyType({})
    responses: Mapping[str, Sequence[Array]] = MappingProxyType({})
    scratch: Path | None = None
    geometry: Geometry | None = None
    photometry: Photometry | None = None
    transfers: Mapping[str, Table] = MappingProxyType({})

    @classmethod
    def of(cls, members: Sequence[Member], companions: Mapping[str, tuple[Member | None, ...]]) -> Self:
        """The sequence of these members, to which nothing is to be done yet."""
        count = len(members)
        columns = {
            "NAME": [card_text(each.name) for each in members],
            "TIME": ["" if each.time is None else iso(each.time, "microseconds") for each in members],
            "X_SHIFT": np.zeros(count) * u.pix,
            "Y_SHIFT": np.zeros(count) * u.pix,
            "ANGLE": np.zeros(count) * u.deg,
            "LEVEL": np.ones(count),
            "R0": _stated(members, cards.ATMOS_R0) * u.m,
            "CONTRAST": np.full(count, np.nan),
            "CORRECTION": np.zeros(count),
            "FLAG": np.full(count, "ok", "U16"),
            "SHARPNESS": np.full(count, np.nan),
        }
        header = lasting_header(members[0].header)
        if count > 1 and members[0].time is not None:
            header["CADENCE"] = round(float(np.median(np.diff([each.time or 0 for each in members]))), 6), "[s] median"
        errors = _stated(members, cards.SDRELERR)
        cards.SDRELERR.put(header, errors.mean() if np.isfinite(errors).all() else None)
        sequence = cls(np.broadcast_to(np.float32(0), (count, *members[0].shape)), meta=header)
        return sequence.replace(members=tuple(members), companions=companions, tables={"SERIES": Table(columns)})

    @property
    def table(self) -> Table:
        """A row for each image. Its shift, angle and level are what ``resample_series`` takes out."""
        return self.tables["SERIES"]

    @property
    def times(self) -> Array | None:
        """In seconds since 1970, if the images have times."""
        return None if self.members[0].time is None else np.array([each.time for each in self.members])

    @property
    def cameras(self) -> dict[str, tuple[Member | None, ...]]:
        """The members under the name "", and then the companions."""
        return {"": self.members, **self.companions}

    def divided_by(self, responses: Mapping[str, Array]) -> Self:
        """A new sequence with these further `responses`."""
        added = {name: [*self.responses.get(name, ()), each] for name, each in responses.items()}
        return self.replace(responses={**self.responses, **added})

    def to_hdu(self) -> fits.HDUList:
        """Refuse, for there are no pixels yet."""
        raise InputError("a sequence of images cannot be written; run resample_series first")


def as_sequence(data: NDData) -> ImageSequence:
    """A step's input, which has to be an `ImageSequence`."""
    if not isinstance(data, ImageSequence):
        raise InputError("this step is one of a series, and runs before resample_series; sd_plugin.series takes steps")
    return data


def _stated(members: Sequence[Member], key: str) -> Array:
    """Each member's number under a keyword, or NaN."""
    values = [each.header.get(key) for each in members]
    return np.array([each if isinstance(each, int | float) else np.nan for each in values], float)


def lasting_header(first: fits.Header) -> fits.Header:
    """The first image's header, without what holds for its own burst alone."""
    header = image_header(first)
    own = [each for each in vars(cards).values() if isinstance(each, cards.Card) and not each.startswith("PR")]
    for card in (each for each in own if each not in _LASTING):
        for number in range(10) if "n" in card else [0]:
            card.put(header, None, number)
    for key in ("CADENCE", "CADAVG", "CADMIN", "CADMAX", "CADVAR"):  # they are the frames'
        header.remove(key, ignore_missing=True)
    if cards.SDFORMAT in first:
        header.remove("HISTORY", ignore_missing=True, remove_all=True)
    return header
