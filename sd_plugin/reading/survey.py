"""The survey of a burst: all that can be known from its options and headers, before a pixel is read."""

import logging
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin.data.burst import Burst, Channel, Scan
from sd_plugin.data.header import unit_of, wcs_of
from sd_plugin.data.optics import Optics
from sd_plugin.data.provenance import record_warnings
from sd_plugin.data.times import iso
from sd_plugin.options.input import FRAME_FILES, Input
from sd_plugin.preparation.registration import smoothing_scale
from sd_plugin.reading.burst_header import burst_header, camera_header
from sd_plugin.reading.crop import crop_window, partner_window
from sd_plugin.reading.frames.formats import frames_stem
from sd_plugin.reading.frames.stack import WHOLE
from sd_plugin.reading.headers import conventions
from sd_plugin.reading.headers.facts import Fact, describe
from sd_plugin.reading.headers.telescope import defocus_angle, optical_facts
from sd_plugin.reading.headers.timing import start_time
from sd_plugin.reading.mixture import warn_if_mixed
from sd_plugin.reading.overrides import retimed, trimmed
from sd_plugin.reading.pairing import Pairing
from sd_plugin.reading.r0.sources import find_r0
from sd_plugin.reading.recording import Recording
from sd_plugin.reading.scans import SortedScan, open_scan, scan_wavelength, warn_of_gaps
from sd_plugin.support import limits
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, collect_warnings, gather_faults

_log = logging.getLogger(__name__)


@dataclass
class Survey:
    """A burst's description, from its options and headers.

    Parameters
    ----------
    options : Input
        What the user has said of the burst.
    opener : callable
        Opens a camera's files. A night's remembers a recording that it splits.

    Attributes
    ----------
    facts : dict
        What was understood, and where each value came from.
    faults : list of str
        Why the burst cannot be read.
    r0_fault : str
        Why the headers give no r0. That is a fault only for a step that needs one.
    recordings : list of Recording
        The frames of each of the burst's channels.
    outline : Burst or None
        The burst with zeros for pixels, if there are no faults.
    """

    options: Input
    opener: Callable[[Any], Recording] = Recording.open
    facts: dict[str, Fact] = field(default_factory=dict, init=False)
    faults: list[str] = field(default_factory=list, init=False)
    r0_fault: str = field(default="", init=False)
    recordings: list[Recording] = field(default_factory=list, init=False)
    outline: Burst | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        with collect_warnings() as said, gather_faults(self.faults):
            self._describe()
        if self.outline is not None:
            record_warnings(self.outline.meta, said)

    def read(self) -> Burst:
        """The burst with its pixels."""
        if self.outline is None:
            raise InputError(*self.faults)
        for name, fact in self.facts.items():
            if name == "r0" or re.search("preset|can only be|no BUNIT", fact.source):
                _log.info("%s: %s (%s)", name, describe(fact.value), fact.source)
        burst = self.outline
        read = list[Channel]()
        with collect_warnings() as said:
            for channel, recording in zip(burst.channels, self.recordings, strict=True):
                window = burst.window or WHOLE
                if read:
                    scale = smoothing_scale(channel.defocus.to_value("rad"), burst.optics.cutoff)
                    window = partner_window(
                        self.recordings[0], window, recording, instants=channel.instants, scale=scale
                    )
                pixels = recording.read(window, forgiving=isinstance(channel, Scan))
                read.append(replace(channel, data=pixels, window=None if window == WHOLE else window))
        burst = burst.with_channels(read)
        record_warnings(burst.meta, said)
        return burst

    def describe_header(self, header: fits.Header, first: float | None = None) -> None:
        """Add the facts of the focused camera's header. `first` is the first frame's time, if that is known."""
        start = start_time(header) if first is None else Fact(first, "")
        facts, faults = optical_facts(self.options, header, iso(start.value) if start else None)
        given = self.options.exposure
        exposure = conventions.exposure(header) if given is None else Fact(given.to(u.ms), "given")
        self.facts |= facts | ({"exposure": exposure} if exposure else {})
        self.faults += faults
        unit = unit_of(header)
        self.facts["unit"] = Fact(unit, "BUNIT") if unit is not None else Fact(u.adu, "no BUNIT that is known")
        if start:
            self.facts["times"] = Fact(iso(start.value), start.source)

    def _describe(self) -> None:
        options = self.options
        opened = []
        if options.files is None:
            raise InputError("input: 'files' is missing. Name the focused frames")
        for files in (options.files, *(each.files for each in options.defocused + options.linked)):
            with gather_faults(self.faults):
                opened.append(self.opener(files))
        scans = []
        for camera in options.scan:
            with gather_faults(self.faults):
                scans.append(open_scan(camera, options))
        if self.faults:
            return
        whole, *others = retimed([*opened, *(scan.recording for scan in scans)], options)
        whole = trimmed(self._in_order(whole), options.trim)
        split = len(options.defocused)
        last = len(opened) - 1
        others[:split] = [
            trimmed(recording, each.trim) for recording, each in zip(others, options.defocused, strict=False)
        ]
        chosen = self._chosen(whole)
        pairing = Pairing(whole, options.file_numbers)
        window = crop_window(options.crop, whole.shape[1:])
        self.facts["frames"] = Fact(f"{len(chosen)} of {whole.shape[2]} x {whole.shape[1]} pixels", whole.name)
        self.describe_header(whole.header, None if whole.times is None else whole.times[0])
        dropped: tuple[str, ...] = ()
        with gather_faults(self.faults):
            matched, others[:split] = pairing.defocused(chosen, others[:split])
            dropped = whole.select(np.setdiff1d(chosen, matched)).frame_names
            chosen = matched
        self.recordings = [focus := whole.select(chosen)]
        warn_if_mixed(focus, with_states=bool(scans or options.linked or options.file_numbers))
        if focus.times is not None:
            self.facts["times"] = Fact(f"{iso(focus.times[0])} to {iso(focus.times[-1])}", focus.time_source)
        r0 = self._r0(whole, chosen)
        if self.faults:
            return

        optics = Optics(**{key: fact.value for key, fact in self.facts.items() if key in Optics.__dataclass_fields__})
        defocused = self._defocused(others[:split], optics)
        linked = self._linked(pairing, chosen, others[split:last], optics)
        narrow = self._scans(pairing, chosen, zip(scans, others[last:], strict=True), optics)
        if len({channel.name for channel in linked + narrow}) < len(linked + narrow):
            self.faults.append(
                "linked: two objects have one name, and would be written to one file; give each a 'name'"
            )
        if not self.faults:
            header = burst_header(focus, self.facts, window)
            self.outline = Burst(
                self._zeros(focus), unit=self.facts["unit"].value, wcs=wcs_of(header), meta=header
            ).replace(
                optics=optics,
                names=focus.frame_names,
                times=focus.times,
                exposure=self.facts["exposure"].value if "exposure" in self.facts else None,
                defocused=defocused,
                linked=linked,
                scans=narrow,
                window=None if window == WHOLE else window,
                uncropped=options.crop and focus.shape[1:],
                dropped=tuple((name, "no partner") for name in dropped),
                **r0,
            )

    def _in_order(self, recording: Recording) -> Recording:
        """The cubes of a scan's states interleave, and without times only their frame numbers show how."""
        numbers = (
            recording.numbers(self.options.file_numbers) if recording.times is None and self.options.scan else None
        )
        return recording if numbers is None else recording.select(np.argsort(numbers))

    def _chosen(self, whole: Recording) -> Array:
        chosen = np.arange(len(whole))[slice(*self.options.frame_range or [None])]
        if not len(chosen):
            asked = list(self.options.frame_range or ())
            raise InputError(f"frame_range: {asked} selects none of the {len(whole)} in {whole.name}")
        whole.select(chosen).check_size()
        if min(whole.shape[1:]) < limits.SMALLEST_SIDE:
            size = f"{whole.shape[2]} x {whole.shape[1]} pixels"
            self.faults.append(
                f"{whole.name}: frames of {size} are too small; a side needs {limits.SMALLEST_SIDE}. "
                "Frames must lie along the first axis"
            )
        return chosen

    def _r0(self, whole: Recording, chosen: Array) -> dict[str, Any]:
        """The burst's attributes that concern r0."""
        if isinstance(self.options.r0, str):
            return {"estimate_r0": True}
        try:
            self.facts["r0"] = found = find_r0(self.options, whole, chosen)
        except InputError as error:
            if self.options.r0 is None:
                self.r0_fault = str(error)
            else:
                self.faults += error.faults
            return {"r0_fault": self.r0_fault}
        return {"r0": found.value, "r0_origin": found.source}

    def _defocused(self, opened: list[Recording], optics: Optics) -> tuple[Channel, ...]:
        channels = []
        for given, recording in zip(self.options.defocused, opened, strict=True):
            with gather_faults(self.faults):
                channel = self._channel(recording, recording.name, np.arange(len(recording)), optics.wavelength)
                defocus = defocus_angle(given.defocus, optics.wavelength, self.options.f_ratio)
                channels.append(replace(channel, defocus=defocus))
        return tuple(channels)

    def _linked(self, pairing: Pairing, chosen: Array, opened: list[Recording], optics: Optics) -> tuple[Channel, ...]:
        channels = []
        for number, (given, recording) in enumerate(zip(self.options.linked, opened, strict=True), start=1):
            with gather_faults(self.faults):
                own, instants = pairing.linked(chosen, recording)
                stated = conventions.wavelength(recording.header) or Fact(optics.wavelength, "")
                name = given.name or _name_of(given.files, recording) or f"linked{number}"
                wavelength = stated.value if given.wavelength is None else given.wavelength
                channels.append(self._channel(own, name, instants, wavelength))
        return tuple(channels)

    def _scans(
        self, pairing: Pairing, chosen: Array, opened: Iterable[tuple[SortedScan, Recording]], optics: Optics
    ) -> tuple[Scan, ...]:
        scans = []
        for number, (given, (found, recording)) in enumerate(zip(self.options.scan, opened, strict=True), start=1):
            with gather_faults(self.faults):
                own, instants = pairing.linked(chosen, recording, by_number=True)
                name = given.name or _name_of(given.files, recording, in_scan=True) or f"scan{number}"
                channel = self._channel(
                    own, name, instants, scan_wavelength(given, found, optics.wavelength), in_scan=True
                )
                states, frame_states = found.states(own, channel.wavelength)
                scans.append(
                    Scan(
                        **vars(channel), states=states, frame_states=frame_states, sorted_by=self.options.scan_by or ()
                    )
                )
                warn_of_gaps(scans[-1], len(chosen), found.discarded)
        return tuple(scans)

    def _channel(
        self, recording: Recording, name: str, instants: Array, wavelength: u.Quantity, *, in_scan: bool = False
    ) -> Channel:
        self.recordings.append(recording)
        warn_if_mixed(recording, with_states=in_scan or bool(self.options.scan or self.options.file_numbers))
        return Channel(
            name,
            self._zeros(recording),
            instants,
            wavelength,
            meta=camera_header(recording),
            uncropped=self.options.crop and recording.shape[1:],
        )

    def _zeros(self, recording: Recording) -> Array:
        """With `crop`, every camera is taken to give that much."""
        x0, x1, y0, y1 = self.options.crop or (0, recording.shape[2], 0, recording.shape[1])
        return np.broadcast_to(np.float32(0), (len(recording), y1 - y0, x1 - x0))


def as_burst(data: Any) -> Burst:
    """The data as a `Burst`. Other data must say in their header, or through a preset, what one needs."""
    if isinstance(data, Burst):
        return data
    survey = Survey(Input(files=FRAME_FILES.unchecked(data)))
    if survey.faults:
        advice = "sd_plugin.read_burst(frames, ...) takes these options, and gives steps their input"
        raise InputError(*survey.faults, advice)
    return survey.read()


def _name_of(files: Any, recording: Recording, *, in_scan: bool = False) -> str:
    """The stem of a camera's one file or of its folder, or else what its files' stems have in common.

    A scan goes by its folder wherever it can.
    """
    paths = [stack.path for stack in recording.stacks if stack.path]
    if isinstance(files, str | os.PathLike) and os.path.isdir(files) and (in_scan or len(set(paths)) > 1):  # noqa: PTH112
        return frames_stem(Path(files).absolute())
    if len(set(paths)) == 1:
        return frames_stem(paths[0])
    if in_scan and len({path.parent for path in paths}) == 1 and paths[0].parent.name:
        return paths[0].parent.name
    return re.sub(r"[-_. ]*\d*$", "", os.path.commonprefix([frames_stem(path) for path in paths]))  # noqa: RUF071
