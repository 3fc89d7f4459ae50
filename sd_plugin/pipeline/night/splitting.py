"""A long recording as bursts of equal length."""

import uuid
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from sd_plugin.data.header import card_text
from sd_plugin.options.place import Place
from sd_plugin.pipeline.declaration import Declaration
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.numbering import burst_ranges
from sd_plugin.pipeline.night.signature import MARK, frames_behind, names_in
from sd_plugin.reading.frames.formats import open_file
from sd_plugin.reading.frames.opening import open_stacks
from sd_plugin.reading.frames.stack import Stack
from sd_plugin.reading.recording import Recording
from sd_plugin.support.errors import InputError
from sd_plugin.support.files.paths import natural_key, state_of, stem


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
    asked = whole.options.frame_range
    finished = _finished(numbered, names[slice(*asked or [None])], length)
    jobs = []
    for index, frames in burst_ranges(names, finished, length, asked):
        options = replace(whole.options, frame_range=frames or (0, 0))
        jobs.append(replace(numbered(f"{index:04d}"), options=options, frames_gone=frames is None))
    if (files := _names_of(whole.options.files)) and (faults := _listing(files, plan).faults):
        jobs.append(replace(whole, faults=faults))
    return jobs or [whole]


def _finished(numbered: Callable[[str], Job], names: Sequence[str], length: int) -> dict[int, frozenset[str]]:
    """The frames of each burst that has an output. If the first and the last lie as they did, no other is read."""

    def frames_of(indices: Sequence[int]) -> dict[int, frozenset[str]]:
        return {index: own for index in indices if (own := frames_behind(Path(numbered(f"{index:04d}").output or "")))}

    indices = sorted(int(each) for each in names_in(Path(numbered(MARK).output or "")) if each.isdecimal())
    ends = frames_of(indices[:1] + indices[-1:])
    unmoved = [own <= set(names[index * length :][:length]) for index, own in ends.items()]
    return ends if len(unmoved) == min(len(indices), 2) and all(unmoved) else frames_of(indices)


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


class _Headers:
    """Opens only the files of a recording that have changed since it was last listed."""

    def __init__(self) -> None:
        self._known: dict[Hashable, list[Stack]] = {}

    def stacks(self, names: Sequence[str], unreadable: dict[Path, str]) -> list[Stack]:
        """As `open_stacks`."""
        earlier, self._known = self._known, {}

        def opened(path: Path, choice: str | None) -> list[Stack]:
            key = state_of(path), choice
            self._known[key] = earlier.get(key) or open_file(path, choice)
            return self._known[key]

        return open_stacks(list(names), unreadable, opened)


@lru_cache(maxsize=16)
def _headers_of(names: tuple[str, ...]) -> _Headers:
    return _Headers()


@lru_cache(maxsize=16)
def _listing(names: tuple[str, ...], plan: str) -> _Listing:
    unreadable: dict[Path, str] = {}
    stacks = _headers_of(names).stacks(names, unreadable)
    last = max(natural_key(stack.path or "") for stack in stacks)
    if faults := [fault for path, fault in unreadable.items() if natural_key(path) < last]:
        raise InputError(*faults)
    return _Listing(Recording.of(stacks), tuple(unreadable.values()))
