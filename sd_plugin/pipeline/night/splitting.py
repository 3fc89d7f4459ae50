"""A long recording as bursts of equal length, which keep their numbers while it grows and is cleared away."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from sd_plugin.data.header import card_text
from sd_plugin.options.place import Place
from sd_plugin.pipeline.declaration import Declaration
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.signature import MARK, frames_behind, names_in
from sd_plugin.reading.frames.opening import open_stacks
from sd_plugin.reading.recording import Recording
from sd_plugin.support.errors import InputError
from sd_plugin.support.paths import natural_key, stem


def split(pipeline: Declaration, place: Place) -> list[Job]:
    """The jobs of one match of a night's patterns."""
    whole = pipeline.job(place)
    whole = replace(whole, name=whole.name or ("burst" if pipeline.frames_per_burst else stem(str(whole.output))))
    length = pipeline.frames_per_burst
    if not length:
        return [whole]
    plan = uuid.uuid4().hex
    try:
        recording = open_recording(whole.options.files or (), plan).one_camera(whole.options.wavelength)
    except InputError as error:
        return [replace(whole, faults=error.faults)]  # the other recordings go on

    def numbered(number: str) -> Job:
        name = f"{whole.name}_{number}"
        return replace(whole, name=name, plan=plan, output=pipeline.job(replace(place, name=name)).output)

    names = [card_text(name) for name in recording.frame_names]
    jobs = []
    for index, frames in _ranges(names, _finished(numbered, set(names)), length, whole.options.frame_range):
        options = replace(whole.options, frame_range=frames or (0, 0))
        jobs.append(replace(numbered(f"{index:04d}"), options=options, frames_gone=frames is None))
    if (files := _names_of(whole.options.files)) and (faults := _listing(files, plan).faults):
        jobs.append(replace(whole, faults=faults))
    return jobs or [whole]


def _finished(numbered: Callable[[str], Job], present: set[str]) -> dict[int, frozenset[str]]:
    """The frames of each burst that has an output. If the first has all of its frames, the others do not matter."""

    def frames_of(index: int) -> frozenset[str]:
        return frames_behind(Path(numbered(f"{index:04d}").output or ""))

    if (first := frames_of(0)) and first <= present:
        return {0: first}
    indices = sorted(int(each) for each in names_in(Path(numbered(MARK).output or "")) if each.isdecimal())
    return {index: own for index in indices if (own := frames_of(index))}


def _ranges(
    names: Sequence[str], finished: Mapping[int, frozenset[str]], length: int, asked: tuple[int, int] | None
) -> list[tuple[int, tuple[int, int] | None]]:
    """Each burst's number, and its range among today's frames; or None, if it is finished and has lost frames."""
    present = set(names)
    lost = {index for index, own in finished.items() if not own <= present}
    start, stop = asked or (0, None)
    gone = max(start - _origin(names, finished, lost, length), 0) if lost or not asked else 0
    numbers = range(len(names) + gone)[start:stop]
    ranges: dict[int, tuple[int, int] | None] = {
        index: (max(first - gone, 0), end)
        for index, first in enumerate(numbers[::length])
        if (end := min(first + length, numbers.stop) - gone) > 0
    }
    return sorted((ranges | dict.fromkeys(lost)).items())


def _origin(names: Sequence[str], finished: Mapping[int, frozenset[str]], lost: set[int], length: int) -> int:
    """Where the first burst would begin among today's frames, as the finished ones show. It may be negative."""
    for index, own in finished.items():
        if index not in lost and (lost or len(own) == length):
            return next(place for place, name in enumerate(names) if name in own) - index * length
    used = frozenset().union(*(finished[index] for index in lost))
    after = max((place + 1 for place, name in enumerate(names) if name in used), default=0)
    return after - (max(lost, default=-1) + 1) * length


class _Listing(NamedTuple):
    """A recording, and the faults of those last files that it leaves out, since they may be half written."""

    recording: Recording
    faults: tuple[str, ...]


def open_recording(source: Any, plan: str) -> Recording:
    """`Recording.open`, which remembers a plan's last few recordings."""
    return _listing(names, plan).recording if plan and (names := _names_of(source)) else Recording.open(source)


def _names_of(source: Any) -> tuple[str, ...]:
    names = tuple(source) if isinstance(source, list | tuple) else (source,)
    return names if all(isinstance(name, str) for name in names) else ()


@lru_cache(maxsize=16)
def _listing(names: tuple[str, ...], plan: str) -> _Listing:
    unreadable: dict[Path, str] = {}
    stacks = open_stacks(list(names), unreadable)
    last = max(natural_key(stack.path or "") for stack in stacks)
    if faults := [fault for path, fault in unreadable.items() if natural_key(path) < last]:
        raise InputError(*faults)
    return _Listing(Recording.of(stacks), tuple(unreadable.values()))
