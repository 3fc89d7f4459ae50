"""The step ``align_channels``."""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.nddata import NDData

from sd_plugin import Burst, Channel, InputError, Parameter, Scan, Step, warn
from sd_plugin.engine_step.inputs import unmapped_of, with_unmapped
from sd_plugin.field.exposures import Unmapped
from sd_plugin.kit import (
    PerCamera,
    as_burst,
    cards,
    each_frame,
    gather_faults,
    map_frames,
    open_frames,
    size_in_words,
)
from sd_plugin.motion.resampling import Resampler, blurred, defocus_blur
from sd_plugin.preparation.camera_map import CameraMap, shift
from sd_plugin.preparation.registration import ALIKE, register, smoothing_scale
from sd_plugin.preparation.transparency import STEADY, centre_weights, level
from sd_plugin.steps._shared.maps import read_maps
from sd_plugin.support import limits
from sd_plugin.support.arrays import Array, for_frames, release

_log = logging.getLogger(__name__)

_MOST_PAIRS = 8  # of frames from which a map is found
_MOST_PIXELS = 7e6  # in them


class AlignChannelsStep(Step):
    """Bring the further cameras onto the focused one's pixels, and the defocused to its level."""

    needs = ("frames",)
    adds = ("one grid",)
    solarnet = "SPATIAL-ALIGNMENT"
    _given_maps = PerCamera(
        roles=lambda role: role.name != "focus",
        split=read_maps,
        map=Parameter(
            list,
            None,
            "The map that takes a focused pixel (x, y), counted from 0, to a pixel of {cameras}: a 3 x 3 matrix that "
            "acts on (x, y, 1), row by row, or 16 + 16 factors of polynomials. By default, it is found from pinholes, "
            "or else from the frames.",
        ),
    )
    _targets = PerCamera(
        pinholes=Parameter(Path, None, "An image of a pinhole array, or of any other target, taken with {cameras}.")
    )
    focus_map = Parameter(
        list,
        None,
        "A map from a reference grid to the focused camera. The other maps and the result are then on that grid.",
    )
    grid = Parameter(
        list,
        None,
        "The part [x0, x1, y0, y1] of that grid, or of the focused frames, that is kept: from 0, without x1 and y1.",
        items={"type": "integer", "minimum": -limits.SIDE, "maximum": limits.SIDE},
    )

    def check(self, burst: Burst) -> list[str]:
        """Refuse maps and pinhole images that do not fit the channels."""
        faults: list[str] = []
        maps = self._maps(burst)
        targets = [each.pinholes for each in self._targets(burst)]
        if (targets[0] is None) == any(each is not None for each in targets[1:]):
            faults.append("pinholes are needed both for the focused camera and for a defocused or linked one")
        if self.focus_map is not None and None in maps:
            faults.append("focus_map: every other camera needs a map from the same reference grid")
        if self.grid is not None and (len(self.grid) != 4 or min(np.diff(self.grid)[::2]) < limits.SMALLEST_SIDE):
            faults.append(f"grid: {self.grid} is not [x0, x1, y0, y1] of {limits.SMALLEST_SIDE} pixels or more")
        if burst.window and (self.grid or self.focus_map):
            faults.append("crop cannot go with grid or focus_map; give the part as grid alone")
        usual = burst.cameras.focus.frame_shape
        for channel, given, pinholes in zip(burst.cameras, maps, targets, strict=True):
            with gather_faults(faults):
                if pinholes is not None and (recording := open_frames(pinholes)).shape[1:] != channel.frame_shape:
                    faults.append(f"{recording.name}: is not of the shape of the frames of {channel.name}")
            if given is None and pinholes is None and sorted(channel.frame_shape) != sorted(usual):
                faults.append(
                    f"channels of unequal shape: {channel.name} has {size_in_words(channel.frame_shape)}, but the "
                    f"focused frames have {size_in_words(usual)}. If that is right, give a map or pinholes"
                )
        return faults

    def process(self, data: NDData) -> NDData:
        """Return the burst on one grid, with each further camera's map in ``SDMAPn``."""
        burst = as_burst(data)
        if faults := self.check(burst):
            raise InputError(*faults)
        cameras = burst.cameras
        new_grid = self.focus_map is not None or self.grid is not None
        if not cameras.further and not new_grid:
            return data
        targets = [each.pinholes for each in self._targets(burst)]
        maps = [
            given or CameraMap(_find_map(burst, camera, targets[0], target))
            for camera, given, target in zip(cameras, self._maps(burst), targets, strict=True)
        ]
        x, y = _origin(cameras.focus)
        rows, columns = burst.data.shape[1:]
        x0, x1, y0, y1 = self.grid or (x, x + columns, y, y + rows)
        seen = dict(_mapped(*pair, range(y0, y1), range(x0, x1)) for pair in zip(cameras, maps, strict=True))
        burst = burst.replace(cameras=list(seen))
        burst.defocused = tuple(_levelled(burst, camera, seen[camera]) for camera in burst.defocused)
        if new_grid:
            burst = burst.with_origin(x0, y0, keep_coordinates=self.focus_map is None)
        for number, found in enumerate(maps[1:], start=1):
            rounded = np.vectorize(lambda value: float(f"{value:.8g}"))(found.numbers)
            cards.SDMAP.put(burst.meta, json.dumps(rounded.tolist()), number)
        return burst

    def _maps(self, burst: Burst) -> list[CameraMap | None]:
        """Each camera's map, where it is given. By default, the focused camera stays as it is."""
        focus = (read_maps(self.focus_map, "focus_map") or [CameraMap()])[0]
        return [focus, *(each.map for each in self._given_maps(burst)[1:])]


def _origin(channel: Channel) -> tuple[int, int]:
    """The camera's column and row at which the channel's data begin."""
    return (channel.window[1].start, channel.window[0].start) if channel.window else (0, 0)


def _find_map(burst: Burst, channel: Channel, target: Any, pinholes: Any) -> Array:
    scale = smoothing_scale(channel.defocus.to_value("rad"), burst.optics.cutoff)
    if pinholes is not None:
        first, second = (np.nan_to_num(open_frames(each).mean()) for each in (target, pinholes))
        found = register([first], [second], scale)
        if found.likeness < ALIKE or found.rival > 0.99:
            cause = "do not match" if found.likeness < ALIKE else "match in more than one orientation"
            raise InputError(f"{channel.name}: the pinhole images {cause}; give a map, or let the frames decide")
        matrix = found.matrix
    elif channel.registration is not None:  # a crop shows a small turn or scale far less surely than whole frames
        found = channel.registration
        matrix = found.matrix
    else:
        own = np.arange(len(channel.data))
        if isinstance(channel, Scan):  # the brightest tunings are the most like the wide band
            levels = np.array([frame[::8, ::8].mean() for frame in each_frame(channel.data)])
            own = own[levels >= np.nanpercentile(levels, 75, method="lower")]
        count = min(len(own), _MOST_PAIRS, max(2, int(_MOST_PIXELS / burst.data[0].size)))
        own = own[np.linspace(0, len(own) - 1, count).astype(int)]
        pairs = [burst.data[number] for number in channel.instants[own]], [channel.data[number] for number in own]
        if not all(np.isfinite(frame).all() for frames in pairs for frame in frames):
            raise InputError(f"{channel.name}: has masked or NaN pixels; add calibrate and select_frames before this")
        found = register(*pairs, scale)
        release(burst.data)
        release(channel.data)
        if not found.is_believed:
            warn(f"{channel.name}: is too unlike the focused frames to be aligned by them; it is taken as aligned")
            return np.eye(3)
        matrix = shift(*_origin(channel)) @ found.matrix @ shift(*np.negative(_origin(burst.cameras.focus)))
    if not found.oriented:
        warn(
            f"{channel.name}: a lone point that stands still does not show whether the camera is mirrored or turned. "
            "It is taken to be neither; give a map if it is"
        )
    if not np.array_equal(matrix, np.eye(3)):
        _log.info("%s: aligned by the map %s", channel.name, np.round(matrix, 4).tolist())
    return matrix


def _mapped(channel: Channel, found: CameraMap, rows: range, columns: range) -> tuple[Channel, Array]:
    """The channel on these reference pixels, and which of them it saw."""
    shape = len(rows), len(columns)
    x, y = _origin(channel)
    plain = found.offsets is None and np.array_equal(found.numbers, np.eye(3))
    if plain and (shape, (columns.start, rows.start)) == (channel.data.shape[1:], (x, y)):
        return channel, np.ones(shape, bool)
    where = found.grid(rows, columns, channel.frame_shape) - [[[y]], [[x]]]
    resample = Resampler(where, channel.data.shape[1:])
    if (seen := resample.seen).mean() < 0.2:
        raise InputError(f"{channel.name}: by its map, it sees only {seen.mean():.0%} of the focused field")
    if isinstance(channel, Scan):
        earlier = channel.calibration.where
        own = where if earlier is None else [resample.nearest(each) for each in earlier]
        channel = channel.with_calibration(where=np.asarray(own, np.float32))
    moved = replace(
        channel,
        data=map_frames(channel.data, lambda _, frame: resample(frame), shape),
        mask=~seen if channel.mask is None else ~seen | resample.nearest(channel.mask),
        blank=None if channel.blank is None else resample.nearest(channel.blank),
        bounds=resample.bounds(),
        window=None,
        uncropped=None,
        registration=None,
    )
    unmapped = Unmapped(channel.data, where.astype(np.float32), np.ones(len(channel.data), np.float32))
    return with_unmapped(moved, unmapped if resample.interpolates else None), seen


def _levelled(burst: Burst, channel: Channel, seen: Array) -> Channel:
    """A defocused channel at the focused one's level. Where it saw nothing, the focused frame, blurred, stands in."""
    unlit = [each.unlit for each in (burst.cameras.focus, channel) if each.unlit is not None]
    weights = centre_weights(seen & ~np.any(unlit, axis=0))
    focus, own = (
        np.array(for_frames(cube, lambda _, frame: level(frame, weights))) for cube in (burst.data, channel.data)
    )
    gains = focus / own if min(focus.min(), own.min()) > 0 else np.ones(len(own))
    if np.abs(gains / gains.mean() - 1).max() <= STEADY:
        gains[:] = 1 if abs(gains.mean() - 1) < STEADY / 2 else gains.mean()
    if seen.all() and np.all(gains == 1):
        return channel
    blur = defocus_blur(seen.shape, burst.optics.cutoff, channel.defocus.to_value("rad"))

    def levelled(number: int, frame: Array) -> Array:
        scaled = frame * np.float32(gains[number])
        return scaled if seen.all() else np.where(seen, scaled, blurred(burst.data[number], blur))

    unmapped = unmapped_of(channel)
    unmapped = unmapped and replace(unmapped, gains=gains.astype(np.float32))
    return with_unmapped(replace(channel, data=map_frames(channel.data, levelled)), unmapped)
