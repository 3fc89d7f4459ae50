"""The step ``align_channels``."""

import json
import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData

from sd_plugin import Burst, Channel, InputError, Parameter, Scan, Step, warn
from sd_plugin.data import cards
from sd_plugin.data.header import is_coordinate, move_origin, wcs_of
from sd_plugin.field.resampling import Resampler, blurred, defocus_blur
from sd_plugin.preparation.camera_map import POLYNOMIAL, PROJECTIVE, CameraMap, shift
from sd_plugin.preparation.registration import register, smoothing_scale
from sd_plugin.preparation.transparency import STEADY, centre_weights, level
from sd_plugin.reading.recording import Recording
from sd_plugin.reading.survey import as_burst
from sd_plugin.steps._shared.cameras import camera_shape, for_cameras, size_in_words
from sd_plugin.support import limits
from sd_plugin.support.arrays import Array, each_frame, for_frames, map_frames, release
from sd_plugin.support.errors import gather_faults

_log = logging.getLogger(__name__)

_MAP = (
    "The map that takes a focused pixel (x, y), counted from 0, to {} camera's: a 3 x 3 matrix that acts on (x, y, 1), "
    "row by row, or 16 + 16 factors of polynomials. One for all, or a list of one for each. By default, it is found "
    "from pinholes, or else from the frames."
)
_MOST_PAIRS, _MOST_PIXELS = 8, 7e6
_ALIKE, _SAME = 0.6, 0.9  # correlations: the least at which a map is believed, and one that chance does not reach


class AlignChannelsStep(Step):
    """Bring the further cameras onto the focused one's pixels, and the defocused to its level."""

    needs = ("frames",)
    adds = ("one grid",)
    solarnet = "SPATIAL-ALIGNMENT"
    defocused_map = Parameter(list, None, _MAP.format("the defocused"))
    linked_map = Parameter(list, None, _MAP.format("the linked"))
    scan_map = Parameter(list, None, _MAP.format("a scan's"))
    pinholes = Parameter(Path, None, "The focused camera's image of a pinhole array, or of any other target.")
    defocused_pinholes = Parameter(Path, None, "The defocused cameras' images of it: one for all, or one for each.")
    linked_pinholes = Parameter(Path, None, "The linked cameras' images of it: one for all, or one for each.")
    scan_pinholes = Parameter(Path, None, "A scan's cameras' images of it: one for all, or one for each.")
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
        maps, targets = self._maps(burst), [self.pinholes, *for_cameras(self, burst, "pinholes")]
        if (self.pinholes is None) == any(each is not None for each in targets[1:]):
            faults.append("pinholes are needed both for the focused camera and for a defocused or linked one")
        if self.focus_map is not None and None in maps:
            faults.append("focus_map: every other camera needs a map from the same reference grid")
        if self.grid is not None and (len(self.grid) != 4 or min(np.diff(self.grid)[::2]) < limits.SMALLEST_SIDE):
            faults.append(f"grid: {self.grid} is not [x0, x1, y0, y1] of {limits.SMALLEST_SIDE} pixels or more")
        if burst.window and (self.grid or self.focus_map):
            faults.append("crop cannot go with grid or focus_map; give the part as grid alone")
        usual = camera_shape(burst.channels[0])
        for channel, given, pinholes in zip(burst.channels, maps, targets, strict=True):
            with gather_faults(faults):
                if pinholes is not None and (recording := Recording.open(pinholes)).shape[1:] != camera_shape(channel):
                    faults.append(f"{recording.name}: is not of the shape of the frames of {channel.name}")
            if given is None and pinholes is None and sorted(camera_shape(channel)) != sorted(usual):
                faults.append(
                    f"channels of unequal shape: {channel.name} has {size_in_words(camera_shape(channel))}, but the "
                    f"focused frames have {size_in_words(usual)}. If that is right, give a map or pinholes"
                )
        return faults

    def process(self, data: NDData) -> NDData:
        """Return the burst on one grid, with each further channel's map in ``SDMAPn``."""
        burst = as_burst(data)
        if faults := self.check(burst):
            raise InputError(*faults)
        if len(burst.channels) == 1 and self.focus_map is None and self.grid is None:
            return data
        targets = [None, *for_cameras(self, burst, "pinholes")]
        maps = [
            given or CameraMap(_find_map(burst, each, self.pinholes, pinholes))
            for each, given, pinholes in zip(burst.channels, self._maps(burst), targets, strict=True)
        ]
        (x, y), (rows, columns) = _origin(burst.channels[0]), burst.data.shape[1:]
        x0, x1, y0, y1 = self.grid or (x, x + columns, y, y + rows)
        mapped = [_mapped(*pair, range(y0, y1), range(x0, x1)) for pair in zip(burst.channels, maps, strict=True)]
        burst = burst.with_channels([channel for channel, _ in mapped])
        burst.defocused = tuple(_levelled(burst, *pair) for pair in mapped[1 : 1 + len(burst.defocused)])
        if self.focus_map is not None or self.grid is not None:
            burst = _on_grid(burst, x0, y0, keep_coordinates=self.focus_map is None)
        for number, found in enumerate(maps[1:], start=1):
            rounded = np.vectorize(lambda value: float(f"{value:.8g}"))(found.numbers)
            cards.SDMAP.put(burst.meta, json.dumps(rounded.tolist()), number)
        return burst

    def _maps(self, burst: Burst) -> list[CameraMap | None]:
        """Each channel's map, where it is given."""
        first = (_read_maps(self.focus_map, "focus_map") or [CameraMap()])[0]
        return [first, *for_cameras(self, burst, "map", _read_maps)]


def _read_maps(value: Any, name: str) -> list[CameraMap | None] | None:
    """The maps in a parameter. Each is numbers, or a mapping with them as ``map`` and two files as ``offsets``."""
    if value is None:
        return None
    try:
        if not any(each is None or isinstance(each, Mapping) or np.size(each) >= PROJECTIVE for each in value):
            flat = np.array(value, float).ravel()
            value = flat.reshape(-1, PROJECTIVE if flat.size % POLYNOMIAL else POLYNOMIAL)
        entries = [each if each is None or isinstance(each, Mapping) else {"map": each} for each in value]
        maps = [_read_map(np.array(one["map"], float), one.get("offsets"), name) if one else None for one in entries]
        return maps or None
    except InputError:
        raise
    except (TypeError, ValueError, KeyError):
        raise InputError(f"{name}: is not made of 3 x 3 numbers, or of 16 + 16") from None


def _read_map(numbers: Array, offsets: Any, name: str) -> CameraMap:
    numbers = numbers.reshape((2, 4, 4) if numbers.size == POLYNOMIAL else (3, 3))
    linear = numbers if numbers.ndim == 2 else numbers[:, [1, 0], [0, 1]]
    if not np.isfinite(numbers).all() or abs(np.linalg.det(linear)) < 1e-3 or (numbers.ndim == 2 and not numbers[2, 2]):
        raise InputError(f"{name}: is not an invertible map")
    return CameraMap(
        numbers, None if offsets is None else np.array([Recording.open(each).mean() / 100 for each in offsets])
    )


def _origin(channel: Channel) -> tuple[int, int]:
    """The camera's column and row at which the channel's data begin."""
    return (channel.window[1].start, channel.window[0].start) if channel.window else (0, 0)


def _find_map(burst: Burst, channel: Channel, target: Any, pinholes: Any) -> Array:
    scale = smoothing_scale(channel.defocus.to_value("rad"), burst.optics.cutoff)
    if pinholes is not None:
        first, second = (np.nan_to_num(Recording.open(each).mean()) for each in (target, pinholes))
        found = register([first], [second], scale)
        if found.likeness < _ALIKE or found.rival > 0.99:
            cause = "do not match" if found.likeness < _ALIKE else "match in more than one orientation"
            raise InputError(f"{channel.name}: the pinhole images {cause}; give a map, or let the frames decide")
        matrix = found.matrix
    else:
        own = np.arange(len(channel.data))
        if isinstance(channel, Scan):  # the brightest tunings are the most like the wide band
            levels = np.array([frame[::8, ::8].mean() for frame in each_frame(channel.data)])
            own = own[levels >= np.nanpercentile(levels, 75, method="lower")]
        own = own[
            np.linspace(
                0, len(own) - 1, min(len(own), _MOST_PAIRS, max(2, int(_MOST_PIXELS / burst.data[0].size)))
            ).astype(int)
        ]
        pairs = [burst.data[number] for number in channel.instants[own]], [channel.data[number] for number in own]
        if not all(np.isfinite(frame).all() for frames in pairs for frame in frames):
            raise InputError(f"{channel.name}: has masked or NaN pixels; add calibrate and select_frames before this")
        found = register(*pairs, scale)
        release(burst.data)
        # Among all shifts and orientations, even unrelated scenes find a fair match, but then several.
        if found.likeness < (_ALIKE if found.rival < 0.7 else _SAME):
            warn(f"{channel.name}: is too unlike the focused frames to be aligned by them; it is taken as aligned")
            return np.eye(3)
        matrix = shift(*_origin(channel)) @ found.matrix @ shift(*np.negative(_origin(burst.channels[0])))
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
    shape, (x, y) = (len(rows), len(columns)), _origin(channel)
    plain = found.offsets is None and np.array_equal(found.numbers, np.eye(3))
    if plain and (shape, (columns.start, rows.start)) == (channel.data.shape[1:], (x, y)):
        return channel, np.ones(shape, bool)
    resample = Resampler(found.grid(rows, columns, camera_shape(channel)) - [[[y]], [[x]]], channel.data.shape[1:])
    if (seen := resample.seen).mean() < 0.2:
        raise InputError(f"{channel.name}: by its map, it sees only {seen.mean():.0%} of the focused field")
    moved = replace(
        channel,
        data=map_frames(channel.data, lambda _, frame: resample(frame), shape),
        mask=~seen if channel.mask is None else ~seen | resample.nearest(channel.mask),
        blank=None if channel.blank is None else resample.nearest(channel.blank),
        bounds=resample.bounds(),
        window=None,
        uncropped=None,
    )
    return moved, seen


def _on_grid(burst: Burst, x0: int, y0: int, *, keep_coordinates: bool) -> Burst:
    """With the header of a grid that begins at this pixel. A map of the focused camera leaves only the scale."""
    header = burst.meta
    if not keep_coordinates:
        header = fits.Header([card for card in header.cards if not is_coordinate(card.keyword)])
        for axis in "12":
            header[f"CDELT{axis}"], header[f"CUNIT{axis}"] = (
                float(burst.optics.pixel_scale.to_value("arcsec")),
                "arcsec",
            )
    move_origin(header, x0, y0)
    return burst.replace(meta=header, wcs=wcs_of(header))


def _levelled(burst: Burst, channel: Channel, seen: Array) -> Channel:
    """A defocused channel at the focused one's level. Where it saw nothing, the focused frame, blurred, stands in."""
    unlit = [each.unlit for each in (burst.channels[0], channel) if each.unlit is not None]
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

    return replace(channel, data=map_frames(channel.data, levelled))
