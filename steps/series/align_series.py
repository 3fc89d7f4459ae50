"""The step ``align_series``."""

import difflib
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.nddata import NDData
from astropy.table import Table

from sd_plugin import InputError, Parameter, Step, Workers, warn
from sd_plugin.engine_step.inputs import workers_parameter
from sd_plugin.kit import ImageSequence, as_sequence, remark, some_of, stated_pixel_scale
from sd_plugin.support.arrays import Array
from sd_plugin.timeseries.chain import Chain, build_chain
from sd_plugin.timeseries.detail import Scales
from sd_plugin.timeseries.settings import MATCH

_PATH_COLUMNS = {"X_SHIFT": u.pix, "Y_SHIFT": u.pix, "ANGLE": u.deg}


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
    workers = workers_parameter()

    def process(self, data: NDData) -> ImageSequence:
        """Return the sequence with each image's shift, angle and flag in its table."""
        sequence = as_sequence(data).replace()
        given = self._given_path(sequence)
        rows, columns = sequence.data.shape[-2:]
        pixel = _pixel_in_arcsec(sequence)
        window = min(self.window or _usual_window(pixel), min(rows, columns) // 6)
        readers = [each.guide for each in sequence.members]
        chain = build_chain(readers, Scales((rows, columns), window), Workers(self.workers))
        if not chain.linked.any():
            raise InputError("no image is like the next; they are not of one target, or are too far apart in time")
        moments = np.arange(len(readers)) if sequence.times is None else sequence.times
        table = sequence.table
        measured = _measured_path(chain, moments)
        if pixel and sequence.times is not None and "ANGLE" not in given:
            measured["ANGLE"] = _without_solar_turn(measured["ANGLE"], moments, pixel * np.array([rows, columns]))
        for name, values in (measured | given).items():
            table[name][:] = values
        _flag(table, chain, moments)
        return sequence.replace(extras={**sequence.extras, "chain": chain})

    def _given_path(self, sequence: ImageSequence) -> dict[str, Array]:
        given = {} if self.path is None else _read_path(self.path, len(sequence.members))
        if self.rotation is not None:
            if sequence.times is None and self.rotation.value:
                raise InputError("rotation: the images have no times; give --start and --cadence")
            seconds = np.zeros(len(sequence.members)) if sequence.times is None else sequence.times - sequence.times[0]
            given["ANGLE"] = self.rotation.to_value(u.deg / u.s) * seconds
        return given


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
    return {name: np.interp(moments, moments[chain.good], own) for name, own in zip(_PATH_COLUMNS, path.T, strict=True)}


def _read_path(path: Path, count: int) -> dict[str, Array]:
    try:
        try:
            table = Table.read(path, hdu="SERIES", format="fits")
        except (OSError, KeyError, ValueError):
            table = Table.read(path, format="ascii.ecsv" if str(path).lower().endswith(".ecsv") else None)
        table.rename_columns(table.colnames, [name.strip().upper() for name in table.colnames])
        found = {
            name: u.Quantity(np.ma.filled(table[name].astype(float), np.nan), table[name].unit or unit).to_value(unit)
            for name, unit in _PATH_COLUMNS.items()
            if name in table.colnames
        }
    except Exception as error:  # astropy's readers fail in many ways
        raise InputError(f"path: {path} cannot be read as a table: {str(error).splitlines()[0]}") from None
    if (
        not found
        or len(table) != count
        or not all(each.ndim == 1 and np.isfinite(each).all() for each in found.values())
    ):
        raise InputError(
            f"path: {path} needs {count} rows, with numbers in some of the columns X_SHIFT, Y_SHIFT, ANGLE"
        )
    for name in set(table.colnames) - set(found):
        if meant := difflib.get_close_matches(name, set(_PATH_COLUMNS) - set(found), n=1, cutoff=0.7):
            raise InputError(f"path: {path} has the column {name}; if {meant[0]} is meant, rename it")
    return found


def _flag(table: Table, chain: Chain, moments: Array) -> None:
    steps = np.diff(moments)
    spoilt = np.setdiff1d(np.arange(len(table)), chain.good)
    unmatched = chain.good[1:][~chain.linked[1:]]
    table["FLAG"][1:][steps > MATCH.gap * np.median(steps)] = "after a gap"
    table["FLAG"][unmatched] = "no match"
    table["FLAG"][spoilt] = "spoilt"
    meanings = {
        "spoilt": "is blurred, blank or unlike its neighbours. It is kept and flagged, and lies between them",
        "after a gap": "follows a gap in time, across which the alignment is less sure",
        "no match": "is not like the image before, so the series jumps there. Is it of another target?",
    }
    for flag, meaning in meanings.items():
        if names := list(table["NAME"][table["FLAG"] == flag]):
            warn(f"{some_of(names, 5)}: {meaning}")
