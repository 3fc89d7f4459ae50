"""A camera's polcal frames, sorted by the angles of the polariser and the wave plate, and by the modulator's state."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from sd_plugin import InputError, warn
from sd_plugin.kit import Recording, flat_against_dark, open_frames, size_in_words, some_of, stated_wavelength
from sd_plugin.support.arrays import Array, empty_cube, release

#: For the polariser, the plate and the modulator: the keywords, and what stands before the number in a file's name.
_SETTINGS = ((("LPSTATE", "CALIB_LP"), "lp"), (("QWSTATE", "CALIB_QW"), "qw"), (("LCSTATE", "POL_LC"), "lc"))
_FEWEST_SETTINGS = 6  # each gives three ratios of states, and the fit has 17 unknowns


class PolcalFrames:
    """Frames and their dark, of which only the headers have been read."""

    def __init__(self, frames: Any, dark: Any) -> None:
        self.recording = recording = open_frames(frames)
        self.dark = open_frames(dark)
        if self.dark.shape[1:] != recording.shape[1:]:
            sizes = size_in_words(self.dark.shape), size_in_words(recording.shape)
            raise InputError(f"{self.dark.name}: has {sizes[0]}, but the polcal frames have {sizes[1]}")
        _refuse_mixture(recording, self.dark)
        self._places: dict[tuple[float, ...], list[int]] = defaultdict(list)
        settings = {stack: _settings(stack) for stack in recording.stacks}
        for place, (stack, number) in enumerate(recording.members):
            self._places[settings[stack][number]].append(place)
        self.states = sorted({key[2] for key in self._places})
        self._all_angles = sorted({key[:2] for key in self._places})
        self.angles = [
            each for each in self._all_angles if all((*each, state) in self._places for state in self.states)
        ]
        if len(self.states) < 4 or len(self.angles) < _FEWEST_SETTINGS:
            raise InputError(
                f"{recording.name}: the polcal has {len(self.angles)} pairs of angles in {len(self.states)} states, "
                f"but needs {_FEWEST_SETTINGS} or more in each of at least four"
            )

    def counts(self) -> Array:
        """(angles, states, rows, columns): the mean frames without the dark."""
        if lacking := [f"LP {p:g} qw {q:g}" for p, q in self._all_angles if (p, q) not in self.angles]:
            warn(f"{self.recording.name}: the polcal lacks a state at {some_of(lacking, 4)}; those angles are left out")
        if doubt := flat_against_dark(self.recording, self.dark):
            warn(f"{self.recording.name}: the polcal {doubt}")
        dark = self.dark.mean()
        counts = empty_cube((len(self.angles), len(self.states), *dark.shape))
        for target, angles in zip(counts, self.angles, strict=True):
            for plane, state in zip(target, self.states, strict=True):
                plane[:] = self.recording.select(np.array(self._places[*angles, state])).mean() - dark
            release(counts)
        return counts


def _settings(stack: Any) -> list[tuple[float, ...]]:
    """Each frame's two angles and its state."""
    texts = f"{stack.path.name if stack.path else ''} {stack.header.get('STATE', '')}"
    columns = []
    for keys, word in _SETTINGS:
        named = re.search(rf"(?i)(?<![a-z]){word}(\d{{1,3}})(?!\d)", texts)
        values = next((own for key in keys if None not in (own := stack.values(key))), None)
        found = [re.search(r"-?\d+(\.\d*)?", str(each)) for each in values or [named and named[1]] * stack.shape[0]]
        if None in found:
            raise InputError(
                f"{stack.name}: is not a polcal frame, for it has neither {keys[0]} nor a name like LP090_qw030_lc2"
            )
        columns.append([float(each[0]) for each in found if each])
    return list(zip(*columns, strict=True))


def _refuse_mixture(recording: Recording, dark: Recording) -> None:
    headers = [stack.header for stack in recording.stacks]
    detectors = {str(each["DETECTOR"]).strip() for each in (*headers, dark.header) if each.get("DETECTOR")}
    if len(detectors) > 1:
        raise InputError(
            f"{recording.name}: the polcal and its dark are of several detectors: {', '.join(sorted(detectors))}"
        )
    lines = {f"{found.to_value('nm'):.1f}" for each in headers if (found := stated_wavelength(each)) is not None}
    if len(lines) > 1:
        raise InputError(f"{recording.name}: the polcal is of {' and '.join(sorted(lines))} nm; choose one with a glob")
