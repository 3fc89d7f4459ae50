"""A narrow-band camera's files, sorted into the states of a line scan."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from sd_plugin.data.cameras import Channel, Scan
from sd_plugin.options.camera_input import ScanInput
from sd_plugin.options.flat import flag
from sd_plugin.options.input import Input
from sd_plugin.reading.frames.opening import open_stacks
from sd_plugin.reading.frames.stack import Stack
from sd_plugin.reading.headers import conventions
from sd_plugin.reading.overrides import trimmed
from sd_plugin.reading.recording import Recording
from sd_plugin.reading.states import Label, arranged, fillers, label_in, labels
from sd_plugin.support.errors import InputError, some_of, warn
from sd_plugin.support.text import size_in_words

_ONE_FILTER = 0.03  # of the wavelength: the tunings behind one prefilter differ by less


@dataclass(frozen=True, eq=False)
class SortedScan:
    """A camera's frames, the state of each, the states that were expected, and how many frames were discarded."""

    recording: Recording
    labels: dict[tuple[Stack, int], Label]
    expected: list[Label]
    discarded: int

    def as_scan(self, camera: Channel, own: Recording, sorted_by: tuple[str, ...]) -> Scan:
        """A camera with these of the frames as a scan. Its wavelength serves the tunings that state none."""
        found = [*self.expected, *self.labels.values()]
        planes = arranged(found, camera.wavelength)
        places = {label.key: number for number, label in enumerate(planes)}
        return Scan(
            **vars(camera),
            states=tuple(planes.values()),
            frame_states=np.array([places[self.labels[member].key] for member in own.members]),
            sorted_by=sorted_by,
            fillers=fillers(found, planes),
        )


def open_scan(given: ScanInput, options: Input) -> SortedScan:
    """The frames that can be used. Any file that is left out is named."""
    unreadable: dict[Path, str] = {}
    found: dict[Stack, list[Label | None]] = {}
    if given.states is None:
        found = {stack: labels(stack, options.scan_by or ()) for stack in open_stacks(given.files, unreadable)}
    expected = [label for path in unreadable if not options.scan_by and (label := label_in(path.name))]
    for label, files in zip(_named(given.states or {}), (given.states or {}).values(), strict=True):
        expected.append(label)
        try:
            found |= {stack: [label] * stack.shape[0] for stack in open_stacks(files, unreadable)} if files else {}
        except InputError as error:
            unreadable = {path: fault for path, fault in unreadable.items() if fault not in error.faults} | {
                Path(label.name): str(error)
            }
    usable = _usable(found, unreadable, options)
    for fault in unreadable.values():
        warn(f"{fault}; it is left out of the scan")
    recording = trimmed(Recording.of(usable), given.trim)
    known = {(stack, n): label for stack in usable for n, label in enumerate(found[stack]) if label}
    recording = recording.select(np.flatnonzero([member in known for member in recording.members]))
    _check_tunings(recording, {label.tuning for label in known.values()}, explicit=given.states is not None)
    recording = _settled(recording, known, options.discard or 0)
    return SortedScan(recording, known, expected, len(known) - len(recording))


def scan_wavelength(given: ScanInput, scan: SortedScan, wide: u.Quantity) -> u.Quantity:
    """The wavelength that stands for all of a camera's tunings."""
    tunings = [label.tuning for label in scan.labels.values() if not isinstance(label.tuning, str)]
    stated = conventions.wavelength(scan.recording.header)
    if given.wavelength is not None:
        return given.wavelength
    return float(np.median(tunings)) * u.nm if tunings else stated.value if stated else wide


def _named(names: Collection[str]) -> list[Label]:
    """States that the user has named. Unless the names all tell different states, each is a tuning of its own."""
    told = {label.key: label._replace(name=name) for name in names if (label := label_in(name))}
    return list(told.values()) if len(told) == len(names) else [Label(name, name) for name in names]


def _usable(found: dict[Stack, list[Label | None]], unreadable: dict[Path, str], options: Input) -> list[Stack]:
    """The stacks that have a state and the usual shape. The others join the `unreadable`."""
    if not found:
        raise InputError(*list(unreadable.values())[:10] or ["scan: none of its states has a file"])
    shape = Counter(stack.shape[1:] for stack in found).most_common(1)[0][0]
    source = (
        f"the keywords {', '.join(options.scan_by)}" if options.scan_by else "STATE or its name, like 6302_-240_lc0"
    )
    if not any(any(each) for each in found.values()):
        raise InputError(
            f"{next(iter(found)).name}: no state is given by {source}; name the keywords with {flag('scan_by')}"
        )
    usable = []
    for stack, own in found.items():
        if stack.shape[1:] != shape:
            unreadable[Path(stack.name)] = f"{stack.name}: is not of the other frames' {size_in_words(shape)}"
        elif not any(own):
            unreadable[Path(stack.name)] = f"{stack.name}: no state is given by {source}"
        else:
            usable.append(stack)
    return usable


def _check_tunings(recording: Recording, tunings: set[float | str], *, explicit: bool) -> None:
    numbers = [each for each in tunings if not isinstance(each, str)]
    if numbers and max(numbers) / min(numbers) > 1 + _ONE_FILTER:
        span = f"from {min(numbers):.1f} to {max(numbers):.1f} nm"
        raise InputError(f"{recording.name}: the scan's tunings reach {span}; restore one prefilter at a time")
    if len(numbers) < len(tunings) and not explicit:
        warn(
            f"{recording.name}: the tunings' keyword gives no wavelengths, so all get the camera's, "
            "in the keyword's order"
        )


def _settled(recording: Recording, known: Mapping[tuple[Stack, int], Label], discard: int) -> Recording:
    """Without the first frames of each state."""
    seen = Counter[Any]()
    kept = []
    for place, member in enumerate(recording.members):
        seen[known[member].key] += 1
        if seen[known[member].key] > discard:
            kept.append(place)
    if not kept:
        raise InputError(
            f"{recording.name}: {flag('discard')} leaves no frame, for no state has more than {max(seen.values())}"
        )
    return recording.select(np.array(kept))


def warn_of_gaps(scan: Scan, wide_frames: int, *, lone: int) -> None:
    """Name the states that have no frames, or far fewer than the others.

    `lone` is how many of the wide band's frames have no partner of this camera.
    """
    counts = np.bincount(scan.frame_states, minlength=len(scan.states))
    usual = np.median(counts[counts > 0])
    if scan.missing:
        warn(f"{scan.name}: has no frames of {some_of(scan.missing)}; those planes are NaN")
    elif lone >= max(usual, 2):
        last = scan.states[scan.frame_states[scan.instants.argmax()]].name
        gap = f"has no frames for {lone} of the wide band's {wide_frames}, and ends with {last}"
        warn(f"{scan.name}: {gap}; is a tuning or a state missing, or was the scan cut short?")
    if few := [
        f"{state.name} ({count})" for state, count in zip(scan.states, counts, strict=True) if 0 < count <= usual / 2
    ]:
        warn(f"{scan.name}: has far fewer than the usual {usual:.0f} frames of {some_of(few)}; was the scan cut short?")
