"""FITS files: plain, packed or tile-compressed, with the pixels in any HDU."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from sd_plugin.data import cards
from sd_plugin.data.header import as_header
from sd_plugin.reading.frames.files.fits_tables import read_columns, tabulated_times, without_tabulated_axes
from sd_plugin.reading.frames.files.packed import check_unpacked, packer_of
from sd_plugin.reading.frames.stack import Stack, Window, failures_named, frame_shape, slice_in
from sd_plugin.reading.frames.stored_values import Decoder
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, silenced, warn

MAGIC = (b"SIMPLE",)
NO_IMAGE = "holds no image"
_NOT_FRAMES = re.compile(r"MASK|UNCERT|ERR|VAR|DQ|FLAGS.*|PSFIMAGE|WCSDVARR|RAW")
_NOT_INHERITED = re.compile(r"SIMPLE|BITPIX|NAXIS\d*|BSCALE|BZERO|BLANK")
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_Opener = Callable[[], AbstractContextManager[fits.HDUList]]
_kept: ContextVar[tuple[ExitStack, dict[Path, fits.HDUList]] | None] = ContextVar("open file", default=None)


def fits_stacks(path: Path, choice: str | None = None) -> list[Stack]:
    """The frames in a file: one stack, or one for each of a run of like HDUs. `choice` is an HDU, or a slice."""
    with failures_named(path, "FITS"):
        if packer := packer_of(path):
            check_unpacked(path, packer)
        with _open(path) as hdus:
            with silenced(AstropyWarning):
                hdus.readall()
            if not packer:
                _check_whole(path, hdus)
            return _stacks(
                str(path), hdus, choice=choice, opener=partial(_reopened, path), path=path, direct=not packer
            )


def is_restored(path: Path) -> bool:
    """Whether this package has written the file."""
    try:
        with failures_named(path, "FITS"), _open(path) as hdus:
            return cards.SDFORMAT in hdus[0].header
    except InputError:
        return False


def open_file_stacks(hdus: fits.HDUList) -> list[Stack]:
    """The same for a file that the user has opened, or HDUs that are only in memory."""
    name = hdus.filename() or "the HDU list"
    return _stacks(name, hdus, choice=None, opener=partial(nullcontext, hdus), path=None, direct=False)


@contextmanager
def files_kept_open() -> Iterator[None]:
    """Let the stacks of one file share its opening, for reading many extensions in turn."""
    with ExitStack() as stack:
        token = _kept.set((stack, {}))
        try:
            yield
        finally:
            _kept.reset(token)


def _stacks(
    name: str, hdus: fits.HDUList, *, choice: str | None, opener: _Opener, path: Path | None, direct: bool
) -> list[Stack]:
    stacks = []
    chosen = _pixel_hdus(name, hdus, choice)
    masks = {(hdu.ver, hdu.shape[-2:]): i for i, hdu in enumerate(hdus) if hdu.name == "MASK" and hdu.is_image}
    inherited = (
        [card for card in as_header(hdus[0].header).cards if not _NOT_INHERITED.fullmatch(card.keyword)]
        if any(chosen)
        else []
    )
    for index in chosen:
        hdu = hdus[index]
        shape = frame_shape(name, hdu.shape)
        header = as_header(hdu.header)
        header.extend(inherited if index else [], unique=True)
        following = [
            i
            for i in range(index + 1, min(index + 3, len(hdus)))
            if hdus[i].name == "MASK" and i - 1 not in chosen[chosen.index(index) + 1 :]
        ]
        mask = following[0] if following else masks.get((hdu.ver, shape[1:]), masks.get((1, shape[1:])))
        read = partial(_read, name=name, opener=opener, index=index, mask=mask, header=header)
        if direct and path and mask is None and not isinstance(hdu, fits.CompImageHDU):
            read = partial(_read_plain, path=path, start=hdu.fileinfo()["datLoc"], header=header, shape=shape)
        columns = read_columns(name, hdus, header, shape[0])
        stacks.append(
            Stack(
                name=name,
                header=without_tabulated_axes(name, hdus, header),
                shape=shape,
                read=read,
                columns=columns,
                path=path,
                hdu=index,
                times=None
                if any(key.startswith("DATE") for key in columns)
                else tabulated_times(hdus, header, shape[0]),
                seekable=path is not None and path.suffix in (".fits", ".fts", ".fit"),
            )
        )
    return stacks


def _open(path: Path) -> fits.HDUList:
    with silenced(AstropyWarning):
        return fits.open(path, memmap=False, do_not_scale_image_data=True, uint=False)


@contextmanager
def _reopened(path: Path) -> Iterator[fits.HDUList]:
    with failures_named(path, "FITS"), ExitStack() as own:
        stack, files = _kept.get() or (own, {})
        if path not in files:
            stack.close()
            files.clear()
            files[path] = stack.enter_context(_open(path))
        yield files[path]


def _check_whole(path: Path, hdus: fits.HDUList) -> None:
    held = path.stat().st_size
    for index, hdu in enumerate(hdus):
        place = hdu.fileinfo()
        needed = place["datLoc"] + (place["datSpan"] - 2879 if isinstance(hdu, fits.CompImageHDU) else hdu.size)
        if needed > held:
            raise InputError(f"{path}: is truncated: the header of HDU {index} promises {needed} bytes, of {held}")


def _pixel_hdus(name: str, hdus: fits.HDUList, choice: str | None) -> list[int]:
    images = {i: hdu for i, hdu in enumerate(hdus) if hdu.is_image and sum(n > 1 for n in hdu.shape) >= 2}
    if choice is not None and (part := slice_in(name, choice)):
        chosen = [i for i in range(len(hdus))[part] if i in images]
        if not chosen:
            raise InputError(f"{name}: {NO_IMAGE} in the HDUs {choice}")
        return chosen
    if choice is not None:
        images = {i: hdu for i, hdu in images.items() if choice.upper() in (str(i), hdu.name.upper())}
    else:
        images = {i: hdu for i, hdu in images.items() if not _NOT_FRAMES.fullmatch(hdu.name)} or images
    if not images:
        raise InputError(f"{name}: {NO_IMAGE}" + (f" in HDU {choice}" if choice else ""))
    largest = max(images, key=lambda i: math.prod(images[i].shape))
    peers = [i for i, hdu in images.items() if hdu.shape == images[largest].shape]
    kinds = {re.sub(r"\d+$|^PRIMARY$|^COMPRESSED_IMAGE$", "", images[i].name) for i in peers}
    if len(kinds) == 1:
        return sorted(peers + _other_camera(images, peers))
    warn(f"{name}: several HDUs hold such images; reading number {largest}. Write {Path(name).name}[N] to choose")
    return [largest]


def _other_camera(images: Mapping[int, Any], peers: list[int]) -> list[int]:
    """The HDUs of a camera of another size that takes turns with these."""

    def filters(numbers: list[int]) -> set[tuple[Any, ...]]:
        return {tuple(images[i].header.get(key) for key in ("FILTNOTE", "WAVELNTH")) for i in numbers} - {(None, None)}

    others = [i for i in images if i not in peers]
    take_turns = abs(len(others) - len(peers)) <= 1 and (len(others) > 1 or "FILTNOTE" in images[peers[0]].header)
    return others if take_turns and len(filters(peers)) == len(filters(others)) == 1 < len(filters([*images])) else []


def _read_plain(
    numbers: Sequence[int], window: Window, *, path: Path, start: int, header: fits.Header, shape: tuple[int, int, int]
) -> Iterator[Array]:
    """Straight from the bytes, which spares parsing the headers again and reading rows that are not wanted."""
    decode = Decoder(str(path), header)
    kind = np.dtype(_TYPES[header["BITPIX"]])
    rows = range(shape[1])[window[0]]
    with failures_named(path, "FITS"), path.open("rb") as file:
        for number in numbers:
            file.seek(start + (int(number) * shape[1] + rows.start) * shape[2] * kind.itemsize)
            yield decode(np.fromfile(file, kind, len(rows) * shape[2]).reshape(len(rows), shape[2])[:, window[1]])


def _read(
    numbers: Sequence[int],
    window: Window,
    *,
    name: str,
    opener: _Opener,
    index: int,
    mask: int | None,
    header: fits.Header,
) -> Iterator[Array]:
    with opener() as hdus:
        decode = hdu_decoder(name, hdus[index], header)
        for number in numbers:
            frame = decode(_frame(hdus[index], number, window))
            if mask is not None:
                frame[_frame(hdus[mask], number, window) != 0] = np.nan
            yield frame


def hdu_decoder(name: str, hdu: Any, header: fits.Header) -> Decoder:
    """The decoder of an HDU's pixels, which astropy may or may not have scaled already."""
    if not getattr(hdu, "_do_not_scale_image_data", False):
        header = fits.Header({key: header[key] for key in ("BYTEORDR",) if key in header})
    return Decoder(name, header)


def _frame(hdu: Any, number: int, window: Window) -> Array:
    """Axes of length one may stand anywhere."""
    *frames, rows, columns = (axis for axis, length in enumerate(hdu.shape) if length > 1)
    index = dict.fromkeys(frames, int(number)) | {rows: window[0], columns: window[1]}
    in_part = hdu.fileinfo() and not hdu._data_loaded and (frames or isinstance(hdu, fits.CompImageHDU))
    if in_part and not isinstance(hdu, fits.CompImageHDU):  # astropy would seek for each row of a window
        return np.asarray(hdu.section[(0,) * frames[0] + (int(number),)]).reshape(hdu.shape[rows], -1)[window]
    return np.asarray(
        (hdu.section if in_part else hdu.data)[tuple(index.get(axis, 0) for axis in range(len(hdu.shape)))]
    )
