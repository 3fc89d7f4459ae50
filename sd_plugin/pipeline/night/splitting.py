"""A long recording as bursts of equal length, which keep their numbers while it grows and is cleared away."""

import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Any

from sd_plugin.data.header import card_text
from sd_plugin.options.place import Place
from sd_plugin.pipeline.declaration import Declaration
from sd_plugin.pipeline.job import Job
from sd_plugin.pipeline.night.signature import frames_behind
from sd_plugin.reading.frames.opening import open_stacks
from sd_plugin.reading.recording import Recording
from sd_plugin.support.errors import InputError
from sd_plugin.support.paths import natural_key, stem

_LIVE = "live"  # begins the name of a plan whose last file may be half written


def split(pipeline: Declaration, place: Place, *, live: bool) -> list[Job]:
    """The jobs of one match of a night's patterns. If the recording is `live`, the camera is still writing it."""
    whole = pipeline.job(place)
    whole = replace(whole, name=whole.name or ("burst" if pipeline.frames_per_burst else stem(str(whole.output))))
    length = pipeline.frames_per_burst
    if not length:
        return [whole]
    plan = _LIVE * live + uuid.uuid4().hex
    try:
        recording = open_recording(whole.options.files or (), plan).one_camera(whole.options.wavelength)
    except InputError:
        return [whole]  # it fails with that fault, and the other recordings go on

    def numbered(index: int) -> Job:
        name = f"{whole.name}_{index:04d}"
        return replace(whole, name=name, plan=plan, output=pipeline.job(replace(place, name=name)).output)

    numbers = range(len(recording))[slice(*whole.options.frame_range or [None])]
    cleared, first = (0, numbers.start) if whole.options.frame_range else _cleared(recording, numbered)
    jobs = [replace(_of_frames(numbered(index), 0, 0), frames_gone=True) for index in range(cleared)]
    for index, start in enumerate(range(first, numbers.stop, length), start=cleared):
        jobs.append(_of_frames(numbered(index), start, min(start + length, numbers.stop)))
    return jobs or [whole]


def _of_frames(job: Job, start: int, stop: int) -> Job:
    return replace(job, options=replace(job.options, frame_range=(start, stop)))


def _cleared(recording: Recording, numbered: Callable[[int], Job]) -> tuple[int, int]:
    """How many of the first bursts are finished and have lost frames, and how many of their frames are left."""
    names = [card_text(name) for name in recording.frame_names]
    present = set(names)
    finished: set[str] = set()
    for index in count():
        own = frames_behind(Path(numbered(index).output or ""))
        if own <= present:
            break
        finished |= own
    return index, next((place for place, name in enumerate(names) if name not in finished), len(names))


def open_recording(source: Any, plan: str) -> Recording:
    """`Recording.open`, which remembers a plan's last few recordings."""
    names = tuple(source) if isinstance(source, list | tuple) else (source,)
    if not plan or not all(isinstance(name, str) for name in names):
        return Recording.open(source)
    return _remembered(names, plan)


@lru_cache(maxsize=16)
def _remembered(names: tuple[str, ...], plan: str) -> Recording:
    if not plan.startswith(_LIVE):
        return Recording.open(list(names))
    unreadable: dict[Path, str] = {}
    stacks = open_stacks(list(names), unreadable)
    last = max(natural_key(stack.path or "") for stack in stacks)
    if faults := [fault for path, fault in unreadable.items() if natural_key(path) < last]:
        raise InputError(*faults)
    return Recording.of(stacks)
