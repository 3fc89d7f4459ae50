"""Stokes I, Q, U and V of one scan or of a series, in the layout of SSTRED's cubes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from sd_plugin.data import cards
from sd_plugin.data.header import forget_place, image_header, is_coordinate, wcs_of
from sd_plugin.data.times import parse_time
from sd_plugin.products.plotting import draw_planes
from sd_plugin.products.series import RestoredSeries, part_files, set_times
from sd_plugin.products.tables import array_in, single, table_hdus
from sd_plugin.support.arrays import Array, each_plane
from sd_plugin.support.errors import InputError
from sd_plugin.support.text import size_in_words

__all__ = ["StokesCube"]

#: The Stokes parameters, in their order.
STOKES = "IQUV"

_TABLE = "WCS-TAB"
_MAP = "WCSDVARR"
#: SSTRED's variable keywords, and the columns of ``TUNINGS`` that hold them.
_VARIABLE = {"DATE-AVG": "TIME", "XPOSURE": "EXPOSURE", "RESPAPPL": "RESPONSE"}
_TURN = 1296000  # arcsec


class StokesCube(RestoredSeries):
    """float32, (scans, Stokes parameters, tunings, rows, columns), by rising wavelength, also for one scan.

    ``uncertainty`` is each value's standard error from the cameras' noise. The spectra are not resampled, so with a
    cavity map each pixel has wavelengths of its own, which `pixel_wavelengths` gives. ``wcs`` has only the tunings'.
    The table ``TUNINGS`` has a row for each scan and tuning, and ``CROSSTALK`` one for each scan.
    """

    @property
    def axes(self) -> tuple[str, ...]:
        """Time, stokes, tuning, y and x."""
        return "time", "stokes", "tuning", "y", "x"

    @property
    def parameters(self) -> str:
        """The letters of the Stokes parameters that it holds: IQUV, unless it is a slice."""
        return STOKES[round(self.meta["CRVAL4"]) - 1 :][: self.data.shape[1]]

    @property
    def wavelengths(self) -> u.Quantity:
        """Of each tuning, in the first scan."""
        return np.asarray(self.tables["TUNINGS"]["WAVELENGTH"][: self.data.shape[2]]) * u.nm

    @classmethod
    def _of_scans(
        cls,
        data: Array,
        header: fits.Header,
        corners: Array,
        tables: Mapping[str, Table],
        *,
        maps: Mapping[str, Array],
        first: int = 0,
        **options: Any,
    ) -> Self:
        """`corners` are as `corners_of` gives them, for each scan. `first` is the first parameter's place in IQUV."""
        header = image_header(header)
        for key in set(filter(is_coordinate, header)):
            header.remove(key, remove_all=True)
        forget_place(header)
        cards.remove(header, cards.SDCUBE, cards.SDNOISE, cards.SDFALPOL, *cards.MEASURES)
        cards.SDSTOKES.put(header, 1)
        tunings = tables["TUNINGS"]
        times = np.array([parse_time(str(each)) for each in tunings["TIME"]], float)
        seconds = np.arange(len(times), dtype=float)
        if (known := np.isfinite(times)).any():
            seconds = np.interp(seconds, seconds[known], times[known] - set_times(header, times[known]))
            header.setdefault("STARTOBS", header["DATE-BEG"])
        by_tuning = np.reshape([tunings["WAVELENGTH"], seconds], (2, len(data), -1))
        table = _coordinate_table(header, corners, *by_tuning, field=data.shape[-2:])
        header.update(CTYPE4="STOKES", CRPIX4=1.0, CRVAL4=1.0 + first, CDELT4=1.0)
        header.update({f"PC{axis}_{axis}": 1.0 for axis in range(1, 6)})
        others = {name: each for name, each in tables.items() if name != _TABLE}
        cube = cls.assembled(data, header, tables={_TABLE: table, **others}, **options)
        cube.maps = dict(maps)
        return cube

    def to_hdu(self) -> fits.HDUList:
        """The cube, ``WCS-TAB``, the other tables, ``MASK``, ``UNCERT``, the cavity map and the variable keywords."""
        hdus = super().to_hdu()
        tunings = self.tables["TUNINGS"]
        shape = 1, len(self.data), 1, -1, 1, 1
        varying = {key: tunings[column] for key, column in _VARIABLE.items() if column in tunings.colnames}
        hdus.extend(table_hdus({f"VAR-EXT-{k}": Table({k: np.reshape(each, shape)}) for k, each in varying.items()}))
        hdus[0].header["VAR_KEYS"] = ",".join(f"VAR-EXT-{key};{key}" for key in varying)
        if "CAVITY" in self.maps:
            _describe_cavity(hdus[0].header, self.maps["CAVITY"], self.data.shape[2])
        return hdus

    def summary(self) -> list[str]:
        """Its scans, parameters, tunings and pixels."""
        scans, _, tunings = self.data.shape[:3]
        first, last = self.wavelengths[[0, -1]].to_value(u.nm)
        span = f"{tunings} tunings from {first:.4f} to {last:.4f} nm"
        count = f"{scans} scan{'s' * (scans > 1)}"
        return [f"StokesCube of {count}: {', '.join(self.parameters)} in {span}, {size_in_words(self.data.shape)}"]

    def plane_name(self, place: tuple[int, ...]) -> str:
        """A plane's parameter and wavelength."""
        return f"{self.parameters[place[1]]} at {self.wavelengths[place[2]].to_value(u.nm):.4f} nm"

    def draw(self, figure: Any) -> None:
        """Draw each parameter of the first scan, in the `telling_tuning`."""
        places = [(0, stokes, self.telling_tuning()) for stokes in range(self.data.shape[1])]
        draw_planes(figure, self, {self.plane_name(place): self.data[place] for place in places})

    def telling_tuning(self) -> int:
        """The tuning in which the first scan's last parameter varies most."""
        planes = (np.ma.masked_invalid(each[::4, ::4]) for each in each_plane(self.data[0, -1]))
        return int(np.argmax([np.ma.filled(each.std(), 0) for each in planes]))

    @classmethod
    def _from_hdus(cls, hdus: fits.HDUList) -> Self:
        if cards.SDSTOKES not in hdus[0].header:
            raise InputError(f"{hdus.filename()}: is not a Stokes cube of this package, for it has no SDSTOKES")
        for key in {key.partition(".")[0] for key in hdus[0].header} & {"CWDIS3", "CWERR3", "DW3", "VAR_KEYS"}:
            del hdus[0].header[f"{key}.*" if key == "DW3" else key]
        cube = super()._from_hdus(hdus)
        cube.tables = {name: each for name, each in cube.tables.items() if not name.startswith("VAR-EXT-")}
        cube.maps = {**cube.maps, **({"CAVITY": array_in(hdus[_MAP])[:, 0, 0]} if _MAP in hdus else {})}
        return cube

    def _map_hdus(self) -> list[fits.ImageHDU]:
        return [
            fits.ImageHDU(single(each)[:, None, None], fits.Header({"BUNIT": "nm"}), name=_MAP, ver=1)
            if name == "CAVITY"
            else fits.ImageHDU(single(each), name=name)
            for name, each in self.maps.items()
        ]

    def _plane_header(self, number: int) -> fits.Header:
        return field_header(self.meta, stored_corners(self.tables[_TABLE])[number], self.data.shape[-2:])

    def _sliced(self, index: tuple[slice, ...]) -> Self:
        ends = (np.array([part.start, part.stop - 1]) for part in index[-2:])
        down, across = (each / max(side - 1, 1) for each, side in zip(ends, self.data.shape[-2:], strict=True))
        weights = np.array([1 - down, down]), np.array([1 - across, across])
        corners = np.einsum("tyxc,yi,xk->tikc", stored_corners(self.tables[_TABLE])[index[0]], *weights)
        return self._of_scans(
            self.data[index],
            self.meta,
            corners,
            self._tables_within(index),
            maps=self._maps_within(index),
            first=STOKES.index(self.parameters[0]) + index[1].start,
            noise=None if self._noise is None else self._noise[index],
            mask=None if self.mask is None else self.mask[index],
        )


def open_series(path: Path) -> RestoredSeries:
    """A stored series with its parts, each of its own class."""

    def opened(each: Path) -> RestoredSeries:
        return (StokesCube if cards.SDSTOKES in fits.getheader(each) else RestoredSeries).from_file(each)

    return opened(path).replace(parts={name: opened(each) for name, each in part_files(path).items()})


def corners_of(header: fits.Header, field: tuple[int, ...]) -> Array:
    """(2, 2, 2): for an image's first and last row, and first and last column, the longitude and latitude in arcsec."""
    y, x = np.meshgrid([0, field[0] - 1], [0, field[1] - 1], indexing="ij")
    if (wcs := wcs_of(header)) is None or not wcs.has_celestial:
        return np.stack([x, y], axis=-1).astype(float)
    angles = 3600 * np.stack(wcs.pixel_to_world_values(x, y), axis=-1)[..., [wcs.wcs.lng, wcs.wcs.lat]]
    return np.asarray((angles + _TURN / 2) % _TURN - _TURN / 2)


def stored_corners(table: Table) -> Array:
    """`corners_of` each scan, from the table ``WCS-TAB``."""
    coordinates = np.asarray(table.columns[0][0], float)
    return np.asarray(coordinates.reshape(len(coordinates), -1, 2, 2, coordinates.shape[-1])[:, 0, ..., :2])


def field_header(source: fits.Header, corners: Array, field: tuple[int, ...]) -> fits.Header:
    """The header of one of a cube's planes, with plain coordinates that go through its `corners`."""
    header = image_header(source)
    for key in set(filter(is_coordinate, header)):
        header.remove(key, remove_all=True)
    steps = np.transpose([np.diff(corners, axis=axis).mean((0, 1)) / max(field[axis] - 1, 1) for axis in (1, 0)])
    scale = float(np.sqrt(abs(np.linalg.det(steps)))) or 1.0
    for axis, (kind, middle) in enumerate(zip(("HPLN-TAN", "HPLT-TAN"), corners.mean((0, 1)), strict=True), start=1):
        values = {"CTYPE": kind, "CUNIT": "arcsec", "CRPIX": (field[-axis] + 1) / 2, "CRVAL": middle, "CDELT": scale}
        header.update({f"{key}{axis}": value for key, value in values.items()})
        header.update({f"PC{axis}_{other}": step / scale for other, step in enumerate(steps[axis - 1], start=1)})
    return header


def _coordinate_table(
    header: fits.Header, corners: Array, wavelengths: Array, seconds: Array, *, field: tuple[int, ...]
) -> Table:
    """The table ``WCS-TAB``, with the cards that refer to it. One tuning has no place in it."""
    values = np.broadcast_arrays(
        *np.moveaxis(corners[:, None], -1, 0), *np.array([wavelengths, seconds])[..., None, None]
    )
    axes = {1: ("HPLN", "arcsec"), 2: ("HPLT", "arcsec"), 3: ("WAVE", "nm"), 5: ("TIME", "s")}
    coordinates = np.stack(values, axis=-1)
    if wavelengths.shape[1] == 1:
        del axes[3]
        coordinates = coordinates[:, 0][..., [0, 1, 3]]
        header.update(CTYPE3="WAVE", CUNIT3="nm", CRPIX3=1.0, CRVAL3=float(wavelengths[0, 0]), CDELT3=1.0)
    column = "+".join(name for name, _ in axes.values())
    for place, (axis, (name, unit)) in enumerate(axes.items(), start=1):
        kind = "UTC--TAB" if name == "TIME" else f"{name}-TAB"
        own = {"CTYPE": kind, "CUNIT": unit, "CRPIX": 0.0, "CRVAL": 0.0, "CDELT": 1.0}
        header.update({f"{key}{axis}": value for key, value in own.items()})
        header.update({f"PS{axis}_0": _TABLE, f"PS{axis}_1": column, f"PV{axis}_3": place})
    header.update(PS1_2="HPLN-INDEX", PS2_2="HPLT-INDEX")
    ends = [np.array([[1, max(side, 2)]], np.float32) for side in field[::-1]]
    return Table([coordinates[None], *ends], names=(column, "HPLN-INDEX", "HPLT-INDEX"))


def _describe_cavity(header: fits.Header, cavity: Array, tunings: int) -> None:
    """The cards of a distortion that holds for all tunings, as SOLARNET has them."""
    largest = max(float(np.nanmax(np.abs(each), initial=0)) for each in each_plane(cavity))
    scale = 0.998 / tunings
    header.update(CWDIS3="Lookup", CWERR3=largest)
    records = {"EXTVER": 1, "NAXES": 5, **{f"AXIS.{axis}": axis for axis in range(1, 6)}}
    records |= {"OFFSET.3": 0.5 + 0.501 / scale, "SCALE.3": scale, "CWERR": largest, "CWDIS": 1, "ASSOCIATE": 1}  # type: ignore[dict-item]
    for name, value in (records | {"APPLY": 6}).items():
        header.append(("DW3", f"{name}: {value:.9f}".rstrip("0").rstrip(".")), bottom=True)
