"""The step ``align_channels``."""

import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.nddata import NDData

from sd_plugin import Burst, Channel, InputError, Parameter, Step, warn
from sd_plugin.arrays import Array, each_frame, map_frames, release
from sd_plugin.data import cards
from sd_plugin.errors import gather_faults
from sd_plugin.preparation.registration import register
from sd_plugin.preparation.resampling import Resampler, blurred, defocus_blur
from sd_plugin.preparation.selection import STEADY, centre_weights, level
from sd_plugin.reading.series import Series
from sd_plugin.reading.survey import as_burst
from sd_plugin.steps._shared.cameras import one_each

_log = logging.getLogger(__name__)

_MAP = (
    " the 3 x 3 matrix, row by row, that takes (x, y, 1) of a focused pixel, counted from 0, to {} camera's: one for "
    "all, or a list of one for each. By default, it is found from pinholes, or else from the frames."
)
_MOST_PAIRS, _MOST_PIXELS = 16, 2e7
_ALIKE, _SAME = 0.6, 0.9  # correlations: the least at which a map is believed, and one that chance does not reach


class AlignChannelsStep(Step):
    """Bring the defocused and linked cameras onto the focused one's pixels, and the defocused to its level."""

    needs = ("frames",)
    adds = ("one grid",)
    solarnet = "SPATIAL-ALIGNMENT"

    defocused_map = Parameter(list, None, "A map:" + _MAP.format("the defocused"))
    linked_map = Parameter(list, None, "A map:" + _MAP.format("the linked"))
    pinholes = Parameter(Path, None, "The focused camera's image of a pinhole array, or of any other target.")
    defocused_pinholes = Parameter(Path, None, "The defocused cameras' images of it: one for all, or one for each.")
    linked_pinholes = Parameter(Path, None, "The linked cameras' images of it: one for all, or one for each.")

    def check(self, burst: Burst) -> list[str]:
        """Refuse maps and pinhole images that do not fit the channels."""
        faults: list[str] = []
        sources = self._sources(burst)
        if (self.pinholes is None) == any(pinholes is not None for _, pinholes in sources):
            faults.append("pinholes are needed both for the focused camera and for a defocused or linked one")
        for channel, (matrix, pinholes) in zip(burst.channels, [(np.eye(3), self.pinholes), *sources], strict=True):
            shape = channel.data.shape[1:]
            with gather_faults(faults):
                if pinholes is not None and (series := Series.open(pinholes)).shape[1:] != shape:
                    faults.append(f"{series.name}: is not of the shape of the frames of {channel.name}")
            if matrix is None and pinholes is None and sorted(shape) != sorted(burst.data.shape[1:]):
                sizes = [f"{each[-1]} x {each[-2]} pixels" for each in (shape, burst.data.shape)]
                faults.append(
                    f"channels of unequal shape: {channel.name} has {sizes[0]}, but the focused frames have "
                    f"{sizes[1]}. If that is right, give a map or pinholes"
                )
        return faults

    def process(self, data: NDData) -> NDData:
        """Return the burst on one grid, with each further channel's map in ``SDMAPn``."""
        burst = as_burst(data)
        if faults := self.check(burst):
            raise InputError(*faults)
        focus, *others = burst.channels
        if not others:
            return data
        maps = [
            _find_map(burst, each, self.pinholes, *pair)
            for each, pair in zip(others, self._sources(burst), strict=True)
        ]
        burst = burst.with_channels([focus, *(_mapped(burst, *pair) for pair in zip(others, maps, strict=True))])
        for number, matrix in enumerate(maps, start=1):
            rounded = [[float(f"{value:.8g}") for value in row] for row in matrix]
            cards.SDMAP.put(burst.meta, json.dumps(rounded), number)
        return burst

    def _sources(self, burst: Burst) -> list[tuple[Array | None, Any]]:
        """Each further channel's map and pinhole image."""
        pairs: list[tuple[Array | None, Any]] = []
        for group in ("defocused", "linked"):
            count, (maps, pinholes) = len(getattr(burst, group)), (f"{group}_map", f"{group}_pinholes")
            matrices = one_each(_matrices(getattr(self, maps), maps), count, maps)
            pairs += zip(matrices, one_each(getattr(self, pinholes), count, pinholes), strict=True)
        return pairs


def _matrices(value: Any, name: str) -> list[Array] | None:
    if value is None:
        return None
    try:
        matrices = np.array(value, float).reshape(-1, 3, 3)
    except (TypeError, ValueError):
        raise InputError(f"{name}: is not made of 3 x 3 numbers") from None
    if not np.isfinite(matrices).all() or np.any(np.abs(np.linalg.det(matrices)) < 1e-3) or not matrices[:, 2, 2].all():
        raise InputError(f"{name}: is not an invertible map")
    return list(matrices)


def _find_map(burst: Burst, channel: Channel, target: Any, given: Array | None, pinholes: Any) -> Array:
    if given is not None:
        return given
    # Defocus moves nothing on scales well above its blur, which is 8 λ/D wide for one wave.
    scale = max(1.0, 0.8 * abs(channel.defocus.to_value("rad"))) / burst.optics.cutoff
    if pinholes is not None:
        found = register(
            [np.nan_to_num(Series.open(target).mean())], [np.nan_to_num(Series.open(pinholes).mean())], scale
        )
        if found.likeness < _ALIKE or found.rival > 0.99:
            cause = "do not match" if found.likeness < _ALIKE else "match in more than one orientation"
            raise InputError(f"{channel.name}: the pinhole images {cause}; give a map, or let the frames decide")
    else:
        count = min(len(channel.data), _MOST_PAIRS, max(2, int(_MOST_PIXELS / burst.data[0].size)))
        own = np.linspace(0, len(channel.data) - 1, count).astype(int)
        pairs = [burst.data[number] for number in channel.instants[own]], [channel.data[number] for number in own]
        if not all(np.isfinite(frame).all() for frames in pairs for frame in frames):
            raise InputError(f"{channel.name}: has masked or NaN pixels; add calibrate and select_frames before this")
        found = register(*pairs, scale)
        release(burst.data)
        # Among all shifts and orientations, even unrelated scenes find a fair match, but then several.
        if found.likeness < (_ALIKE if found.rival < 0.7 else _SAME):
            warn(f"{channel.name}: is too unlike the focused frames to be aligned by them; it is taken as aligned")
            return np.eye(3)
    if not np.array_equal(found.matrix, np.eye(3)):
        _log.info("%s: aligned by the map %s", channel.name, np.round(found.matrix, 4).tolist())
    return found.matrix


def _mapped(burst: Burst, channel: Channel, matrix: Array) -> Channel:
    shape, defocused = burst.data.shape[1:], channel in burst.defocused
    seen = np.ones(shape, bool)
    if channel.data.shape[1:] != shape or not np.array_equal(matrix, np.eye(3)):
        resample = Resampler(matrix, channel.data.shape[1:], shape)
        if (seen := resample.seen).mean() < 0.2:
            raise InputError(f"{channel.name}: by its map, it sees only {seen.mean():.0%} of the focused field")
        channel = replace(
            channel,
            data=map_frames(channel.data, lambda _, frame: resample(frame), shape),
            mask=~seen if channel.mask is None else ~seen | resample.nearest(channel.mask),
            blank=None if channel.blank is None else resample.nearest(channel.blank),
            bounds=resample.bounds(),
        )
    return _levelled(burst, channel, seen) if defocused else channel


def _levelled(burst: Burst, channel: Channel, seen: Array) -> Channel:
    """A defocused channel at the focused one's level. Where it saw nothing, the focused frame, blurred, stands in."""
    weights = centre_weights(seen)
    focus, own = (
        np.array([level(frame, weights) for frame in each_frame(cube)]) for cube in (burst.data, channel.data)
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
