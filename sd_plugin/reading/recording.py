"""One camera's frames in order, wherever each is stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin.reading.frames.files.fits_file import files_kept_open
from sd_plugin.reading.frames.opening import open_stacks
from sd_plugin.reading.frames.stack import WHOLE, Stack, Window, window_shape
from sd_plugin.reading.headers import conventions, timing
from sd_plugin.reading.turns import SAME_FILTER, cameras_of, in_order_of_offsets
from sd_plugin.support import limits
from sd_plugin.support.arrays import Array, each_frame, empty_cube, in_threads, thread_count
from sd_plugin.support.errors import InputError, some_of, warn
from sd_plugin.support.text import size_in_words

_WORTH_THREADS = 2**25  # bytes
_SAMPLE = 4096  # pixels of a frame that give its level
_UNLIKE = 0.3  # of the usual level, by which a frame that is averaged may differ


@dataclass(frozen=True, eq=False)
class Recording:
    """Frames of one shape, not yet read.

    Other packages may rely on ``name``, ``header``, ``shape``, ``times``, `read` and `mean`. The rest is private.

    Attributes
    ----------
    members : tuple
        For each frame, its stack and its number there.
    times : numpy.ndarray or None
        Each frame's time in seconds since 1970.
    time_source : str
        Where the times came from, for messages.
    one_start : bool
        Whether all files state the same start, so that the times are counted on from it in the order of their names.
    """

    members: tuple[tuple[Stack, int], ...]
    times: Array | None
    time_source: str
    one_start: bool = False

    @classmethod
    def open(cls, source: Any) -> Self:
        """Whatever `opening.open_stacks` takes."""
        return cls.of(open_stacks(source))

    @classmethod
    def of(cls, stacks: list[Stack]) -> Self:
        """The frames of these stacks, in time order if every frame has a time."""
        stacks = in_order_of_offsets(stacks)
        first = stacks[0]
        for own in cameras_of(stacks).values() or [stacks]:
            _refuse_unequal(own)
        if sum(stack.shape[0] for stack in stacks) > limits.RECORDING_FRAMES:
            raise InputError(f"{first.name}: the recording is past the limit of {limits.RECORDING_FRAMES} frames")
        members = tuple((stack, number) for stack in stacks for number in range(stack.shape[0]))
        found = [timing.frame_times(stack) for stack in stacks]
        if not all(found := found if any(found) else timing.written_times(stacks)):
            if any(found):
                warn(f"{stacks[found.index(None)].name} has no time, unlike other frames; going by name order")
            return cls(members, None, "")
        facts = [fact for fact in found if fact]
        times = np.concatenate([fact.value for fact in facts])
        cadence = timing.cadence(first.header)
        if cadence and len(stacks) > 1 and len({fact.value[0] for fact in facts}) == 1:
            counted = times[0] + cadence.value * np.arange(len(times))
            return cls(members, counted, "one start for all files, and the cadence", one_start=True)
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
        return replace(self, members=tuple(self.members[index] for index in indices), times=times)

    def within(self, window: Window) -> Self:
        """The recording of this part of each frame."""
        cut = {stack: stack.within(window) for stack in self.stacks}
        return replace(self, members=tuple((cut[stack], number) for stack, number in self.members))

    def one_camera(self, wavelength: u.Quantity | None, like: fits.Header | None = None) -> Self:
        """Where two cameras take turns: the one `like` this header, or nearest to this wavelength, or the bluer one."""
        if not (cameras := self._cameras):
            return self
        stated = {name: fact.value for name, own in cameras.items() if (fact := conventions.wavelength(own.header))}
        both = f"{self.name}: the cameras {' and '.join(cameras)} take turns"
        if wavelength is not None and len(stated) == len(cameras):
            name = min(stated, key=lambda name: abs(stated[name] - wavelength))
            if not u.isclose(stated[name], wavelength, rtol=SAME_FILTER):
                warn(f"{both}, and neither is at {wavelength:.4g}; taking {name}")
            return cameras[name]
        if like and (note := str(like.get("FILTNOTE") or "").strip()) in cameras:
            return cameras[note]
        name, other = list(cameras)[:2]
        first = min(stack.hdu for stack in cameras[other].stacks)
        how = "--wavelength" if stated else f"a slice: {Path(self.name).name}[{first}::2] is the other"
        warn(f"{both}; taking {name}. Choose with {how}")
        return cameras[name]

    @cached_property
    def _cameras(self) -> dict[str, Self]:
        return {name: self.of(stacks) for name, stacks in cameras_of(self.stacks).items()}

    @cached_property
    def places(self) -> frozenset[tuple[Path, int]]:
        """The file and the HDU of each stack."""
        return frozenset((stack.path.absolute(), stack.hdu) for stack in self.stacks if stack.path)

    def check_size(self) -> None:
        """Refuse more frames or pixels than a burst may have."""
        if len(self) > limits.FRAMES:
            raise InputError(
                f"{self.name}: {len(self)} frames are past the limit of {limits.FRAMES} in a burst; "
                "split them with frames_per_burst"
            )
        if np.prod(self.shape, dtype=float) > limits.BURST_PIXELS:
            raise InputError(f"{self.name}: the burst is past the limit of {limits.BURST_PIXELS:.1e} pixels")

    def numbers(self, by_name: Mapping[str, int] | None = None) -> Array | None:
        """The camera's count of each frame, if all have one of their own. `by_name` gives some files' numbers."""
        return self._numbers(by_name) if by_name else self._own_numbers

    @cached_property
    def _own_numbers(self) -> Array | None:
        """Kept, because every burst of a split recording asks for them."""
        return self._numbers(None)

    def _numbers(self, by_name: Mapping[str, int] | None) -> Array | None:
        each = {stack: timing.frame_numbers(stack, by_name) for stack in self.stacks}
        found = [None if (own := each[stack]) is None else int(own[number]) for stack, number in self.members]
        return np.array(found) if None not in found and len(set(found)) == len(found) else None

    def read(self, window: Window = WHOLE, *, forgiving: bool = False) -> Array:
        """The frames as float32, NaN where masked. If it is `forgiving`, a damaged file's are NaN, with a warning."""
        self.check_size()
        _refuse_unequal(self.stacks)
        cube = empty_cube((len(self), *window_shape(self.shape[1:], window)))
        places: dict[Stack, list[int]] = {}
        for place, (stack, _) in enumerate(self.members):
            places.setdefault(stack, []).append(place)

        def fill(runs: list[tuple[Stack, list[int]]]) -> None:
            with files_kept_open():
                for stack, own in runs:
                    try:
                        frames = stack.read([self.members[place][1] for place in own], window)
                        for target, frame in zip(each_frame(cube, np.array(own)), frames, strict=True):
                            target[:] = frame
                    except InputError as error:
                        if not forgiving:
                            raise
                        warn(f"{error}; its frames are left out")
                        cube[own] = np.nan

        runs = list(places.items())
        if len(runs) == 1 and runs[0][0].seekable:
            runs = [(runs[0][0], part.tolist()) for part in np.array_split(runs[0][1], min(len(self), thread_count()))]
        shared = thread_count() if runs[0][0].path and cube.nbytes > _WORTH_THREADS else 1
        size = -(-len(runs) // shared)
        in_threads(fill, [runs[start : start + size] for start in range(0, len(runs), size)])
        return cube

    def mean(self, window: Window = WHOLE) -> Array:
        """The mean of the frames. An ANA file that holds a sum counts as that many."""
        cube = self.read(window)
        counts = np.array([max(stack.header.get("ANA_NSUM", 1), 1) for stack, _ in self.members])
        total = sum((frame.astype(float) for frame in each_frame(cube)), np.zeros(1))
        self._warn_of_strangers(
            np.array([np.nan_to_num(frame[::8, ::8]).ravel()[:_SAMPLE] for frame in each_frame(cube)]) / counts[:, None]
        )
        return np.asarray(total / counts.sum())

    def _warn_of_strangers(self, samples: Array) -> None:
        """Such as a flat among darks."""
        levels = samples.mean(axis=1)
        usual = np.percentile(levels, 50, method="lower")
        odd = np.abs(levels - usual) > max(_UNLIKE * abs(usual), samples.std(axis=1).min())
        if odd.any():
            names = some_of([name for name, own in zip(self.frame_names, odd, strict=True) if own], 3)
            warn(
                f"{names}: has a level of {levels[odd][0]:.4g}, unlike the {usual:.4g} of the frames that it is "
                "averaged with"
            )


def _refuse_unequal(stacks: Sequence[Stack]) -> None:
    if odd := next((stack for stack in stacks if stack.shape[1:] != stacks[0].shape[1:]), None):
        sizes = [f"{stack.name} has {size_in_words(stack.shape)}" for stack in (odd, stacks[0])]
        raise InputError(f"frames of unequal shape: {sizes[0]}, but {sizes[1]}")
