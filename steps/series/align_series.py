"""The step ``align_series``."""

from functools import partial
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.nddata import NDData
from astropy.table import Table

from sd_plugin import InputError, Parameter, Step, Workers, warn
from sd_plugin.engine_step.inputs import workers_parameter
from sd_plugin.kit import ImageSequence, as_sequence, remark, size_in_words, some_of, stated_pixel_scale
from sd_plugin.steps._shared.series_path import PATH_COLUMNS, read_path
from sd_plugin.support import limits
from sd_plugin.support.arrays import Array, finite_quantiles
from sd_plugin.timeseries.chain import Chain, Geometry, build_chain
from sd_plugin.timeseries.detail import Scales
from sd_plugin.timeseries.geometry import Box
from sd_plugin.timeseries.photometry import calm_photometry, photometry_in
from sd_plugin.timeseries.settings import MATCH
from sd_plugin.timeseries.warp import warp_share

_PROFILE_SCANS = 3


def _box_parameter(purpose: str) -> Parameter:
    doc = f"The box [x0, x1, y0, y1] of the first image, in pixels from 0 and without x1 and y1, {purpose}"
    return Parameter(list, None, doc, items={"type": "integer", "minimum": 0, "maximum": limits.SIDE})


class AlignSeriesStep(Step):
    """Match each image to the one before, to find the drift, the jumps and the field's rotation."""

    needs = ("sequence",)
    adds = ("matches",)
    solarnet = "SPATIAL-ALIGNMENT"

    rotation = Parameter(
        u.Quantity,
        None,
        "How fast the Sun turns anticlockwise in the images, such as 0deg/min behind a derotator. By default, each "
        "image's angle is measured.",
        unit="deg/min",
        minimum=-60,
        maximum=60,
    )
    path = Parameter(
        Path,
        None,
        "Shifts and angles to use in the place of the measured ones: an earlier series of the same instants, or a "
        "table in FITS or ECSV with a row for each image and some of the columns X_SHIFT, Y_SHIFT and ANGLE.",
    )
    window = Parameter(
        int,
        None,
        "The rms width in pixels of the area whose motion is measured as one. By default, half an arcsec.",
        minimum=MATCH.window_limits[0],
        maximum=128,
    )
    anchor = _box_parameter(
        "that is held still, such as a sunspot. By default, the field's mean motion is taken out, the Sun's own too."
    )
    quiet_region = _box_parameter(
        "in which the level and the contrast are measured. By default, wherever the Sun stays calm."
    )
    workers = workers_parameter()

    def process(self, data: NDData) -> ImageSequence:
        """Return the sequence with each image's shift, angle and flag in its table."""
        sequence = as_sequence(data).replace()
        given = self._given_path(sequence)
        rows, columns = sequence.data.shape[-2:]
        anchor, region = (_box(name, getattr(self, name), (rows, columns)) for name in ("anchor", "quiet_region"))
        if anchor and {"X_SHIFT", "Y_SHIFT"} & set(given):
            raise InputError("anchor: cannot go with a path that gives the shifts")
        pixel = _pixel_in_arcsec(sequence)
        window = min(self.window or _usual_window(pixel), min(rows, columns) // 6)
        if self.anchor and min(np.diff(self.anchor)[::2]) < 2 * window:
            warn(f"anchor: is too small to be followed well; make its sides {2 * window} pixels or more")
        profile = _line_profile(sequence)
        readers = [partial(each.guide, profile) for each in sequence.members]
        chain = build_chain(readers, Scales((rows, columns), window), Workers(self.workers))
        if not chain.linked.any():
            raise InputError("no image is like the next; they are not of one target, or are too far apart in time")
        moments = np.arange(len(readers)) if sequence.times is None else sequence.times
        table = sequence.table
        geometry = Geometry(chain, warp_share(chain), anchor)
        measured = _measured_path(chain, moments)
        if not (geometry.warp_share or anchor or given or chain.moves_as_a_whole()):
            remark("the images show no seeing, and move no more than the Sun's own flows would, so they stay in place")
            measured = dict.fromkeys(measured, np.zeros(len(table)))
        elif pixel and sequence.times is not None and "ANGLE" not in given:
            measured["ANGLE"] = _without_solar_turn(measured["ANGLE"], moments, pixel * np.array([rows, columns]))
        for name, values in (measured | given).items():
            table[name][:] = values
        if anchor:
            _hold_still(table, chain, anchor, moments)
        table["SHARPNESS"][:] = chain.sharpness / np.median(chain.sharpness[chain.good])
        _flag(table, chain, moments)
        photometry = photometry_in(region, chain, readers, Workers(self.workers)) if region else calm_photometry(chain)
        if lost := list(table["NAME"][chain.good[np.isnan(photometry.levels)]]):
            raise InputError(f"quiet_region: {some_of(lost, 3)} shows less than half of it; choose one further in")
        return sequence.replace(geometry=geometry, photometry=photometry)

    def _given_path(self, sequence: ImageSequence) -> dict[str, Array]:
        given = {} if self.path is None else read_path(self.path, sequence)
        if self.rotation is not None:
            if sequence.times is None and self.rotation.value:
                raise InputError("rotation: the images have no times; give --start and --cadence")
            seconds = np.zeros(len(sequence.members)) if sequence.times is None else sequence.times - sequence.times[0]
            given["ANGLE"] = self.rotation.to_value(u.deg / u.s) * seconds
        return given


def _box(name: str, corners: list[int] | None, shape: tuple[int, int]) -> Box | None:
    if corners is None:
        return None
    if len(corners) != 4 or not (corners[0] < corners[1] <= shape[1] and corners[2] < corners[3] <= shape[0]):
        raise InputError(f"{name}: {corners} is not [x0, x1, y0, y1] within {size_in_words(shape)}")
    return Box.of_pixels(corners, shape)


def _line_profile(sequence: ImageSequence) -> Array | None:
    """The usual level of each of a scan's planes, from a few scans."""
    if len(sequence.members[0].intensities) == 1:
        return None
    some = sequence.members[:: -(-len(sequence.members) // _PROFILE_SCANS)]
    places = some[0].intensities
    levels = np.array(
        [[finite_quantiles(each.planes([place])[0][::3].ravel(), 0.5) for place in places] for each in some]
    )
    return np.asarray(np.abs(np.nan_to_num(finite_quantiles(levels, 0.5))))


def _hold_still(table: Table, chain: Chain, anchor: Box, moments: Array) -> None:
    """Give the table the shifts that, after its angles, keep the anchor's middle in its place."""
    places = np.interp(moments, moments[chain.good], chain.followed(anchor))
    shifts = places - anchor.middle * np.exp(1j * np.radians(np.asarray(table["ANGLE"])))
    table["X_SHIFT"][:], table["Y_SHIFT"][:] = shifts.real, shifts.imag


def _pixel_in_arcsec(sequence: ImageSequence) -> float | None:
    try:
        scale = stated_pixel_scale(sequence.meta)
    except InputError:  # pixels that are not square
        return None
    return None if scale is None else float(scale.to_value(u.arcsec))


def _usual_window(pixel: float | None) -> int:
    return MATCH.usual_window if pixel is None else int(np.clip(round(MATCH.window / pixel), *MATCH.window_limits))


def _without_solar_turn(angles: Array, times: Array, sides: Array) -> Array:
    """Angles in degrees, less their steady part if the Sun's own flows could make it in a field of these arcsec."""
    radius = np.hypot(*sides) / np.sqrt(12)
    cells = max(np.prod(sides) / MATCH.flow_cell**2, 1)
    rates = np.diff(angles) / np.diff(times)
    rate = np.clip(rates, *np.percentile(rates, [10, 90])).mean()  # without jumps
    if abs(np.radians(rate)) > MATCH.sure_rotation * MATCH.flow_speed / (radius * np.sqrt(cells)):
        return angles
    remark(f"the field turns by {60 * rate:.2g} deg/min, which the Sun's flows can do, so it stays; see --rotation")
    return np.asarray(angles - rate * (times - times[0]))


def _measured_path(chain: Chain, moments: Array) -> dict[str, Array]:
    """A spoilt image lies between its neighbours."""
    path = np.array([(each.shift.real, each.shift.imag, np.degrees(each.angle)) for each in chain.path])
    return {name: np.interp(moments, moments[chain.good], own) for name, own in zip(PATH_COLUMNS, path.T, strict=True)}


def _flag(table: Table, chain: Chain, moments: Array) -> None:
    steps = np.diff(moments)
    spoilt = np.setdiff1d(np.arange(len(table)), chain.good)
    unmatched = chain.good[1:][~chain.linked[1:]]
    table["FLAG"][1:][steps > MATCH.gap * np.median(steps)] = "after a gap"
    table["FLAG"][chain.good[[abs(each.angle) > np.pi / 2 for each in chain.steps]]] = "flipped"
    table["FLAG"][unmatched] = "no match"
    table["FLAG"][spoilt] = "spoilt"
    meanings = {
        "spoilt": "is blurred, blank or unlike its neighbours. It is kept and flagged, and lies between them",
        "after a gap": "follows a gap in time, across which the alignment is less sure",
        "flipped": "is turned by 180 degrees against the image before, as after a meridian flip, and is turned back",
        "no match": "is not like the image before, so the series jumps there. Is it of another target?",
    }
    for flag, meaning in meanings.items():
        if names := list(table["NAME"][table["FLAG"] == flag]):
            warn(f"{some_of(names, 5)}: {meaning}")
