"""Frames that follow each other in a file without compression, read one at a time."""

import math
from pathlib import Path

import numpy as np

from sd_plugin.support.arrays import Array
from sd_plugin.support.errors import InputError


def raw_frame(path: Path, start: int, kind: np.dtype[np.generic], shape: tuple[int, ...], number: int) -> Array:
    """The frame with this number, of those that begin at the byte `start`."""
    count = math.prod(shape)
    try:
        values = np.fromfile(path, kind, count, offset=start + int(number) * count * kind.itemsize)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(values) < count:
        raise InputError(f"{path}: is truncated: it ends within frame {number}")
    return values.reshape(shape)
