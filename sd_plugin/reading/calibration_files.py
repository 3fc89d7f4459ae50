"""A camera's darks and flats: which belongs to which state, and whether they belong to the frames at all."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits

from sd_plugin.data.cameras import Channel, Scan, State
from sd_plugin.data.header import unit_of
from sd_plugin.data.presets import instrument_of
from sd_plugin.reading.frames.stack import WHOLE, Window
from sd_plugin.reading.headers import conventions
from sd_plugin.reading.recording import Recording
from sd_plugin.reading.states import Label, label_in, labels
from sd_plugin.reading.turns import SAME_FILTER
from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError
from sd_plugin.support.text import size_in_words

#: How headers say that a dark or a flat has been applied: ccdproc's and IRAF's keywords, and SOLARNET's steps.
_APPLIED = {
    "dark": (("SUBDARK", "SUBTRACT_DARK", "DARKCOR", "DARKSUB"), "DARK-SUB"),
    "flat": (("FLATCOR", "FLAT_CORRECT", "FLATFLD"), "FLATFIELD"),
}
_OTHER_KINDS = {"dark": "flat|gain|light|object|science", "flat": "dark|bias|zero|object|science"}
_BLACK_LEVELS = ("DETOFFS", "OFFSET", "BLKLEVEL")
_SETTINGS = ("DETECTOR", "CAMERA", "DETGAIN", "GAIN", "XBINNING", "NBIN1", *_BLACK_LEVELS)
_COUNTS = (u.adu, u.DN, u.ct)


def open_frames(source: Any, like: Channel | None = None) -> Recording:
    """Open frames in any form that `sd_plugin.restore` takes. Only their headers are read.

    Parameters
    ----------
    source : object
        Files, globs or folders, or data in memory.
    like : Channel, optional
        A camera whose frames must be of the same shape. Larger ones are cut to its part of the sensor, if the
        headers say where that is.

    Returns
    -------
    Recording
        It has a ``name``, a ``header`` and a ``shape``, and gives its pixels with ``read()`` or ``mean()``.
    """
    recording = Recording.open(source)
    if like is None:
        return recording
    recording = recording.one_camera(like.wavelength, like.meta)
    if recording.shape[1:] == like.frame_shape:
        return recording
    if window := _part_for(like, recording):
        return recording.within(window)
    wanted = size_in_words(like.frame_shape).removesuffix(" pixels")
    raise InputError(f"{recording.name}: has {size_in_words(recording.shape)}, but the frames have {wanted}")


def _part_for(channel: Channel, recording: Recording) -> Window | None:
    """Where a camera's frames lie in larger ones. Those that state no place are of the whole sensor."""
    origin = conventions.sensor_origin(channel.meta)
    if origin is None or conventions.binning(channel.meta) != conventions.binning(recording.header):
        return None
    top, left = np.subtract(origin, conventions.sensor_origin(recording.header) or (0, 0)).tolist()
    rows, columns = channel.frame_shape
    if min(top, left) < 0 or top + rows > recording.shape[1] or left + columns > recording.shape[2]:
        return None
    if _is_turned_over(channel, recording):
        top = recording.shape[1] - top - rows
    return slice(top, top + rows), slice(left, left + columns)


def _is_turned_over(channel: Channel, recording: Recording) -> bool:
    return _row_orders(channel, recording) == {"TOP-DOWN", "BOTTOM-UP"} and not _is_turned_by_siril(channel, recording)


def _is_turned_by_siril(channel: Channel, recording: Recording) -> bool:
    """Siril turns videos and pictures over as we do, and still calls them TOP-DOWN."""
    headers = channel.meta, recording.header
    sirils = [str(each.get("ROWORDER")).upper() for each in headers if "siril" in str(each.get("PROGRAM")).lower()]
    return sirils == ["TOP-DOWN"] and "BOTTOM-UP" in _row_orders(channel, recording)


def _row_orders(channel: Channel, recording: Recording) -> set[str]:
    return {str(header.get("ROWORDER", "")).upper() for header in (channel.meta, recording.header)}


def mean_for(channel: Channel, recording: Recording, *, whole: bool = False) -> Array:
    """The mean of a camera's darks or flats, on the pixels of its frames.

    Parameters
    ----------
    channel : Channel
        The camera. If its rows run the other way, the mean is turned over.
    recording : Recording
        From `open_frames`.
    whole : bool, optional
        Keep the pixels that the option ``crop`` has left out of the frames.

    Returns
    -------
    numpy.ndarray
        float32, (rows, columns).
    """
    mean = recording.mean()[:: -1 if _is_turned_over(channel, recording) else 1]
    return mean[WHOLE if whole or not channel.window else channel.window].astype(np.float32)


def flats_of(channel: Channel, source: Any) -> list[Recording | None]:
    """Sort a camera's flats by the states that they are for.

    Parameters
    ----------
    channel : Channel
        The camera.
    source : object
        As for `open_frames`, or a mapping from states' names to files.

    Returns
    -------
    list
        The flat of each of a scan's states, or None where it has none. Any other camera has one flat.
    """
    if not isinstance(channel, Scan):
        return [open_frames(source, like=channel)]
    if isinstance(source, Mapping):
        opened = {str(files): open_frames(files, like=channel) for files in source.values()}
        return [opened[str(source[state.name])] if state.name in source else None for state in channel.states]
    whole = open_frames(source, like=channel)
    groups: dict[Label | None, list[int]] = {}
    # Flats for each tuning lack the second keyword, and those from another program may lack both.
    for keys in (channel.sorted_by, channel.sorted_by[:1], ()):
        found = {stack: labels(stack, keys) for stack in whole.stacks}
        if any(map(any, found.values())):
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
    own = label_in(state.name)
    nanometres = state.wavelength.to_value(u.nm)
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
    """Find out from a header whether its frames have been calibrated.

    Parameters
    ----------
    header : astropy.io.fits.Header
        It may follow ccdproc, IRAF or SOLARNET.
    kind : {"dark", "flat"}
        The calibration.

    Returns
    -------
    str or None
        The keyword which says that it has been applied.
    """
    keys, step = _APPLIED[kind]
    flagged = [key for key in keys if key in header and not re.match("(?i)omit|false|no|skip|0$", str(header[key]))]
    steps = [key for key in header if re.fullmatch(r"PRSTEP\d+", key) and step in str(header[key]).upper()]
    return next(iter(flagged + steps), None)


def mismatches(
    channel: Channel, recording: Recording, kind: str, exposure: u.Quantity | None, *, shared: bool = False
) -> Iterator[str]:
    """What the headers say against using a dark or a flat for a camera's frames.

    Parameters
    ----------
    channel : Channel
        The camera.
    recording : Recording
        From `open_frames`.
    kind : {"dark", "flat"}
        What it is taken for.
    exposure : astropy.units.Quantity or None
        The frames' exposure, in case the camera's header states none.
    shared : bool, optional
        Whether a flat is to serve several tunings.

    Yields
    ------
    str
        The text of a warning.
    """
    frames = channel.meta
    own = recording.header
    named = f"{recording.name}: the {kind}"
    for key in ("IMAGETYP", "OBSTYPE"):
        if re.search(_OTHER_KINDS[kind], said := str(own.get(key, "")).lower()) and kind not in said:
            yield f"{named} has {key} = {own[key]}; is one kind of file taken for another?"
    for key in _SETTINGS:
        of_dark = "GAIN" in key or key in _BLACK_LEVELS  # a flat's are compared with its own dark's
        if key in frames and key in own and frames[key] != own[key] and (kind == "dark" or not of_dark):
            yield f"{named} has {key} = {own[key]}, but the frames have {frames[key]}"
    places = conventions.sensor_origin(own), conventions.sensor_origin(frames)
    if None not in places and places[0] != places[1] and own.get("NAXIS1") == channel.frame_shape[1]:
        yield f"{named} begins at row and column {places[0]} of the sensor, but the frames at {places[1]}"
    if kind == "dark":
        stated = conventions.exposure(own, instrument_of(own) or instrument_of(frames))
        exposure = found.value if (found := conventions.exposure(frames)) else exposure
        units = unit_of(own), unit_of(frames)
        if stated and exposure is not None and not u.isclose(stated.value, exposure, rtol=0.1):
            yield f"{named} has an exposure of {stated.value:.4g}, but the frames have {exposure:.4g}; it is not scaled"
        if None not in units and units[0] != units[1] and not all(unit in _COUNTS for unit in units):
            yield f"{named} is in the unit {units[0]}, but the frames are in {units[1]}; it is not converted"
    else:
        if shared and (label := labels(recording.stacks[0])[0]):
            yield f"{named} is of the state {label.name}, but is used for every tuning"
    first = conventions.wavelength(own)
    second = conventions.wavelength(frames)
    tells_camera = kind == "flat" or "HiFI" in (instrument_of(frames) or "")
    if tells_camera and first and second and not u.isclose(first.value, second.value, rtol=SAME_FILTER):
        yield f"{named} has a wavelength of {first.value:g}, but the frames have {second.value:g}"
    if _is_turned_by_siril(channel, recording):
        yield (
            f"{named} is not turned over, in spite of ROWORDER, since Siril does that itself to videos and pictures. "
            "If Siril had FITS files instead, remove the keyword PROGRAM"
        )
    if _row_orders(channel, recording) == {"BOTTOM-UP", ""}:
        yield (
            f"{named} and the frames may be upside down against each other, since videos and pictures are turned "
            "over and FITS files are not. Set ROWORDER in the FITS file to TOP-DOWN or BOTTOM-UP"
        )


def flat_against_dark(flat: Recording, dark: Recording) -> str | None:
    """What the headers say against taking this dark from a raw flat.

    Parameters
    ----------
    flat, dark : Recording
        From `open_frames`.

    Returns
    -------
    str or None
        How they differ, if they do.
    """
    instrument = instrument_of(flat.header) or instrument_of(dark.header)
    exposures = [conventions.exposure(each.header, instrument) for each in (flat, dark)]
    if exposures[0] and exposures[1] and not u.isclose(exposures[0].value, exposures[1].value, rtol=0.1):
        return f"has an exposure of {exposures[0].value:.4g}, but its dark has {exposures[1].value:.4g}"
    for key in _BLACK_LEVELS:
        if key in flat.header and key in dark.header and flat.header[key] != dark.header[key]:
            return f"has {key} = {flat.header[key]}, but its dark has {dark.header[key]}"
    return None
