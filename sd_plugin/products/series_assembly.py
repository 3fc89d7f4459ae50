"""From a sequence and its resampled cubes to a series with its headers, tables and parts."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table, vstack

from sd_plugin.data import cards
from sd_plugin.data.header import move_origin
from sd_plugin.data.records import with_record_of
from sd_plugin.data.times import iso, parse_time
from sd_plugin.field.response import FREQUENCIES
from sd_plugin.products.scan import renew_state_axis
from sd_plugin.products.sequence import ImageSequence, Member, lasting_header
from sd_plugin.products.series import SOLAR_ROTATION, TRACKED, RestoredSeries
from sd_plugin.products.stokes import StokesCube, corners_of
from sd_plugin.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Resampled:
    """One camera's images on the series' grid: its `data`, and as in `Cube` their `noise`, `mask` and `maps`."""

    data: Array
    noise: Array | None = None
    mask: Array | None = None
    maps: Mapping[str, Array] = field(default_factory=dict)


def restored_series(
    sequence: ImageSequence, cubes: Mapping[str, Array | Resampled], origin: tuple[int, int]
) -> RestoredSeries:
    """The series of a sequence, with a part for each companion.

    Parameters
    ----------
    sequence : ImageSequence
        Its table is complete.
    cubes : mapping
        The pixels of each of its ``cameras``.
    origin : tuple of int
        The column and the row that the cubes begin at, in the first image.

    Returns
    -------
    RestoredSeries
        With the first image's coordinates.
    """
    wide = sequence.meta.copy()
    move_origin(wide, *origin)
    sequence = _with_tracking(sequence)
    made = {}
    for name in sequence.cameras:
        cube = cubes[name]
        made[name] = _one_series(sequence, name, cube if isinstance(cube, Resampled) else Resampled(cube), wide)
    series = made.pop("")
    contrasts = np.asarray(series.table["CONTRAST"])[series.table["FLAG"] != "spoilt"]
    if np.isfinite(contrasts).any():
        cards.CONTRAST.put(series.meta, np.nanmean(contrasts))
        cards.CONTRERR.put(series.meta, np.nanmean(contrasts) * series.meta.get(cards.SDRELERR, 0) or None)
    for number, name in enumerate(made, start=1):
        cards.SDPART.put(series.meta, name, number)
    return series.replace(parts=made)


def _with_tracking(sequence: ImageSequence) -> ImageSequence:
    """Where the headers' pointing follows the Sun's rotation, the place that the series shows moves over the sky."""
    times, members = sequence.times, sequence.members
    if times is None or len({(each.header.get("CRVAL1"), each.header.get("CRVAL2")) for each in members}) == 1:
        return sequence
    places = []
    for member, row in zip(members, sequence.table, strict=True):
        corners = corners_of(member.header, member.shape[-2:])
        down, across = (np.diff(corners, axis=axis).mean((0, 1)) / (member.shape[axis - 2] - 1) for axis in (0, 1))
        places.append(corners.mean((0, 1)) + row["X_SHIFT"] * across + row["Y_SHIFT"] * down)
    # The median leaves out the jumps that the headers do not tell of.
    lag = max(len(times) // 8, 1)
    moves = np.subtract(places[lag:], places[:-lag]) / (times[lag:] - times[:-lag])[:, None]
    rate = np.clip(np.median(moves, axis=0), -SOLAR_ROTATION, SOLAR_ROTATION)
    sequence = sequence.replace()
    for name, own in zip(TRACKED, rate, strict=True):
        sequence.table[name] = own * (times - times[0]) * u.arcsec
    return sequence


def _one_series(sequence: ImageSequence, name: str, cube: Resampled, wide: fits.Header) -> RestoredSeries:
    members = sequence.cameras[name]
    first = next(each for each in members if each)
    header = with_record_of(wide, lasting_header(first.header)) if name else wide.copy()
    header.update({key: wide[key] for key in ("CADENCE",) if key in wide})
    cards.SDRELERR.put(header, wide.get(cards.SDRELERR))
    tables = {"SERIES": sequence.table.copy()}
    if name in sequence.transfers:
        tables["TRANSFER"] = sequence.transfers[name]
    if responses := sequence.responses.get(name):
        tables["DIVISOR"] = _divisor_table(responses, first)
    if cards.SDSTOKES in first.header:
        return _stokes_series(members, cube, header, tables)
    header.update({key: first.header[key] for key in first.header if _is_further_axis(key, len(first.shape))})
    renew_state_axis(header)
    if len(first.shape) > 2 and (waves := first.extension("WCS-TAB")) is not None:
        tables["WCS-TAB"] = waves
    if len(first.shape) == 4 and (states := first.extension("STATES")) is not None:
        tables["STATES"] = states["STATE", "TUNING", "POLARISATION", "WAVELENGTH"]
        tables["TUNINGS"] = vstack([_tunings(each, states) for each in members])
    series = RestoredSeries.of_images(cube.data, header, tables, noise=cube.noise, mask=cube.mask)
    return series.replace(maps=cube.maps)


def _stokes_series(
    members: Sequence[Member | None], cube: Resampled, header: fits.Header, tables: dict[str, Table]
) -> StokesCube:
    first = next(each for each in members if each)
    for name in ("TUNINGS", "CROSSTALK"):
        if (blank := first.extension(name)) is not None:
            for column in set(blank.colnames) - {"WAVELENGTH"}:
                blank[column][:] = "" if blank[column].dtype.kind in "SU" else np.nan
            own = [each and each.extension(name) for each in members]
            tables[name] = vstack([blank if each is None else each for each in own], metadata_conflicts="silent")
    tables |= {name: own for name in ("PROFILE",) if (own := first.extension(name)) is not None}
    cards.SDSERIES.put(header, 1)
    series = tables["SERIES"]
    tracked = np.transpose([series[each] if each in series.colnames else np.zeros(len(series)) for each in TRACKED])
    corners = corners_of(header, cube.data.shape[-2:]) + tracked[:, None, None]
    return StokesCube._of_scans(cube.data, header, corners, tables, maps=cube.maps, noise=cube.noise, mask=cube.mask)


def _tunings(member: Member | None, like: Table) -> Table:
    """Each tuning's wavelength, and the mean time of its states."""
    count = like["TUNING"][-1] + 1
    states = member.extension("STATES") if member else None
    texts = [""] * len(like) if states is None else states["TIME"]
    times = np.ma.masked_invalid(np.array([parse_time(str(text)) for text in texts], float)).reshape(count, -1)
    dates = ["" if each is np.ma.masked else iso(each, "microseconds") for each in times.mean(axis=1)]
    return Table({"WAVELENGTH": like["WAVELENGTH"][:: len(like) // count], "TIME": np.array(dates, "U26")})


def _divisor_table(responses: Sequence[Array], first: Member) -> Table:
    """What each image's planes were divided by, so that it can be put back."""
    depth = max(each.ndim for each in responses)
    alike = (each.reshape(len(each), *each.shape[1:-1], *[1] * (depth - each.ndim), -1) for each in responses)
    divisor = reduce(np.multiply, alike).astype(np.float32)
    frequency = np.tile(FREQUENCIES * first.header.get(cards.SDCUTOFF, 0.5), (len(divisor), 1)).astype(np.float32)
    return Table({"FREQUENCY": frequency / u.pix, "DIVISOR": divisor})


def _is_further_axis(key: str, count: int) -> bool:
    match = re.fullmatch(r"(?:CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CNAME)([3-9])|(?:CD|P[VS])([3-9])_\d+", key)
    return bool(match and int(match[1] or match[2]) <= count)
