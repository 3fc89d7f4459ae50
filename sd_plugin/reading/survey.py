"""The survey of a burst: all that can be known from its options and headers, before a pixel is read."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin.data.burst import Burst
from sd_plugin.data.burst_parts import FrameTable, Seeing
from sd_plugin.data.cameras import Channel, Scan
from sd_plugin.data.header import unit_of, wcs_of
from sd_plugin.data.optics import Optics
from sd_plugin.data.presets import instrument_of
from sd_plugin.data.provenance import record_warnings
from sd_plugin.data.times import iso
from sd_plugin.options.camera_input import FRAME_FILES
from sd_plugin.options.input import Input
from sd_plugin.preparation.registration import smoothing_scale
from sd_plugin.reading.burst_header import burst_header
from sd_plugin.reading.crop import crop_window, partner_window, whole_registration
from sd_plugin.reading.frames.stack import WHOLE, Window
from sd_plugin.reading.further import FurtherCamera, blank_frames, warn_of_gaps_in_scans, with_partners
from sd_plugin.reading.headers import conventions
from sd_plugin.reading.headers.facts import Fact, describe
from sd_plugin.reading.headers.telescope import optical_facts
from sd_plugin.reading.headers.timing import start_time
from sd_plugin.reading.mixture import warn_if_chequered, warn_if_mixed
from sd_plugin.reading.overrides import retimed, trimmed
from sd_plugin.reading.pairing import Pairing
from sd_plugin.reading.r0.keywords import NoR0Error
from sd_plugin.reading.r0.sources import find_r0
from sd_plugin.reading.recording import Recording
from sd_plugin.support import limits
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError, collect_warnings, gather_faults, inform
from sd_plugin.support.text import size_in_words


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
    lacks_r0 : bool
        Whether they hold none at all. Such a step then measures it in the frames.
    recordings : list of Recording
        The frames of each of the burst's channels.
    outline : Burst or None
        The burst with zeros for pixels, if there are no faults.
    needed : numpy.ndarray or None
        The numbers of the frames that are to be read, if not all.
    """

    options: Input
    opener: Callable[[Any], Recording] = Recording.open
    facts: dict[str, Fact] = field(default_factory=dict, init=False)
    faults: list[str] = field(default_factory=list, init=False)
    r0_fault: str = field(default="", init=False)
    lacks_r0: bool = field(default=False, init=False)
    recordings: list[Recording] = field(default_factory=list, init=False)
    outline: Burst | None = field(default=None, init=False)
    needed: Array | None = field(default=None, init=False)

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
            if name == "r0" or re.search("preset|can only be|no BUNIT|twice|FOCALLEN", fact.source):
                how_read = name + fact.source.partition(",")[2] if name == "r0" else ""  # its value is in the summary
                inform(f"{name}: {describe(fact.value)} ({fact.source})", how_read)
        burst, recordings = self._to_read(self.outline)
        read = list[Channel]()
        with collect_warnings() as said:
            for channel, recording in zip(burst.cameras, recordings, strict=True):
                window = burst.window or WHOLE
                if read and window != WHOLE:
                    scale = smoothing_scale(channel.defocus.to_value("rad"), burst.optics.cutoff)
                    found = whole_registration(recordings[0], recording, instants=channel.instants, scale=scale)
                    window = partner_window(window, found, recording)
                    channel = replace(channel, registration=found)
                pixels = recording.read(window, forgiving=isinstance(channel, Scan))
                warn_if_chequered(recording.name, pixels[0])
                read.append(replace(channel, data=pixels, window=None if window == WHOLE else window))
        burst = burst.replace(cameras=read)
        record_warnings(burst.meta, said)
        return burst

    def describe_header(self, header: fits.Header, first: float | None = None) -> None:
        """Add the facts of the focused camera's header. `first` is the first frame's time, if that is known."""
        start = start_time(header) if first is None else Fact(first, "")
        facts, faults = optical_facts(self.options, header, iso(start.value) if start else None)
        given = self.options.exposure
        exposure = (
            conventions.exposure(header, self.options.instrument) if given is None else Fact(given.to(u.ms), "given")
        )
        self.facts |= facts | ({"exposure": exposure} if exposure else {})
        self.faults += faults
        unit = unit_of(header)
        self.facts["unit"] = Fact(unit, "BUNIT") if unit is not None else Fact(u.adu, "no BUNIT that is known")
        if start:
            self.facts["times"] = Fact(iso(start.value), start.source)

    def _to_read(self, outline: Burst) -> tuple[Burst, list[Recording]]:
        if self.needed is None:
            return outline, self.recordings
        needed = np.unique(self.needed)
        places = [np.intersect1d(camera.instants, needed, return_indices=True)[1] for camera in outline.cameras]
        recordings = [each.select(own) for each, own in zip(self.recordings, places, strict=True)]
        return outline.select(needed, "not needed"), recordings

    def _describe(self) -> None:
        options = self.options
        whole, further = self._open()
        chosen = self._chosen(whole)
        pairing = Pairing(whole, options.file_numbers)
        window = crop_window(options.crop, whole.shape[1:])
        self.facts["frames"] = Fact(f"{len(chosen)} of {size_in_words(whole.shape)}", whole.name)
        self.describe_header(whole.header, None if whole.times is None else whole.times[0])
        unpaired: tuple[str, ...] = ()
        with gather_faults(self.faults):
            matched, further = with_partners(further, pairing, chosen)
            unpaired = whole.select(np.setdiff1d(chosen, matched)).frame_names
            chosen = matched
        focus = whole.select(chosen)
        self.recordings = [focus]
        warn_if_mixed(focus, with_states=bool(options.file_numbers) or not all(each.role.is_fitted for each in further))
        if focus.times is not None:
            self.facts["times"] = Fact(f"{iso(focus.times[0])} to {iso(focus.times[-1])}", focus.time_source)
        seeing = self._seeing(whole, chosen)
        if self.faults:
            return
        optics = Optics(**{key: fact.value for key, fact in self.facts.items() if key in Optics.__dataclass_fields__})
        cameras = self._cameras(further, pairing, chosen, optics)
        if self.faults:
            return
        warn_of_gaps_in_scans(further, cameras, len(chosen))
        burst = self._blank(focus, window, unpaired).replace(optics=optics, seeing=seeing)
        self.outline = burst.replace(cameras=[burst.cameras.focus, *cameras])

    def _open(self) -> tuple[Recording, list[FurtherCamera]]:
        """The focused frames in their order, and the other cameras."""
        options = self.options
        if options.files is None:
            raise InputError("input: 'files' is missing. Name the focused frames")
        further = []
        faults: list[str] = []
        with gather_faults(faults):
            whole = self.opener(options.files).one_camera(options.wavelength)
        for role, given in options.further():
            with gather_faults(faults):
                further.append(FurtherCamera.open(role, given, options, self.opener))
        if faults:
            raise InputError(*faults)
        whole, *timed = retimed([whole, *(each.recording for each in further)], options)
        further = [each.with_recording(recording) for each, recording in zip(further, timed, strict=True)]
        return trimmed(self._in_order(whole), options.trim), further

    def _blank(self, focus: Recording, window: Window, unpaired: tuple[str, ...]) -> Burst:
        """The focused camera's burst, with zeros for pixels."""
        options = self.options
        header = burst_header(focus, self.facts, window, options.instrument or instrument_of(focus.header))
        frames = FrameTable(
            names=focus.frame_names,
            times=focus.times,
            numbers=focus.numbers(options.file_numbers),
            exposure=self.facts["exposure"].value if "exposure" in self.facts else None,
            dropped=tuple((name, "no partner") for name in unpaired),
        )
        burst = Burst(blank_frames(focus, options), unit=self.facts["unit"].value, wcs=wcs_of(header), meta=header)
        uncropped = options.crop and focus.shape[1:]
        return burst.replace(frames=frames, window=None if window == WHOLE else window, uncropped=uncropped)

    def _cameras(self, further: list[FurtherCamera], pairing: Pairing, chosen: Array, optics: Optics) -> list[Channel]:
        cameras = []
        for place, each in enumerate(further):
            with gather_faults(self.faults):
                number = 1 + sum(other.role == each.role for other in further[:place])
                recording, camera = each.describe(number, pairing, chosen, optics, self.options)
                self.recordings.append(recording)
                cameras.append(camera)
        names = [each.name for each in cameras if not each.role.is_fitted]
        if len(set(names)) < len(names):
            self.faults.append(
                "linked: two objects have one name, and would be written to one file; give each a 'name'"
            )
        return cameras

    def _in_order(self, recording: Recording) -> Recording:
        """The cubes of a scan's states interleave, and without times only their frame numbers show how."""
        numbers = (
            recording.numbers(self.options.file_numbers)
            if recording.times is None and self.options.further("states")
            else None
        )
        return recording if numbers is None else recording.select(np.argsort(numbers))

    def _chosen(self, whole: Recording) -> Array:
        chosen = np.arange(len(whole))[slice(*self.options.frame_range or [None])]
        if not len(chosen):
            asked = list(self.options.frame_range or ())
            raise InputError(f"frame_range: {asked} selects none of the {len(whole)} in {whole.name}")
        whole.select(chosen).check_size()
        if min(whole.shape[1:]) < limits.SMALLEST_SIDE:
            size = size_in_words(whole.shape)
            self.faults.append(
                f"{whole.name}: frames of {size} are too small; a side needs {limits.SMALLEST_SIDE}. "
                "Frames must lie along the first axis"
            )
        return chosen

    def _seeing(self, whole: Recording, chosen: Array) -> Seeing:
        if isinstance(self.options.r0, str):
            return Seeing(to_estimate=True, unknown=self.options.r0 == "unknown")
        try:
            self.facts["r0"] = found = find_r0(self.options, whole, chosen)
        except InputError as error:
            if self.options.r0 is None:
                self.r0_fault = str(error)
            else:
                self.faults += error.faults
            self.lacks_r0 = isinstance(error, NoR0Error)
            return Seeing(fault=self.r0_fault, unknown=self.lacks_r0)
        return Seeing(r0=found.value, origin=found.source, error=self.options.r0_error or 0.0)


def as_burst(data: Any) -> Burst:
    """The data as a `Burst`. Other data must say in their header, or through a preset, what one needs."""
    if isinstance(data, Burst):
        return data
    survey = Survey(Input(files=FRAME_FILES.unchecked(data)))
    if survey.faults:
        advice = "sd_plugin.read_burst(frames, ...) takes these options, and gives steps their input"
        raise InputError(*survey.faults, advice)
    return survey.read()
