"""The images of a series, wherever they are stored, in the order of their times."""

import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from sd_plugin.data import cards
from sd_plugin.data.header import as_header
from sd_plugin.data.times import given_time, parse_time
from sd_plugin.products.product import Product
from sd_plugin.products.sequence import ImageSequence, Member
from sd_plugin.products.stokes import field_header, stored_corners
from sd_plugin.reading.burst_header import with_standard_types
from sd_plugin.reading.frames.formats import frames_stem, open_file
from sd_plugin.reading.frames.names import files_in_order
from sd_plugin.reading.frames.opening import open_stacks
from sd_plugin.reading.frames.stack import Stack
from sd_plugin.reading.headers import timing
from sd_plugin.reading.headers.coordinates import set_coordinates
from sd_plugin.reading.mixture import other_axis
from sd_plugin.reading.series.kinds import Frame, InMemory, OwnFile, Resized
from sd_plugin.reading.series.strangers import series_faults, stated_scale
from sd_plugin.support import limits
from sd_plugin.support.errors import InputError, gather_faults, silenced, some_of, warn
from sd_plugin.support.text import size_in_words

_log = logging.getLogger(__name__)

_M = TypeVar("_M", bound=Member)
_MOST_FAULTS = 10
_NEARLY = 0.1  # of a side, by which images may differ in size

#: A member, and its scans and linked objects by name.
_Family = tuple[Member, dict[str, Member]]


def open_sequence(
    source: Any, *, start: str | None = None, cadence: float | None = None, beats: Sequence[int] = ()
) -> ImageSequence:
    """Paths, globs, folders or data in memory as a sequence.

    `cadence` is in seconds, and takes the headers' place. Where images are missing, `beats` counts each one's cadences.
    """
    source = getattr(source, "maps", source) if not isinstance(source, Product) else source
    items = list(source) if isinstance(source, list | tuple) else [source]
    if all(isinstance(item, str | os.PathLike) for item in items):
        families = _in_files(items)
    elif all(isinstance(item, Product) and (cards.SDFORMAT in item.meta) for item in items):
        families = [_in_memory(f"image {number}", item) for number, item in enumerate(items)]
    else:
        families = [(member, {}) for stack in open_stacks(source) for member in _frames(stack)]
    if not 2 <= len(families) <= limits.SERIES_IMAGES:
        raise InputError(f"a series has from 2 to {limits.SERIES_IMAGES} images, but these are {len(families)}")
    families = _of_one_size(_timed(_dated(families), start, cadence, beats or range(len(families))))
    members = [member for member, _ in families]
    names = dict.fromkeys(name for _, parts in families for name in parts)
    companions = {name: tuple(parts.get(name) for _, parts in families) for name in names}
    if faults := series_faults(members, companions):
        raise InputError(*faults[:_MOST_FAULTS])
    return ImageSequence.of(members, companions)


def files_of(sequence: ImageSequence) -> list[Path]:
    """The files that a sequence reads."""
    members = [each for own in sequence.cameras.values() for each in own]
    paths = [getattr(each, "path", None) for each in members]
    return [path for path in dict.fromkeys(paths) if path]


def _in_files(names: Sequence[Any]) -> list[_Family]:
    faults: list[str] = []
    neighbours = cache(_by_stem)
    families: list[_Family] = []
    for path, choice in files_in_order(names, faults):
        if len(faults) >= _MOST_FAULTS:
            break
        with gather_faults(faults):
            header = _own_header(path)
            if header is None or choice:
                families += [(member, {}) for stack in open_file(path, choice) for member in _frames(stack)]
            elif cards.SDSERIES in header:
                _log.info("%s: is a series already, and is left out", path)
            else:
                families.append((_own_file(path, header), _parts(neighbours(path.parent)[frames_stem(path)])))
    if faults:
        raise InputError(*faults)
    taken = {part.path for _, parts in families for part in parts.values() if isinstance(part, OwnFile)}
    return [family for family in families if getattr(family[0], "path", None) not in taken]


def _by_stem(folder: Path) -> dict[str, dict[str, Path]]:
    """For each OUT, the files that are named ``OUT.<name>.fits``, by that name."""
    found: dict[str, dict[str, Path]] = defaultdict(dict)
    for path in sorted(folder.iterdir()):
        words = frames_stem(path).split(".")
        for count in range(1, len(words)) if frames_stem(path) != path.name else ():
            found[".".join(words[:count])][".".join(words[count:])] = path
    return found


def _parts(candidates: dict[str, Path]) -> dict[str, Member]:
    """Those that are scans or linked objects, and not bursts of their own."""
    parts: dict[str, Member] = {}
    for name, path in candidates.items():
        header = _own_header(path)
        if header and cards.SDSERIES not in header and (header["NAXIS"] > 2 or cards.SDFALPOL in header):
            parts[name] = _own_file(path, header)
    return parts


def _own_header(path: Path) -> fits.Header | None:
    """The header of a file that this package has written."""
    try:
        with silenced(AstropyWarning), fits.open(path) as hdus:
            header = hdus[0].header
            if cards.SDFORMAT not in header and cards.SDSERIES not in header:
                return None
            last = hdus[-1].fileinfo()
            if not last["file"].compression and last["datLoc"] + last["datSpan"] > path.stat().st_size:
                raise InputError(f"{path}: is cut short; restore its burst again, or leave it out")
            return header
    except InputError:
        raise
    except Exception:  # it is of another format or is damaged, which the readers of frames will say
        return None


def _own_file(path: Path, header: fits.Header) -> OwnFile:
    shape = tuple(header[f"NAXIS{axis}"] for axis in range(header["NAXIS"], 0, -1))
    member = OwnFile(name=path.name, header=header, shape=shape, time=_middle_time(header), path=path)
    return _as_one_scan(member)


def _in_memory(name: str, product: Product) -> _Family:
    def member(each: Product) -> Member:
        header = as_header(each.meta)
        alone = each.replace(parts={})
        time = _middle_time(header)
        return _as_one_scan(InMemory(name=name, header=header, shape=each.data.shape, time=time, product=alone))

    return member(product), {key: member(part) for key, part in product.parts.items()}


def _as_one_scan(member: _M) -> _M:
    """A Stokes cube without its axis of scans, and with the coordinates of a plain image."""
    if cards.SDSTOKES not in member.header:
        return member
    corners = stored_corners(member.extension("WCS-TAB"))[0]
    return replace(member, shape=member.shape[1:], header=field_header(member.header, corners, member.shape[-2:]))


def _frames(stack: Stack) -> Iterator[Member]:
    count = stack.shape[0]
    name = stack.path.name if stack.path else stack.name
    if count > 1 and (axis := other_axis(stack.header)):
        raise InputError(f"{name}: {axis}; make a series of each of its planes")
    found = timing.frame_times(stack)
    header = with_standard_types(stack.header)
    if "CTYPE1" in header and (scale := stated_scale(header)) is not None:
        set_coordinates(header, scale, stack.shape[1:])
    for number in range(count):
        time = None if found is None else float(found.value[number])
        if count == 1 and time is not None and not stack.columns and stack.times is None:
            time = _middle_time(header) or time
        own = f"{name} frame {number}" if count > 1 else name
        yield Frame(name=own, header=header, shape=stack.shape[1:], time=time, stack=stack, number=number)


def _of_one_size(families: list[_Family]) -> list[_Family]:
    """Mosaics differ by a few pixels. Each is cut or padded to the size of the first."""
    field = families[0][0].shape[-2:]

    def sized(member: Member) -> Member:
        is_near = np.allclose(member.shape[-2:], field, rtol=_NEARLY, atol=0)
        return Resized.of(member, field) if is_near and member.shape[-2:] != field else member

    resized = [(sized(member), {name: sized(each) for name, each in parts.items()}) for member, parts in families]
    if names := [member.name for member, _ in resized if isinstance(member, Resized)]:
        warn(f"{some_of(names, 5)}: is cut or padded, at its last rows and columns, to {size_in_words(field)}")
    return resized


def _middle_time(header: fits.Header) -> float | None:
    """The start, plus the time to ``DATE-AVG`` or else half of that to ``DATE-END``, whatever their time scale."""
    if (start := timing.start_time(header)) is None:
        return None
    first, middle, last = (parse_time(str(header.get(key, ""))) for key in (start.source, "DATE-AVG", "DATE-END"))
    if first is None:
        return middle or float(start.value)
    return float(start.value + (middle - first if middle else max((last or first) - first, 0) / 2))


def _dated(families: list[_Family]) -> list[_Family]:
    """By ``DATE``, if that is all that the images have."""
    frames = [member for member, _ in families if isinstance(member, Frame) and member.time is None]
    found = timing.written_times([each.stack for each in frames])
    if len(frames) < len(families) or not all(found):
        return families
    return [
        (replace(member, time=float(fact.value[0])), {}) for member, fact in zip(frames, found, strict=True) if fact
    ]


def _timed(families: list[_Family], start: str | None, cadence: float | None, beats: Sequence[int]) -> list[_Family]:
    """In the order of their times, and with those that are given in the place of the headers'."""
    untimed = [member.name for member, _ in families if member.time is None]
    if not untimed:
        families = sorted(families, key=lambda family: family[0].time or 0)
    first = families[0][0].time if start is None else given_time(start)
    if first is None and (start or cadence):
        raise InputError("start: give the first image's time with --start (start), like 2024-06-01T08:30:00")
    if first is not None and cadence:
        times = [first + cadence * (beat - (0 if start else beats[0])) for beat in beats]
    elif first is not None and not untimed:
        times = [first + (member.time or 0) - (families[0][0].time or 0) for member, _ in families]
    elif start or len(untimed) < len(families):
        raise InputError(f"{untimed[0]}: has no time; give --start (start) and --cadence (cadence) for all images")
    else:
        warn("the images have no times, so they are taken in the order of their names; give --start and --cadence")
        return families
    return [(replace(member, time=time), parts) for (member, parts), time in zip(families, times, strict=True)]
