"""A camera's darks and flats: which belongs to which state, and whether they belong to the frames at all."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin import Channel, InputError, Scan, State
from sd_plugin.data.header import unit_of
from sd_plugin.reading.frames.stack import WHOLE
from sd_plugin.reading.headers import conventions
from sd_plugin.reading.recording import Recording
from sd_plugin.reading.states import Label, label_in, labels
from sd_plugin.steps._shared.cameras import camera_shape, size_in_words
from sd_plugin.support.arrays import Array

#: How headers say that a dark or a flat has been applied: ccdproc's and IRAF's keywords, and SOLARNET's steps.
_APPLIED = {
    "dark": (("SUBDARK", "SUBTRACT_DARK", "DARKCOR", "DARKSUB"), "DARK-SUB"),
    "flat": (("FLATCOR", "FLAT_CORRECT", "FLATFLD"), "FLATFIELD"),
}
_OTHER_KINDS = {"dark": "flat|gain|light|object|science", "flat": "dark|bias|zero|object|science"}
_SETTINGS = ("DETECTOR", "CAMERA", "DETGAIN", "DETOFFS", "GAIN", "XBINNING", "NBIN1")
_COUNTS = (u.adu, u.DN, u.ct)


def open_for(channel: Channel, source: Any) -> Recording:
    """Images that must be of the shape of the camera's frames."""
    if (recording := Recording.open(source)).shape[1:] != camera_shape(channel):
        sizes = size_in_words(recording.shape), size_in_words(camera_shape(channel))
        raise InputError(f"{recording.name}: has {sizes[0]}, but the frames have {sizes[1].removesuffix(' pixels')}")
    return recording


def mean_for(channel: Channel, recording: Recording, *, whole: bool = False) -> Array:
    """Their mean, in the frames' order of rows, and unless it is to be `whole` in the part of them that was read."""
    orders = {str(header.get("ROWORDER", "")).upper() for header in (channel.meta, recording.header)}
    mean = recording.mean()[:: -1 if orders == {"TOP-DOWN", "BOTTOM-UP"} else 1]
    return mean[WHOLE if whole or not channel.window else channel.window].astype(np.float32)


def flats_of(channel: Channel, source: Any) -> list[Recording | None]:
    """The flat of each of a scan's states, None where it has none; or the one flat of another channel."""
    if not isinstance(channel, Scan):
        return [open_for(channel, source)]
    if isinstance(source, Mapping):
        opened = {str(files): open_for(channel, files) for files in source.values()}
        return [opened[str(source[state.name])] if state.name in source else None for state in channel.states]
    whole, groups = open_for(channel, source), dict[Label | None, list[int]]()
    # Flats for each tuning lack the second keyword, and those from another program may lack both.
    for keys in (channel.sorted_by, channel.sorted_by[:1], ()):
        if any(map(any, (found := {stack: labels(stack, keys) for stack in whole.stacks}).values())):
            break
    for place, (stack, number) in enumerate(whole.members):
        groups.setdefault(found[stack][number], []).append(place)
    flats = {label: whole.select(np.array(places)) for label, places in groups.items()}
    # One file that is named by itself serves all states. One that is alone in its folder may be all that is left.
    if len(flats) == 1 and (whole.stacks[0].path is None or _names_files(source)):
        return [whole] * len(channel.states)
    return [_flat_of(state, flats) for state in channel.states]


def _names_files(source: Any) -> bool:
    """Whether each file is named by itself, with or without an HDU, and not through a folder or a glob."""
    names = [os.fspath(each) for each in (source if isinstance(source, list | tuple) else [source])]
    return all(Path(name).is_file() or Path(name.rpartition("[")[0]).is_file() for name in names)


def _flat_of(state: State, flats: Mapping[Label | None, Recording]) -> Recording | None:
    """Its own; or else its tuning's, if that has just one; or else one that names no state."""
    own, nanometres = label_in(state.name), state.wavelength.to_value(u.nm)
    tuned = [
        label
        for label in flats
        if label
        and (
            f"{state.name}_".startswith(f"{label.tuning}_")
            if isinstance(label.tuning, str)
            else abs(label.tuning - nanometres) < 1e-6
        )
    ]
    exact = [label for label in tuned if label.name == state.name or (own and own.polarisation == label.polarisation)]
    shared = [
        label
        for label in tuned
        if label.polarisation is None or (len(tuned) == 1 and len({each.polarisation for each in flats if each}) == 1)
    ]
    return flats.get(next(iter(exact + shared), None))


def already_applied(header: fits.Header, kind: str) -> str | None:
    """The keyword which says that a ``dark`` or a ``flat`` has been applied."""
    keys, step = _APPLIED[kind]
    flagged = [key for key in keys if key in header and not re.match("(?i)omit|false|no|skip|0$", str(header[key]))]
    steps = [key for key in header if re.fullmatch(r"PRSTEP\d+", key) and step in str(header[key]).upper()]
    return next(iter(flagged + steps), None)


def mismatches(
    channel: Channel, recording: Recording, kind: str, exposure: u.Quantity | None, *, shared: bool = False
) -> Iterator[str]:
    """What the headers say against using a ``dark`` or a ``flat`` for these frames, `shared` by several tunings."""
    frames, own, named = channel.meta, recording.header, f"{recording.name}: the {kind}"
    for key in ("IMAGETYP", "OBSTYPE"):
        if re.search(_OTHER_KINDS[kind], said := str(own.get(key, "")).lower()) and kind not in said:
            yield f"{named} has {key} = {own[key]}; is one kind of file taken for another?"
    for key in _SETTINGS:
        if key in frames and key in own and frames[key] != own[key] and (kind == "dark" or "GAIN" not in key):
            yield f"{named} has {key} = {own[key]}, but the frames have {frames[key]}"
    if kind == "dark":
        stated, units = conventions.exposure(own), (unit_of(own), unit_of(frames))
        if stated and exposure is not None and not u.isclose(stated.value, exposure, rtol=0.1):
            yield f"{named} has an exposure of {stated.value:.4g}, but the frames have {exposure:.4g}; it is not scaled"
        if None not in units and units[0] != units[1] and not all(unit in _COUNTS for unit in units):
            yield f"{named} is in the unit {units[0]}, but the frames are in {units[1]}; it is not converted"
    else:
        if shared and (label := labels(recording.stacks[0])[0]):
            yield f"{named} is of the state {label.name}, but is used for every tuning"
        first, second = conventions.wavelength(own), conventions.wavelength(frames)
        if first and second and not u.isclose(first.value, second.value, rtol=0.02):
            yield f"{named} has a wavelength of {first.value:g}, but the frames have {second.value:g}"
