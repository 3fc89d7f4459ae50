"""Redux's ``.momfbd`` files, whose patches are laid together as one image."""

import io
import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from sd_plugin.data import cards
from sd_plugin.data.header import as_header, card_text
from sd_plugin.data.times import iso, parse_time
from sd_plugin.reading.frames.stack import Stack, Window, frame_shape
from sd_plugin.support import limits
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, silenced

#: The byte order, and the length of a version of 8, 10 or 11 characters.
MAGIC = tuple(bytes(each) for n in (9, 11, 12) for each in ([0, n, 0, 0, 0], [1, 0, 0, 0, n]))
_UPRIGHT_FROM = 20201022.1  # older versions hold each patch transposed
_SMALLEST_PATCH = 37  # bytes, without its image


class _Patch(NamedTuple):
    top: int
    left: int
    offset: int  # of its image in the file


class _Layout(NamedTuple):
    kind: str  # of the numbers in an image
    side: int
    transposed: bool
    patches: list[_Patch]


class _Fields:
    """Reads one field after another, and refuses any that the file is too short to hold."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path = path
        self._file = file
        self.left = path.stat().st_size
        self.order = "<"
        self.order = ">" if self.take("u1")[0] else "<"

    def take(self, kind: str = "i4", count: int = 1) -> list[int]:
        size = np.dtype(kind).itemsize * count
        self._claim(size)
        return list(np.frombuffer(self._file.read(size), self.order + kind).tolist())

    def skip(self, size: int) -> int:
        """Pass over some bytes, and return where they began."""
        self._claim(size)
        return self._file.seek(size, 1) - size

    def text(self) -> str:
        self.require(0 <= (length := self.take()[0]) <= 4096, "a text is of impossible length")
        return bytes(self.take("u1", length)).decode("latin-1").rstrip("\0")

    def require(self, sound: bool, cause: str) -> None:
        if not sound:
            raise InputError(f"{self._path}: is damaged, or is not a .momfbd file: {cause}")

    def _claim(self, size: int) -> None:
        self.require(size >= 0, "a count is negative")
        if size > self.left:
            raise InputError(f"{self._path}: is truncated: its counts promise more than the file holds")
        self.left -= size


def momfbd_stacks(path: Path, choice: str | None = None) -> list[Stack]:
    """The one image in a file, with the cards of the ``.fitsheader`` that SSTRED keeps beside it."""
    with path.open("rb") as file:
        fields = _Fields(path, file)
        version = fields.text()
        fields.require(bool(re.fullmatch(r"[0-9]{8}(\.[0-9]{1,2})?", version)), f"its version is {version!r}")
        # Older versions may lack the time of writing and the region.
        forms = list(product((3, 2), (True, False)))[: 1 if float(version) >= _UPRIGHT_FROM else None]
        start = file.tell()
        left = fields.left
        refusals = []
        for texts, region in forms:
            try:
                *_, clock, date = (fields.text() for _ in range(texts))
                layout = _layout(fields, float(version), region=region)
                break
            except InputError as error:
                refusals.append(error)
                fields.left = left
                file.seek(start)
        else:
            raise refusals[0]
    places = np.array(layout.patches)[:, :2]
    edge = layout.side // 8
    first = places.min(axis=0) + edge
    last = places.max(axis=0) + layout.side - edge
    shape = frame_shape(str(path), last - first)
    header = _header_beside(path)
    fields.require(shape[1] * shape[2] <= 100 * len(places) * layout.side**2, "its patches lie far apart")
    if not any(key in header for key in ("DATE-AVG", "DATE-BEG")) and (moment := parse_time(f"{date}T{clock}")):
        header["DATE-AVG"] = iso(moment, "microseconds")
    header.update(CROP_X0=int(first[1]), CROP_X1=int(last[1]) - 1, CROP_Y0=int(first[0]), CROP_Y1=int(last[0]) - 1)
    if version == cards.MOMFBD_VERSIONS[True]:
        cards.SDTAIL.put(header, "auto")
    header.add_history(card_text(f"mosaic of {path.name}, version {version}"))
    read = partial(_read, path=path, layout=layout, first=first, shape=shape)
    return [Stack(str(path), header, shape, read, path=path)]


def _layout(fields: _Fields, version: float, *, region: bool) -> _Layout:
    transposed = version < _UPRIGHT_FROM
    if region:
        fields.take(count=4)  # the patches' own places give it again
    if fields.take("u1")[0]:  # the pupil and the modes
        if version >= 20110714:
            fields.skip(8)
        side, modes = fields.take(count=2)
        fields.skip(4 * side**2)
        fields.require(0 <= modes <= fields.left, "it has more modes than bytes")
        for _ in range(modes):
            if fields.take("u1")[0]:
                fields.skip(4 * side**2)
    fields.skip(8 * fields.take()[0])
    rows, columns, side = fields.take(count=3)
    fields.require(min(rows, columns) > 0 and 8 <= side <= 8192, f"it has {rows} x {columns} patches of {side} pixels")
    image = 4 * side**2
    patches = []
    fields.require(
        rows * columns * (image + _SMALLEST_PATCH) <= fields.left, "it is truncated, or its counts are too high"
    )
    for _ in range(rows * columns):
        *corners, channels = fields.take(count=7 if version >= 20110714 else 5)
        left, right = sorted(corners[:2])
        top, bottom = sorted(corners[2:4])
        fields.require(right - left == bottom - top == side - 1, "a patch is not of the stated size")
        fields.skip(12 * channels)
        fields.require(bool(fields.take("u1")[0]), "a patch has no image")
        patches.append(_Patch(top - 1, left - 1, fields.skip(image)))
        for _ in ("PSFs", "blurred images", "residuals"):
            fields.skip(image * fields.take()[0])
        if sets := fields.take()[0]:  # of coefficients
            fields.skip(4 * sets * fields.take()[0])
        if version >= 20100726 and (diversities := fields.take()[0]):
            points = math.prod(fields.take(count=2)) if version >= 20110708 else (side // 2) ** 2
            fields.skip(diversities * (4 * points + (version >= 20110916)))
    names = fields.take()[0] if fields.left or not transposed else 0
    fields.require(0 <= names <= fields.left, "it has more raw files than bytes")
    for _ in range(names):
        fields.text()
    return _Layout(f"{fields.order}f4", side, transposed, patches)


def _header_beside(path: Path) -> fits.Header:
    beside = path.with_suffix(".fitsheader")
    return read_bare_header(beside) if beside.is_file() else fits.Header()


def read_bare_header(path: Path) -> fits.Header:
    """A ``.fitsheader``: FITS cards without data."""
    try:
        with path.open("rb") as file, silenced(AstropyWarning):
            return as_header(fits.Header.fromfile(io.BytesIO(file.read(limits.PIPELINE_BYTES)), padding=False))
    except (OSError, EOFError, ValueError, fits.VerifyError) as error:
        raise InputError(f"{path}: is not a FITS header ({error})") from None


def _read(
    numbers: Sequence[int], window: Window, *, path: Path, layout: _Layout, first: Array, shape: tuple[int, int, int]
) -> Iterator[Array]:
    """The weighted mean of the patches, less an eighth at each edge. Gaps between them are NaN."""
    side = layout.side
    edge = layout.side // 8
    kept = side - 2 * edge
    depth = np.minimum(np.arange(kept), np.arange(kept)[::-1]) + 1
    rise = np.sin(np.pi / 2 * np.minimum(depth / (kept // 3 + 1), 1)) ** 2
    total, weights = np.zeros((2, *shape[1:]))
    with path.open("rb") as file, np.errstate(invalid="ignore", over="ignore"):
        for top, left, offset in layout.patches:
            file.seek(offset)
            image = np.fromfile(file, layout.kind, side**2).reshape(side, side)[edge:-edge, edge:-edge]
            row = top + edge - first[0]
            column = left + edge - first[1]
            place = np.s_[row : row + kept, column : column + kept]
            total[place] += np.outer(rise, rise) * (image.T if layout.transposed else image)
            weights[place] += np.outer(rise, rise)
        mosaic = (total / weights).astype(np.float32)
    return (mosaic[window] for _ in numbers)
