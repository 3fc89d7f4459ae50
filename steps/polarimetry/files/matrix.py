"""A matrix of four columns, as text."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from sd_plugin import InputError
from sd_plugin.support.arrays import Array
from sd_plugin.support.text import numbers_of, read_text

_MOST_BYTES = 2**20


def read_matrix(source: Any, rows: int) -> Array:
    """From a file or from memory. A file may have comments, brackets, and the titles I, Q, U and V."""
    name = str(source) if isinstance(source, str | Path) else "the matrix"
    try:
        matrix = np.array(_rows_in(Path(source)) if isinstance(source, str | Path) else source, float, ndmin=2)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{name}: its rows are of unequal length; each needs four numbers") from None
    if matrix.shape != (rows, 4) or not np.isfinite(matrix).all():
        size = "{} rows of {}".format(*matrix.shape) if matrix.size else "none"
        found = size if np.isfinite(matrix).all() else "NaN or an infinity"
        raise InputError(f"{name}: needs {rows} rows of four finite numbers, for I, Q, U and V, but has {found}")
    return matrix


def _rows_in(path: Path) -> list[list[float]]:
    rows = []
    for number, line in enumerate(read_text(path, _MOST_BYTES).split("\n"), start=1):
        if lone := re.search(r"\([\d.]+(,\d+)?\)", line.partition("#")[0]):
            raise InputError(f"{path}: line {number} has {lone[0]}; if that is negative, write it with a minus sign")
        line = re.sub(r"#.*|^sep=.$|[\[\]()]", "", line)
        if re.sub(r"[\W_]", "", line).upper() in ("", "IQUV"):
            continue
        if (row := numbers_of(line)) is None:
            raise InputError(f"{path}: line {number} is not a row of numbers; a comment begins with #")
        rows.append(row)
    return rows
