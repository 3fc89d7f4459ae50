"""From a scan's demodulated states to its Stokes cube with headers and tables."""

from collections.abc import Mapping, Sequence

import astropy.units as u
import numpy as np
from astropy.table import Table

from sd_plugin.data.records import with_record_of
from sd_plugin.data.times import iso
from sd_plugin.products.restored import RestoredImage
from sd_plugin.products.scan import RestoredScan
from sd_plugin.products.stokes import StokesCube, corners_of
from sd_plugin.support.arrays import Array


def stokes_cube(
    image: RestoredImage, values: Array, errors: Array, *, correlations: Array, tables: Mapping[str, Table]
) -> StokesCube:
    """The Stokes cube of an image's scans.

    Parameters
    ----------
    image : RestoredImage
        The wide band, whose ``scans`` give the unit, the wavelengths, the times and the cavity map.
    values, errors : numpy.ndarray
        float32, (4, tunings, rows, columns), in that unit: I, Q, U and V, and their standard errors.
    correlations : numpy.ndarray
        (tunings, 4, 4): between those errors.
    tables : mapping
        Further tables, by the name of their extension.

    Returns
    -------
    StokesCube
        Of one scan.
    """
    scans = list(image.scans.values())
    header = with_record_of(image.meta, scans[0].meta)
    for key in ("STATE", "DETECTOR", "CAMERA", "DETGAIN", "DETOFFS"):
        if key == "STATE" or len({scan.meta.get(key) for scan in scans}) > 1:
            header.remove(key, ignore_missing=True)
    scan = Table({"NAME": ["scan"], "TIME": np.array([header.get("DATE-AVG", "")], "U26")})
    tables = {"SERIES": scan, "TUNINGS": _tunings(scans, correlations), **tables}
    tables |= {name: scans[0].tables[name] for name in ("PROFILE",) if name in scans[0].tables}
    if "TRANSFER" in scans[0].tables:
        tables["TRANSFER"] = _transfer(scans)
    masks = [np.zeros(image.shape, bool) if scan.mask is None else scan.mask[0, 0] for scan in scans]
    maps = {}
    if cavities := [(scan.maps["CAVITY"], mask) for scan, mask in zip(scans, masks, strict=True) if scan.maps]:
        weights = [np.where(mask, np.float32(1e-6), np.float32(1)) for _, mask in cavities]
        maps["CAVITY"] = np.average([each for each, _ in cavities], axis=0, weights=weights)[None]
    corners = corners_of(image.meta, image.shape)[None]
    mask = np.all(masks, axis=0)
    return StokesCube._of_scans(values[None], header, corners, tables, maps=maps, noise=errors[None], mask=mask)


def _tunings(scans: Sequence[RestoredScan], correlations: Array) -> Table:
    first = scans[0]
    times = first.tuning_times
    dates = [iso(each, "microseconds") if np.isfinite(each) else "" for each in (() if times is None else times)]
    table = Table({"WAVELENGTH": first.wavelengths, "TIME": np.array(dates or [""] * len(first.data), "U26")})

    def by_tuning(column: str) -> Array:
        return np.reshape([scan.states[column] for scan in scans], (len(scans), len(table), -1))

    if "EXPOSURE" in first.states.colnames:
        table["EXPOSURE"] = by_tuning("EXPOSURE").sum(axis=2).max(axis=0) * u.s
    if all("RESPONSE" in scan.states.colnames for scan in scans):
        table["RESPONSE"] = by_tuning("RESPONSE").mean(axis=(0, 2))
    table["CORRELATION"] = correlations.astype(np.float32)
    return table


def _transfer(scans: Sequence[RestoredScan]) -> Table:
    """A tuning's states share their noise filter, and so do its Stokes parameters."""
    table = scans[0].tables["TRANSFER"].copy()
    states = np.ma.masked_invalid([scan.tables["TRANSFER"]["TRANSFER"] for scan in scans])
    table.replace_column("TRANSFER", np.repeat(states.mean(axis=(0, 3)).filled(np.nan)[:, None], 4, axis=1))
    return table
