"""One camera's frames in order, wherever each is stored."""

from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any, Self

import numpy as np
from astropy.io import fits

from sd_plugin import limits
from sd_plugin.arrays import Array, each_frame, empty_cube
from sd_plugin.errors import InputError, warn
from sd_plugin.reading import conventions
from sd_plugin.reading.frames.formats import open_stacks
from sd_plugin.reading.frames.stack import Stack

_IDENTITY = ("IMAGETYP", "CAMERA", "DETECTOR")


@dataclass(frozen=True, eq=False)
class Series:
    """Frames of one shape, not yet read.

    Attributes
    ----------
    members : tuple
        For each frame, its stack and its number there.
    times : numpy.ndarray or None
        Each frame's time in seconds since 1970.
    time_source : str
        Where the times came from.
    """

    members: tuple[tuple[Stack, int], ...]
    times: Array | None
    time_source: str

    @classmethod
    def open(cls, source: Any) -> Self:
        """Whatever `formats.open_stacks` takes, in time order if every frame has a time."""
        stacks = open_stacks(source)
        first = stacks[0]
        if odd := next((stack for stack in stacks if stack.shape[1:] != first.shape[1:]), None):
            sizes = [f"{stack.name} has {stack.shape[2]} x {stack.shape[1]} pixels" for stack in (odd, first)]
            raise InputError(f"frames of unequal shape: {sizes[0]}, but {sizes[1]}")
        if sum(stack.shape[0] for stack in stacks) > limits.SERIES_FRAMES:
            raise InputError(f"{first.name}: the series is past the limit of {limits.SERIES_FRAMES} frames")
        members = tuple((stack, number) for stack in stacks for number in range(stack.shape[0]))
        found = [conventions.frame_times(stack) for stack in stacks]
        if not all(found):
            if any(found):
                warn(f"{stacks[found.index(None)].name} has no time, unlike other frames; going by name order")
            return cls(members, None, "")
        facts = [fact for fact in found if fact]
        times = np.concatenate([fact.value for fact in facts])
        cadence = conventions.cadence(first.header)
        if cadence and len(stacks) > 1 and len({fact.value[0] for fact in facts}) == 1:  # one start for all files
            times = times[0] + cadence * np.arange(len(times))
        return cls(members, times, facts[0].source).select(np.argsort(times, kind="stable"))

    def __len__(self) -> int:
        return len(self.members)

    @property
    def name(self) -> str:
        """The first file's, for messages."""
        return self.members[0][0].name

    @property
    def header(self) -> fits.Header:
        """The first frame's."""
        return self.members[0][0].header

    @property
    def shape(self) -> tuple[int, int, int]:
        """Frames, rows and columns."""
        return len(self), *self.members[0][0].shape[1:]

    @property
    def stacks(self) -> list[Stack]:
        """Each stack once."""
        return list(dict.fromkeys(stack for stack, _ in self.members))

    @property
    def frame_names(self) -> tuple[str, ...]:
        """Each frame's file and, in a cube, its number."""
        files = [(stack.path.name if stack.path else stack.name, stack.shape[0], n) for stack, n in self.members]
        return tuple(file if count == 1 else f"{file} frame {n}" for file, count, n in files)

    def select(self, indices: Array) -> Self:
        """These frames, in this order."""
        times = None if self.times is None else self.times[indices]
        return type(self)(tuple(self.members[index] for index in indices), times, self.time_source)

    def check_size(self) -> None:
        """Refuse more frames or pixels than a burst may have."""
        if len(self) > limits.FRAMES:
            raise InputError(
                f"{self.name}: {len(self)} frames are past the limit of {limits.FRAMES} in a burst; "
                "split them with frames_per_burst"
            )
        if np.prod(self.shape, dtype=float) > limits.BURST_PIXELS:
            raise InputError(f"{self.name}: the burst is past the limit of {limits.BURST_PIXELS:.1e} pixels")

    def warn_if_mixed(self) -> None:
        """Warn if the files seem to come from more than one camera, or to include darks and flats."""
        files = list({stack.path or stack: stack for stack in reversed(self.stacks)}.values())[::-1]  # each one's first
        if len(files) == 1:  # nothing to compare, and a long cube's table of times is slow to parse
            return
        first, doubt = files[0], "but are taken as one camera's frames; name only that camera's files"
        for key in _IDENTITY:
            if odd := next((stack for stack in files if stack.header.get(key) != first.header.get(key)), None):
                warn(f"{first.name} and {odd.name} differ in {key}, {doubt}")
                return
        starts = [(float(fact.value[0]), stack) for stack in files if (fact := conventions.frame_times(stack))]
        # Single frames share a time for harmless reasons too: a coarse clock, or one date for the whole burst.
        fine = len({start for start, _ in starts}) > 1 and any(start % 1 for start, _ in starts)
        telling = sorted((each for each in starts if fine or each[1].shape[0] > 1), key=lambda each: each[0])
        for (start, one), (later, other) in pairwise(telling):
            if start == later:
                warn(f"{one.name} and {other.name} begin at the same time, {doubt}")
                return

    def read(self) -> Array:
        """The frames as float32, NaN where masked."""
        self.check_size()
        cube = empty_cube(self.shape)
        runs = groupby(self.members, key=lambda member: member[0])
        frames = (frame for stack, run in runs for frame in stack.read([number for _, number in run]))
        for target, frame in zip(each_frame(cube), frames, strict=True):
            target[:] = frame
        return cube

    def mean(self) -> Array:
        """The mean of the frames."""
        return np.asarray(sum((frame.astype(float) for frame in each_frame(self.read())), np.zeros(1)) / len(self))
