"""The shifts and angles of a series, where a table gives them."""

import difflib
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table

from sd_plugin import InputError
from sd_plugin.kit import ImageSequence, parse_time
from sd_plugin.support.arrays import Array

PATH_COLUMNS = {"X_SHIFT": u.pix, "Y_SHIFT": u.pix, "ANGLE": u.deg}


def read_path(path: Path, sequence: ImageSequence) -> dict[str, Array]:
    """Those of the `PATH_COLUMNS` that a table has, with a value for each image."""
    count = len(sequence.members)
    try:
        try:
            table = Table.read(path, hdu="SERIES", format="fits")
        except (OSError, KeyError, ValueError):
            table = Table.read(path, format="ascii.ecsv" if str(path).lower().endswith(".ecsv") else None)
        table.rename_columns(table.colnames, [name.strip().upper() for name in table.colnames])
        found = {
            name: u.Quantity(np.ma.filled(table[name].astype(float), np.nan), table[name].unit or unit).to_value(unit)
            for name, unit in PATH_COLUMNS.items()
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
        if meant := difflib.get_close_matches(name, set(PATH_COLUMNS) - set(found), n=1, cutoff=0.7):
            raise InputError(f"path: {path} has the column {name}; if {meant[0]} is meant, rename it")
    _check_times(path, table, sequence)
    return found


def _check_times(path: Path, table: Table, sequence: ImageSequence) -> None:
    if sequence.times is None or "TIME" not in table.colnames:
        return
    apart = np.abs(np.array([parse_time(str(each)) for each in table["TIME"]], float) - sequence.times)
    if np.any(apart > np.median(np.diff(sequence.times)) / 2):
        raise InputError(
            f"path: {path} is of other instants, for its times are up to {np.nanmax(apart):.0f} s from the images'. "
            "If it is meant all the same, remove its column TIME"
        )
